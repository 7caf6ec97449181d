"""method="global"."""

from __future__ import annotations

from pyomo_sepnc.methods.certified.solve import solve_certified
from pyomo_sepnc.methods.run import Run
from pyomo_sepnc.modeling.reader import Reading
from pyomo_sepnc.result import Status


def solve_global(reading: Reading, run: Run) -> Status:
    problem = reading.problem
    if problem.product_count or len(problem.sum_row):
        run.note(
            f"The model was factored: {problem.product_count} products and {len(problem.sum_row)} sums "
            "of several variables got variables of their own."
        )
    try:
        return solve_certified(problem, run)
    finally:
        run.details["iterations"] = run.iterations
