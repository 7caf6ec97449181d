"""The envelope bound without the envelope LP: price the rows, and let each variable minimise on its own.

The best prices are found by cutting planes on the dual. Each round is one pass over arrays, and the number of
rounds hardly depends on the number of variables, so the time grows linearly.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from pyomo_sepnc.arrays import Floats, quiet
from pyomo_sepnc.backends.program import LinearProgram
from pyomo_sepnc.functions.extrema import TiltedMinima
from pyomo_sepnc.methods.allocation.structure import Allocation
from pyomo_sepnc.methods.envelope.relaxation import working_backend
from pyomo_sepnc.methods.run import Run


class Response(NamedTuple):
    """What the variables choose at some prices, what that costs each, and the bound that the prices prove."""

    duals: Floats
    x: Floats
    costs: Floats
    activity: Floats
    bound: float


class Lagrangian:
    """Integers are relaxed."""

    def __init__(self, model: Allocation, run: Run) -> None:
        self._model, self._run = model, run
        self._curved = k = np.flatnonzero(model.term >= 0)
        self._minima = TiltedMinima(
            model.shapes, model.term[k], np.sign(model.weight[k]), model.lower[k], model.upper[k]
        )
        self._held = np.full(len(model.term), np.nan)
        self._held_costs = np.zeros(len(model.term))

    @quiet
    def respond(self, duals: Floats) -> Response:
        model, k = self._model, self._curved
        price = np.einsum("i,ij->j", duals, model.matrix)  # BLAS would start threads for too little work
        x = np.where(price > model.slope, model.upper, model.lower)
        least, size = (model.slope - price) * x, np.abs(model.weight[k])
        least[k], x[k] = self._minima((price - model.slope)[k] / size)
        least[k] *= size
        free = np.isnan(self._held)
        x = np.where(free, x, self._held)
        least = np.where(free, least, self._held_costs - price * x)
        parts = model.offset, model.row_value(duals), least.sum()
        return Response(
            duals,
            x,
            least + price * x,
            np.einsum("ij,j->i", model.matrix, x),
            sum(parts) - 1e-14 * (np.abs(parts).sum() + np.abs(least).sum()),
        )

    def maximise(self, start: Floats, radius: Floats) -> tuple[Response, list[tuple[float, Response]]]:
        """The best response, and weighted responses whose mean meets the rows; none if that was not reached."""
        run, responses = self._run, [self.respond(start)]
        best = responses[0]
        for _ in range(40 + 30 * len(start)):
            if not np.isfinite(responses[-1].bound) or radius.max(initial=0) > 1e18:
                break
            step, promise, weights = self._master(responses, best, radius)
            pressed = np.abs(step) >= 0.999 * radius
            if weights is None:
                break
            if promise <= 0.01 * run.tolerance(best.bound) and self._balances(responses, weights):
                return best, [(w, response) for w, response in zip(weights, responses) if w > 0]
            responses.append(self.respond(best.duals + step))
            if responses[-1].bound >= best.bound - 1e-3 * promise:
                best, radius = max(best, responses[-1], key=lambda r: r.bound), np.where(pressed, 4 * radius, radius)
            elif promise <= 0.01 * run.tolerance(best.bound):
                radius = np.where(pressed, 4 * radius, radius)
        return best, []

    def _balances(self, responses: list[Response], weights: Floats) -> bool:
        model = self._model
        activity = weights @ np.array([response.activity for response in responses])
        return bool(
            (
                np.abs(activity - np.clip(activity, model.row_lower, model.row_upper)) <= 1e-8 * (1 + np.abs(activity))
            ).all()
        )

    def _master(self, responses: list[Response], best: Response, radius: Floats) -> tuple[Floats, float, Floats | None]:
        """The best mix of the responses, where a row may be missed at a price up to `radius` from the best duals.

        Its own duals are the next step. Costs are taken relative to the best response, to keep their digits.
        """
        model, count, rows = self._model, len(responses), len(radius)
        centre = best.activity
        shifts = np.array([response.activity for response in responses]).T - centre[:, None]
        costs = np.array([(response.costs - best.costs).sum() for response in responses]) - best.duals @ shifts
        unit = np.eye(rows)
        program = LinearProgram(
            np.r_[costs, best.duals, radius, radius],
            0.0,
            csr_array(np.block([[shifts, -unit, unit, -unit], [np.ones((1, count)), np.zeros((1, 3 * rows))]])),
            *(np.r_[np.zeros(rows), 1.0],) * 2,
            np.r_[np.zeros(count), model.row_lower - centre, np.zeros(2 * rows)],
            np.r_[np.ones(count), model.row_upper - centre, np.full(2 * rows, np.inf)],
            np.zeros(count + 3 * rows, dtype=bool),
        )
        solution = self._run.solve(working_backend(self._run).open(program))
        if solution.x is None or solution.row_duals is None:
            return radius, 0.0, None
        promise = solution.objective + model.offset + best.costs.sum() - best.bound
        return solution.row_duals[:rows], promise, np.maximum(solution.x[:count], 0) / solution.x[:count].sum()

    def search(self, offer: Callable[[Floats], float], dives: int) -> Response:
        """Prove the envelope bound, then hold the variables that are off their curves and price the rest anew."""
        model, run, everyone = self._model, self._run, np.arange(len(self._held))
        best, mix = self.maximise(np.zeros(len(model.row_lower)), self._first_radius())
        run.prove(best.bound)
        latest = best
        for remaining in range(dives, -1, -1):
            if not mix:
                break
            mean = sum(w * response.x for w, response in mix) + np.zeros(len(everyone))
            offer(mean)
            loss = model.costs(everyone, mean) - sum(w * response.costs for w, response in mix)
            off = np.flatnonzero(~(loss <= 0.01 * run.tolerance(best.bound) / len(mix)))
            if run.is_closed or not remaining or not len(off):
                break
            # Twins tie, so they are dealt out to the responses in proportion to the weights.
            dealt = np.searchsorted(np.cumsum([w for w, _ in mix]), (np.arange(len(off)) + 0.5) / len(off)).clip(
                max=len(mix) - 1
            )
            for number, (_, response) in enumerate(mix):
                chosen = off[dealt == number]
                self._held[chosen], self._held_costs[chosen] = response.x[chosen], response.costs[chosen]
            latest, mix = self.maximise(latest.duals, 0.02 * np.abs(latest.duals) + 1e-3 * self._first_radius())
        return best

    @quiet
    def _first_radius(self) -> Floats:
        """A price at which a row matters as much as the costs do."""
        model, everyone = self._model, np.arange(len(self._held))
        quarter = (model.upper - model.lower) / 4
        change = np.abs(model.costs(everyone, model.upper - quarter) - model.costs(everyone, model.lower + quarter))
        return (
            np.nan_to_num(change[np.isfinite(change)].sum() / (np.abs(model.matrix) @ quarter), nan=1.0, posinf=1.0)
            + 1e-9
        )
