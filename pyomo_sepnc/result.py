"""What `solve` returns."""

from __future__ import annotations

from dataclasses import dataclass, field
from enum import Enum
from typing import Any, NamedTuple

from pyomo_sepnc.display import Table, Tabular, gap_text, number_text


class Status(str, Enum):
    """How a run ended. It compares equal to its string, so `result.status == "optimal"` works."""

    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    APPROXIMATE = "approximate"
    NO_SOLUTION = "no_solution"
    TIME_LIMIT = "time_limit"
    ITERATION_LIMIT = "iteration_limit"
    INTERRUPTED = "interrupted"
    STALLED = "stalled"

    def __str__(self) -> str:
        return str(self.value)


class Progress(NamedTuple):
    """The proven bound and the best objective after `time` seconds; None while there is none."""

    time: float
    bound: float | None
    objective: float | None


@dataclass(frozen=True)
class Result(Tabular):
    """The answer to one `solve`. All values are in the sense of the user's objective.

    Attributes:
        status: How the run ended.
        objective: The user's own objective at the returned point; None without a feasible point.
        bound: A proven bound on the optimum of the user's model; None where the method proves none.
        gap: abs(objective - bound) / abs(objective).
        violation: The largest breach of the user's constraints and bounds at the returned point.
        approximate_objective: The approximating model's value, for methods that have one.
        history: The bound and the objective over time.
        details: What is special to the method.
        method: The method that ran.
        solver: The LP and MILP solver that it used.
        time: Seconds, reading included.
        message: What else the user should know about this run.
    """

    status: Status
    objective: float | None = None
    bound: float | None = None
    gap: float | None = None
    violation: float | None = None
    approximate_objective: float | None = None
    history: tuple[Progress, ...] = field(default=(), repr=False)
    details: dict[str, Any] = field(default_factory=dict, repr=False)
    method: str = "global"
    solver: str = "highs"
    time: float = 0.0
    message: str = ""

    def _table(self) -> Table:
        rows = [
            ("status", str(self.status)),
            ("objective", number_text(self.objective, 9)),
            ("approximate objective", number_text(self.approximate_objective, 9)),
            ("bound", number_text(self.bound, 9)),
            ("gap", gap_text(self.gap)),
            ("violation", number_text(self.violation, 2)),
            ("method", f"{self.method}, on {self.solver}"),
            ("time", f"{self.time:.2f} s"),
        ]
        return Table((), [row for row in rows if row[1] != "-"], labels=2, notes=[self.message] if self.message else [])
