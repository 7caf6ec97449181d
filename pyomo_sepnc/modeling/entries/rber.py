"""method="rber"."""

from __future__ import annotations

from typing import Any

import numpy as np

from pyomo_sepnc.errors import ModelError, OptionError
from pyomo_sepnc.formulations.polylines import polylines
from pyomo_sepnc.formulations.rber import AdjacencySet, lambda_form, require_continuous
from pyomo_sepnc.methods.approximation.piecewise import grid_for
from pyomo_sepnc.methods.rber.solve import ENGINES, solve_restricted
from pyomo_sepnc.methods.run import Run
from pyomo_sepnc.modeling.options import check_choice, grid_options
from pyomo_sepnc.modeling.reader import Reading
from pyomo_sepnc.modeling.writing.adjacency import Tag, tags
from pyomo_sepnc.modeling.writing.records import records
from pyomo_sepnc.result import Status


def solve_rber(
    reading: Reading,
    run: Run,
    *,
    breakpoints: Any = None,
    tolerance: float | None = None,
    mode: str = "interpolate",
    rule: str = "even",
    engine: str = "auto",
    exact: bool = False,
    tableaux: bool | None = None,
) -> Status:
    check_choice("engine", engine, ENGINES)
    check_choice("exact", exact, (False, True))
    check_choice("tableaux", tableaux, (None, False, True))
    if engine == "lp" and (exact or tableaux):
        raise OptionError("Only engine='simplex' has tableaux and exact fractions. Choose it, or leave those out.")
    problem, tagged = reading.problem, tags(reading.model) or []
    require_continuous(problem)
    options = grid_options(reading, breakpoints, tolerance, mode, rule)
    if tagged and not problem.is_argument.any() and (breakpoints is not None or tolerance is not None):
        raise OptionError(
            f"sepnc.rber has already fixed the grid of '{reading.model.name}'. Leave out breakpoints and tolerance, "
            "or reverse the transformation."
        )
    draft, sets = lambda_form(polylines(grid_for(problem, run, options)))
    if tagged:
        run.note("The model is already in λ form, so its objective and rows are those of the approximation.")
    made = {id(part.block) for record in records(reading.model) for part in record.parts}
    shown = np.flatnonzero([id(variable.parent_block()) not in made for variable in reading.variables])
    return solve_restricted(
        draft, [*(_in_columns(reading, tag) for tag in tagged), *sets], shown, run, engine, exact, tableaux
    )


def _in_columns(reading: Reading, tag: Tag) -> AdjacencySet:
    columns = [reading.column_of(weight) for weight in tag.weights]
    is_summed = tag.weights[0].parent_block().convexity[tag.label].active
    if None in columns or not is_summed or any(weight.lb != 0 for weight in tag.weights):
        raise ModelError(
            f"The weights of '{tag.variable.name}' have been fixed, bounded or freed of their convexity row. "
            "Undo that, and restrict the variable itself."
        )
    return AdjacencySet(tag.label, np.array(columns), tag.breakpoints, tag.needs_order)
