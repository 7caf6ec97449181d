"""method="reverse_convex"."""

from __future__ import annotations

from typing import Any

from pyomo_sepnc.methods.reverse_convex.solve import solve_by_enumeration
from pyomo_sepnc.methods.run import Run
from pyomo_sepnc.modeling.options import check_choice, grid_options
from pyomo_sepnc.modeling.reader import Reading
from pyomo_sepnc.result import Status


def solve_reverse_convex(
    reading: Reading,
    run: Run,
    *,
    breakpoints: Any = None,
    tolerance: float | None = None,
    mode: str = "relax",
    all_minima: bool = False,
) -> Status:
    check_choice("all_minima", all_minima, (False, True))
    return solve_by_enumeration(reading.problem, run, grid_options(reading, breakpoints, tolerance, mode), all_minima)
