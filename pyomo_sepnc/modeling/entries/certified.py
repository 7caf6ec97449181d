"""method="global"."""

from __future__ import annotations

from pyomo_sepnc.methods.certified.solve import solve_certified
from pyomo_sepnc.methods.run import Run
from pyomo_sepnc.modeling.reader import Reading
from pyomo_sepnc.result import Status


def solve_global(reading: Reading, run: Run) -> Status:
    status = solve_certified(reading.problem, run)
    run.details["iterations"] = run.iterations
    return status
