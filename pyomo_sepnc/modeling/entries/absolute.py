"""`method="absolute"`: Li and Yu's refinement loop."""

from __future__ import annotations

from typing import Any

from pyomo_sepnc.methods.approximation.absolute import refine_absolute
from pyomo_sepnc.methods.approximation.piecewise import grid_for
from pyomo_sepnc.methods.run import Run
from pyomo_sepnc.modeling.options import grid_options
from pyomo_sepnc.modeling.reader import Reading
from pyomo_sepnc.result import Status


def solve_absolute(
    reading: Reading,
    run: Run,
    *,
    breakpoints: Any = None,
    tolerance: float | None = None,
    mode: str = "interpolate",
    rule: str = "even",
) -> Status:
    """`breakpoints` and `rule` give the first grid, and `tolerance` is the error allowed at the solution."""
    return refine_absolute(
        grid_for(reading.problem, run, grid_options(reading, breakpoints, tolerance, mode, rule)), run
    )
