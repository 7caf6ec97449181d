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
    share = 0.6
    while not run.is_closed and len(duals) and share > 1e-3:
        rough = not np.isfinite(run.bound)
        error = _spread(model) * 1e-2 if rough else share * min(run.tolerance(run.bound), run.tolerance(min(run.value, max(run.bound, 0))) if run.bound * run.value < 0 and np.isfinite(run.value) else np.inf)
        grid = make_grid(model, duals, run.cutoff, error)
        if grid is None or (np.bincount(grid.owner) ** 2).sum() > _LARGEST_TABLE:
            return
        search, gap, started = GridSearch(model, grid, duals, run, offer), run.value - run.bound, run.value
        rough = rough and not model.integer[model.term >= 0].all()
        while not search.is_finished and not run.is_closed:
            run.iterate()
            search.step()
            run.prove(search.bound)
            if rough and search.nodes:
                break
        if search.is_empty:
            raise Infeasible
        run.details["nodes"] = run.details.get("nodes", 0) + search.nodes
        duals = search.duals
        if search.is_finished and not (rough and np.isfinite(run.bound)):
            share /= 8


def _spread(model: Allocation) -> float:
    """About how much the objective varies over the box."""
    everyone = np.arange(len(model.term))
    samples = np.stack([model.costs(everyone, model.lower + t * (model.upper - model.lower)) for t in (0.1, 0.5, 0.9)])
    spread = np.ptp(samples, axis=0)
    return float(spread[np.isfinite(spread)].sum()) + 1e-9
