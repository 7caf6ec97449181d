"""A series of MILPs, each refined only where the last solutions were off their curves."""

from __future__ import annotations

import contextlib

import numpy as np

from pyomo_sepnc.arrays import Floats
from pyomo_sepnc.backends.program import Ending, Solution
from pyomo_sepnc.methods.certified.branching import column_violations, cut_point
from pyomo_sepnc.methods.certified.disjunctions import Disjunctions
from pyomo_sepnc.methods.certified.root import Root
from pyomo_sepnc.methods.envelope.cuts import Cuts
from pyomo_sepnc.methods.run import Stop
from pyomo_sepnc.problem.propagation import Infeasible

_EXACT_VALUES = 16  # an integer with at most this many values gets a cell for each
_SHOWN = 200
_KNOTS = 6  # the latest solutions at which outlines touch their curves
_FIRST_TANGENTS = 400  # shared among the convex terms


class Refinement:
    def __init__(self, root: Root) -> None:
        self._root, self._run, self._problem = root, root.run, root.problem
        self._partitions: dict[int, Floats] = {}
        self._knots = np.zeros((root.problem.column_count, _KNOTS))
        self._seen: set[bytes] = set()
        relaxation, lines = root.relaxation, root.relaxation.estimators
        count = int(np.clip(_FIRST_TANGENTS // max(len(lines), 1), 2, 16))
        self._cuts = Cuts.join(relaxation.lasting_cuts(), lines.spread(relaxation.lower, relaxation.upper, count))
        self._cuts = _without_pools(self._cuts)
        self._is_tight = self._run.backend.is_warm or not (len(lines) or len(relaxation.products))
        self.rounds, self._may_abandon = 0, True

    def search(self) -> None:
        """Returns when the gap is closed, or when refinement has nothing more to add."""
        while not self._run.is_closed and self.step():
            pass

    def step(self) -> bool:
        """Solve one MILP and refine it. Returns whether another could tell more."""
        run, relaxation, value, cuts = self._run, self._root.relaxation, self._run.value, self._cuts
        run.iterate()
        self.rounds += 1
        self._fit_partitions()
        model = Disjunctions(relaxation.program(self._cuts), relaxation, self._partitions)
        solution = self._solve(model, 0.6 * run.rel_gap if self._is_tight else self._loose_gap())
        if not run.is_closed and solution.x is not None:
            self._visit(model, solution.x, is_best=True)
        self._record()
        if run.is_closed or solution.x is None:
            return False
        refined = self._split(*self._point(model, solution.x)) or len(self._cuts) > len(cuts)
        if not refined and run.value >= value and self._is_tight:
            if not self._may_abandon or solution.ending is not Ending.ABANDONED:
                return False
            self._may_abandon = False
        self._is_tight = self._is_tight or not refined
        if run.value < value:
            self._root.relax()
            self._root.reduce()
        return True

    def _solve(self, model: Disjunctions, rel_gap: float) -> Solution:
        run, cutoff = self._run, self._run.cutoff

        def watch(x: Floats, value: float) -> bool:
            """A solution that the relaxation values well below any true one will keep this MILP's bound too low."""
            with contextlib.suppress(Stop):  # the solver stops at the limit too, and keeps its bound
                self._visit(model, x, is_best=False)
            return self._may_abandon and value < run.value - 0.9 * run.tolerance()

        request = {"rel_gap": rel_gap, "abs_gap": 0.5 * run.abs_gap, "cutoff": cutoff, "watch": watch}
        solution = run.solve(model.program(self._knots), **request)
        if solution.ending is Ending.INFEASIBLE:
            raise Infeasible
        run.prove(min(solution.bound, cutoff))
        if solution.x is not None:
            self._root.local.offer(self._point(model, solution.x)[0])
        if not run.is_closed and (solution.ending is not Ending.FAILED or not run.backend.is_warm):
            run.check(solution)
        return solution

    def _record(self) -> None:
        """Keep the round for teaching, if it is small enough to look at."""
        problem, run = self._problem, self._run
        shown = self._partitions if len(self._partitions) <= _SHOWN else {}
        run.details.setdefault("rounds", []).append(
            {
                "bound": problem.sense * min(run.bound, run.value) if np.isfinite(run.bound) else None,
                "objective": problem.sense * run.value if run.point is not None else None,
                "breakpoints": {
                    problem.column_text(column): np.unique(cells).tolist() for column, cells in shown.items()
                },
            }
        )

    def _loose_gap(self) -> float:
        """Early MILPs only show where to refine, so they need not be solved far."""
        run = self._run
        gap = (run.value - run.bound) / max(abs(run.value), 1e-9) if np.isfinite(run.value - run.bound) else 1.0
        return max(0.5 * run.rel_gap, min(0.01, 0.05 * gap))

    def _fit_partitions(self) -> None:
        """Cut the cells to the current box, and give small integers a cell for each value."""
        relaxation, lines = self._root.relaxation, self._root.relaxation.estimators
        lower, upper = relaxation.lower, relaxation.upper
        for column in np.unique(lines.x[lines.integer & ~lines.convex]).tolist():
            if 2 <= upper[column] - lower[column] < _EXACT_VALUES:
                self._partitions[column] = _single_values(lower[column], upper[column])
        products, values = relaxation.products, np.where(self._problem.integer, upper - lower + 1, np.inf)
        for column in np.unique(np.where(values[products.a] <= values[products.b], products.a, products.b)).tolist():
            if 2 < values[column] <= _EXACT_VALUES:
                self._partitions[column] = _single_values(lower[column], upper[column])
        for column, cells in self._partitions.items():
            cells = cells[(cells[:, 1] >= lower[column]) & (cells[:, 0] <= upper[column])]
            if not len(cells):
                raise Infeasible
            self._partitions[column] = np.clip(cells, lower[column], upper[column])

    def _point(self, model: Disjunctions, solution: Floats) -> tuple[Floats, tuple[Floats, Floats]]:
        """The Problem's columns in a solution, and the cells that it chose."""
        relaxation, whole = self._root.relaxation, self._problem.integer
        cells = model.chosen_cells(solution, relaxation.lower, relaxation.upper)
        z = np.clip(solution[: len(whole)], *cells)
        return np.where(whole, np.round(z), z), cells

    def _visit(self, model: Disjunctions, solution: Floats, is_best: bool) -> None:
        """Look for a feasible point near a solution, and keep the tangents that cut the solution off."""
        relaxation, (z, cells) = self._root.relaxation, self._point(model, solution)
        if is_best:
            self._cuts = Cuts.join(self._cuts, _without_pools(relaxation.separate(z))).distinct()
        key, off_curve = z[self._problem.integer].tobytes(), bool(column_violations(relaxation, z).any())
        self._root.local.offer(z)
        if key not in self._seen or (is_best and off_curve):
            self._seen.add(key)
            self._solve_with_integers_fixed(z, cells, polish=off_curve or is_best or self._run.point is None)

    def _solve_with_integers_fixed(self, z: Floats, cells: tuple[Floats, Floats], polish: bool) -> None:
        """The tangents at this LP's optimum keep the MILP from coming back to the same integers too cheaply."""
        relaxation, local, whole = self._root.relaxation, self._root.local, self._problem.integer
        box, lines = (relaxation.lower, relaxation.upper), relaxation.estimators
        if lines.convex.any():
            relaxation.move_to(np.where(whole, z, cells[0]), np.where(whole, z, cells[1]))
            solution = relaxation.converge(30)
            self._cuts = Cuts.join(self._cuts, relaxation.tight_cuts(lines.convex)).distinct()
            z = z if solution.x is None else solution.x
            relaxation.move_to(*box)
            if solution.ending is Ending.INFEASIBLE or solution.bound >= self._run.cutoff:
                return
        if (
            local.offer(z) > self._problem.objective(z) + 0.05 * self._run.tolerance(self._problem.objective(z))
            and polish
        ):
            local.improve(z)

    def _split(self, z: Floats, cells: tuple[Floats, Floats]) -> bool:
        """Split the chosen cell of each column that is off its curve. Of a product's two factors, one is enough."""
        relaxation, products = self._root.relaxation, self._root.relaxation.products
        lower, upper, violation = relaxation.lower, relaxation.upper, column_violations(relaxation, z)
        wanted, lines = np.zeros(len(z), dtype=bool), relaxation.estimators
        wanted[lines.x[~lines.convex & (lines.violations(z, lower, upper) > 1e-9 * (1 + np.abs(z[lines.y])))]] = True
        pull = np.zeros(len(z))
        if len(products):
            off = products.violations(z) > 1e-9 * (1 + np.abs(z[products.w]))
            rank = np.bincount(np.r_[products.a, products.b], minlength=len(z)) + 1e3 * self._problem.integer / (
                1 + upper - lower
            )
            rank[list(self._partitions)] += 0.5
            factor = np.where(rank[products.a] >= rank[products.b], products.a, products.b)[off]
            wanted[factor], pull[factor] = True, 0.2
        wanted &= (violation > 1e-4 * violation.max(initial=0)) & np.isfinite(upper - lower) & (cells[0] < cells[1])
        self._knots[wanted] = np.c_[self._knots[wanted, 1:], z[wanted]]
        for column in np.flatnonzero(wanted).tolist():
            old = self._partitions.get(column, np.array([[lower[column], upper[column]]]))
            low, high = cells[0][column], cells[1][column]
            if self._problem.integer[column] and high - low < _EXACT_VALUES:
                parts = _single_values(low, high)
            else:
                below, above = cut_point(relaxation, column, z[column], low, high, pull[column])
                parts = np.array([[low, below], [above, high]])
            k = int(np.flatnonzero((old[:, 0] == low) & (old[:, 1] == high))[0])
            self._partitions[column] = np.r_[old[:k], parts, old[k + 1 :]]
        return bool(wanted.any())


def _without_pools(cuts: Cuts) -> Cuts:
    """These long rows slow a MILP solver's own separation by more than they lift its bound."""
    return cuts[~np.isnan(cuts.scope[:, 0])]


def _single_values(low: float, high: float) -> Floats:
    return np.repeat(np.arange(low, high + 1)[:, None], 2, axis=1)
