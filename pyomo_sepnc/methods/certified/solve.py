"""The global method from end to end, and its choice of how to close the gap."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from threadpoolctl import ThreadpoolController

from pyomo_sepnc.backends.program import Ending
from pyomo_sepnc.methods.allocation.solve import solve_allocation
from pyomo_sepnc.methods.allocation.structure import as_allocation
from pyomo_sepnc.methods.certified.rays import has_linear_ray
from pyomo_sepnc.methods.certified.refinement import Refinement
from pyomo_sepnc.methods.certified.root import Root
from pyomo_sepnc.methods.certified.tree import Tree
from pyomo_sepnc.methods.local import LocalSearch
from pyomo_sepnc.methods.run import Run, logger
from pyomo_sepnc.problem.problem import Problem
from pyomo_sepnc.problem.propagation import Infeasible
from pyomo_sepnc.problem.rounding import with_rounded_rows
from pyomo_sepnc.problem.survey import Survey, survey
from pyomo_sepnc.result import Status

_NODES_WITHOUT_BOUNDS = 300  # a relaxation that may never converge gets this many nodes before the refusal
_FEW_INTEGERS = 8


_THREADS = ThreadpoolController()


@_THREADS.wrap(limits=1, user_api="blas")  # the matrices are small, and idle threads spin on a busy machine
def solve_certified(problem: Problem, run: Run) -> Status:
    try:
        found = survey(problem, run.tick)
        found = replace(found, problem=with_rounded_rows(problem, found.lower, found.upper))
        local = LocalSearch(found, run)
        if _try_allocation(found, run, local):
            return Status.OPTIMAL
        root = Root(found, run, local)
        root.relax()
        if root.solution.ending is Ending.UNBOUNDED and has_linear_ray(problem, run):
            return _unbounded_if_feasible(problem, run)
        _close_gap(root)
    except Infeasible:  # nothing is left below the cutoff
        if run.point is None:
            return Status.INFEASIBLE
        run.prove(run.cutoff)
    if run.bound == np.inf and run.point is None:
        return Status.INFEASIBLE
    if run.is_closed:
        return Status.OPTIMAL
    run.note("The gap cannot be closed within the LP solver's accuracy. Scale the model, or allow a larger gap.")
    return Status.STALLED


def _unbounded_if_feasible(problem: Problem, run: Run) -> Status:
    trial = Run(run.backend, time_limit=run.time_limit, iteration_limit=run.iteration_limit, started=run.started)
    status = solve_certified(replace(problem, cost=np.zeros_like(problem.cost)), trial)
    return Status.UNBOUNDED if trial.point is not None else status


def _close_gap(root: Root) -> None:
    run, problem = root.run, root.problem
    root.search()
    was_open = np.isinf(root.survey.upper - root.survey.lower)[problem.level == 0].sum()
    root.reduce()
    if run.is_closed or (was_open and _try_allocation(root.survey, run, root.local)):
        return
    if (obstacle := root.obstacle()) is not None:
        if root.solution.x is not None:
            Tree(root.relaxation, root.local, root.solution.bound).search(_NODES_WITHOUT_BOUNDS)
        if not run.is_closed and run.bound < np.inf:
            raise obstacle
        return
    integers = int((problem.integer & (root.survey.lower < root.survey.upper)).sum())
    use_tree = _prefers_tree(root, integers)
    run.details["engine"] = "tree" if use_tree else "refinement"
    logger.info(
        "Closing the gap by %s: %d free integers, solver %s.", run.details["engine"], integers, run.backend.name
    )
    if not use_tree:
        Refinement(root).search()
        if run.is_closed:
            return
    Tree(root.relaxation, root.local, run.bound).search()


def _prefers_tree(root: Root, integers: int) -> bool:
    return root.run.backend.is_warm and integers <= _FEW_INTEGERS


def _try_allocation(found: Survey, run: Run, local: LocalSearch) -> bool:
    model = as_allocation(found) if run.backend.is_warm and "engine" not in run.details else None
    if model is not None:
        run.details["engine"] = "allocation"
        solve_allocation(model, run, local, found.problem.column_count)
    return run.is_closed
