"""`method="quadratic"`: the piecewise-quadratic model, solved to its global optimum."""

from __future__ import annotations

from typing import Any

from pyomo_sepnc.methods.approximation.quadratic import solve_pieces
from pyomo_sepnc.methods.run import Run
from pyomo_sepnc.modeling.options import grid_options
from pyomo_sepnc.modeling.reader import Reading
from pyomo_sepnc.result import Status


def solve_quadratic(
    reading: Reading,
    run: Run,
    *,
    breakpoints: Any = None,
    tolerance: float | None = None,
    mode: str = "interpolate",
    rule: str = "even",
) -> Status:
    return solve_pieces(reading.problem, run, grid_options(reading, breakpoints, tolerance, mode, rule))
