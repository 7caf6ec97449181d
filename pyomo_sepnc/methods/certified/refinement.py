"""A series of MILPs, each refined only where the last solutions were off their curves."""

from __future__ import annotations

import numpy as np

from pyomo_sepnc.arrays import Floats
from pyomo_sepnc.backends.program import Ending
from pyomo_sepnc.methods.certified.branching import column_violations, cut_point
from pyomo_sepnc.methods.certified.disjunctions import Disjunctions
from pyomo_sepnc.methods.certified.root import Root
from pyomo_sepnc.methods.envelope.cuts import Cuts
from pyomo_sepnc.problem.propagation import Infeasible

_EXACT_VALUES = 16  # an integer with at most this many values gets a cell for each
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
        self._is_exact = not len(lines) and not len(relaxation.products)
        self.rounds = 0

    def search(self, round_limit: float = np.inf) -> None:
        """Returns when the gap is closed, or when refinement has nothing more to add."""
        run, root, tight = self._run, self._root, self._is_exact
        while not run.is_closed and self.rounds < round_limit:
            run.iterate()
            self.rounds += 1
            relaxation, value = root.relaxation, run.value
            self._fit_partitions()
            model = Disjunctions(relaxation.program(self._cuts), relaxation, self._partitions)
            gap = 0.5 * run.rel_gap if tight else self._loose_gap()
            solution = run.solve(model.program(self._knots), rel_gap=gap, abs_gap=0.5 * run.abs_gap, cutoff=run.cutoff)
            if solution.ending is Ending.INFEASIBLE:
                raise Infeasible
            run.prove(min(solution.bound, run.cutoff))
            if solution.x is not None:
                root.local.offer(
                    np.clip(
                        solution.x[: len(self._knots)],
                        *model.chosen_cells(solution.x, relaxation.lower, relaxation.upper),
                    )
                )
            if solution.ending is Ending.UNBOUNDED or (solution.ending is Ending.FAILED and run.backend.is_warm):
                return
            run.check(solution)
            if run.is_closed or solution.x is None:
                return
            refined = [self._learn(model, x, is_best=x is solution.x) for x in (solution.x, *solution.others[::-1])]
            if not any(refined) and tight and run.value >= value:
                return
            tight = tight or not refined[0]
            if run.value < value and not run.is_closed:
                self._reduce()

    def _loose_gap(self) -> float:
        """Early MILPs only show where to refine, so they need not be solved far."""
        run = self._run
        gap = (run.value - run.bound) / max(abs(run.value), 1e-9) if np.isfinite(run.value - run.bound) else 1.0
        return max(0.5 * run.rel_gap, min(0.01, 0.05 * gap))

    def _reduce(self) -> None:
        root = self._root
        root.move_to(root.survey.lower, root.survey.upper)
        root.relax()
        root.reduce(by_lps=len(root.relaxation.products) > 0)

    def _fit_partitions(self) -> None:
        """Cut the cells to the current box, and give small integers a cell for each value."""
        relaxation, lines = self._root.relaxation, self._root.relaxation.estimators
        lower, upper = relaxation.lower, relaxation.upper
        for column in np.unique(lines.x[lines.integer & ~lines.convex]).tolist():
            if 2 <= upper[column] - lower[column] < _EXACT_VALUES:
                self._partitions[column] = _single_values(lower[column], upper[column])
        for column, cells in self._partitions.items():
            cells = cells[(cells[:, 1] >= lower[column]) & (cells[:, 0] <= upper[column])]
            if not len(cells):
                raise Infeasible
            self._partitions[column] = np.clip(cells, lower[column], upper[column])

    def _learn(self, model: Disjunctions, solution: Floats, is_best: bool) -> bool:
        """Look for a feasible point near a solution, and cut the solution off. Returns whether that could be done."""
        relaxation, local, whole = self._root.relaxation, self._root.local, self._problem.integer
        box = relaxation.lower, relaxation.upper
        cells = model.chosen_cells(solution, *box)
        z = np.clip(solution[: len(whole)], *cells)
        z = np.where(whole, np.round(z), z)
        cuts, violation = relaxation.separate(z), column_violations(relaxation, z)
        self._cuts = Cuts.join(self._cuts, cuts)
        key = z[whole].tobytes()
        if key not in self._seen or (is_best and violation.any()):
            self._seen.add(key)
            self._solve_with_integers_fixed(z, cells, polish=bool(violation.any()) or is_best)
        local.offer(z)
        split = is_best and self._split(z, violation, cells)
        return bool(len(cuts)) or split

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

    def _split(self, z: Floats, violation: Floats, cells: tuple[Floats, Floats]) -> bool:
        """Split the chosen cell of each column that is off its curve. Of a product's two factors, one is enough."""
        relaxation, products = self._root.relaxation, self._root.relaxation.products
        lower, upper = relaxation.lower, relaxation.upper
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


def _single_values(low: float, high: float) -> Floats:
    return np.repeat(np.arange(low, high + 1)[:, None], 2, axis=1)
