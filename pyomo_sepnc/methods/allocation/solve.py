"""Close the gap of an Allocation: by prices alone if they suffice, and otherwise by a search over a grid."""

from __future__ import annotations

import numpy as np

from pyomo_sepnc.arrays import Floats
from pyomo_sepnc.methods.allocation.grid import make_grid
from pyomo_sepnc.methods.allocation.lagrangian import Lagrangian
from pyomo_sepnc.methods.allocation.search import GridSearch
from pyomo_sepnc.methods.allocation.structure import Allocation
from pyomo_sepnc.methods.local import LocalSearch
from pyomo_sepnc.methods.run import Run
from pyomo_sepnc.problem.propagation import Infeasible

_MANY = 50  # variables, from which pricing is quicker than pivoting from scratch
_ERROR_SHARE = 0.6  # of the allowed gap, for the grid's error
_LARGEST_TABLE = 3e7


def solve_allocation(model: Allocation, run: Run, local: LocalSearch, column_count: int) -> None:
    """Returns with the gap still open if the grid cannot resolve it. Raises Infeasible if the cutoff leaves nothing."""

    def offer(x: Floats) -> float:
        z = np.zeros(column_count)
        z[model.columns] = x
        return local.offer(z)

    duals, count = np.zeros(len(model.row_lower)), len(model.columns)
    if not model.integer.any() and (count >= _MANY * max(len(duals), 1) ** 1.5 or not len(duals)):
        duals = Lagrangian(model, run).search(offer, dives=1 if count < 500 else 6).duals
    is_exact, share = bool(model.integer[model.term >= 0].all()), _ERROR_SHARE
    gap, is_convex = np.inf, model.is_convex and not model.integer.any()
    while not run.is_closed and len(duals) and share > 1e-3 and not is_convex:
        # The tolerance depends on the size of the optimum, which the root of a rough grid tells.
        rough = run.bound == -np.inf and not is_exact
        error = 1e-2 * _spread(model) if rough else share * run.tolerance(_likely_optimum(run))
        grid = make_grid(model, duals, run.cutoff, error, run.tick)
        if grid is None or (np.bincount(grid.owner) ** 2).sum() > _LARGEST_TABLE:
            return
        search = GridSearch(model, grid, duals, run, offer)
        if search.is_empty:
            raise Infeasible
        _explore(search, run, root_only=rough)
        run.details["nodes"], duals = run.details.get("nodes", 0) + search.nodes, search.duals
        if not (search.is_finished or rough):
            return
        if run.bound == np.inf:
            raise Infeasible
        if run.bound == -np.inf or is_exact:
            return
        if not rough:
            if not run.value - run.bound < gap / 2:  # the grid is as fine as it can be
                return
            gap, share = run.value - run.bound, share / 8


def _explore(search: GridSearch, run: Run, root_only: bool) -> None:
    while not (search.is_finished or run.is_closed or (root_only and search.nodes)):
        run.iterate()
        search.step()
        run.prove(search.bound)
        if search.dives >= 2 and run.point is None:  # feasibility is the hard part, and that needs a MILP solver
            return


def _likely_optimum(run: Run) -> float:
    """The smaller in size of the bound and the best value."""
    return min(abs(run.bound), abs(run.value))


def _spread(model: Allocation) -> float:
    """About how much the objective varies over the box."""
    everyone = np.arange(len(model.term))
    samples = np.stack([model.costs(everyone, model.lower + t * (model.upper - model.lower)) for t in (0.1, 0.5, 0.9)])
    spread = np.ptp(samples, axis=0)
    return float(spread[np.isfinite(spread)].sum()) + 1e-9
