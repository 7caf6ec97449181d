"""The four standard piecewise-linear forms as methods of `solve`."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from pyomo_sepnc.formulations.delta import delta
from pyomo_sepnc.formulations.draft import Draft
from pyomo_sepnc.formulations.incremental import incremental
from pyomo_sepnc.formulations.logarithmic import logarithmic
from pyomo_sepnc.formulations.polylines import Polylines, polylines
from pyomo_sepnc.formulations.sos2 import sos2
from pyomo_sepnc.methods.approximation.piecewise import grid_for, solve_draft
from pyomo_sepnc.methods.run import Run
from pyomo_sepnc.modeling.options import check_choice, grid_options
from pyomo_sepnc.modeling.reader import Reading
from pyomo_sepnc.result import Status


def _entry(formulation: Callable[[Polylines], Draft]) -> Callable[..., Status]:
    def solve_piecewise(
        reading: Reading,
        run: Run,
        *,
        breakpoints: Any = None,
        tolerance: float | None = None,
        mode: str = "interpolate",
        rule: str = "even",
        textbook: bool = False,
    ) -> Status:
        check_choice("textbook", textbook, (False, True))
        grid = grid_for(reading.problem, run, grid_options(reading, breakpoints, tolerance, mode, rule))
        return solve_draft(formulation(polylines(grid, textbook)), run, mode)[0]

    return solve_piecewise


solve_sos2, solve_delta, solve_incremental, solve_logarithmic = map(_entry, (sos2, delta, incremental, logarithmic))
