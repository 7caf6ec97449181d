"""method="kkt"."""

from __future__ import annotations

from typing import Any

from pyomo_sepnc.methods.kkt.joint import STARTS
from pyomo_sepnc.methods.kkt.solve import solve_inner
from pyomo_sepnc.methods.run import Run
from pyomo_sepnc.modeling.concavity import declared_rows, with_all_variables
from pyomo_sepnc.modeling.options import check_choice, grid_options
from pyomo_sepnc.modeling.reader import Reading
from pyomo_sepnc.result import Status


def solve_kkt(
    reading: Reading, run: Run, *, breakpoints: Any = None, concave: Any = None, start: str | None = None
) -> Status:
    check_choice("start", start, (None, *STARTS))
    options = with_all_variables(reading, grid_options(reading, breakpoints), breakpoints)
    return solve_inner(reading.problem, run, options, declared_rows(reading, concave), start)
