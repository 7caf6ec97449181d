"""The last word on a point: the user's own expressions, evaluated by Pyomo."""

from __future__ import annotations

import math
from typing import Any

from pyomo.common.numeric_types import native_types
from pyomo.core import expr as E

from pyomo_sepnc.arrays import Floats
from pyomo_sepnc.modeling.reader import Reading


def evaluate(root: Any) -> float:
    """Like pyo.value, but only the taken branch of an Expr_if is evaluated, and what is undefined is NaN."""
    known: dict[int, Any] = {}

    def get(node: Any) -> Any:
        return node if node.__class__ in native_types else known[id(node)]

    stack = [] if root.__class__ in native_types else [root]
    try:
        while stack:
            node = stack[-1]
            if not node.is_expression_type():
                known[id(node)] = node.value if node.is_variable_type() else node()
            elif node.__class__ is E.LinearExpression:
                known[id(node)] = _linear_value(node)
            else:
                needed = node.args
                if isinstance(node, E.Expr_ifExpression):
                    decided = needed[0].__class__ in native_types or id(needed[0]) in known
                    needed = (needed[1 if get(needed[0]) else 2],) if decided else needed[:1]
                waiting = [part for part in needed if part.__class__ not in native_types and id(part) not in known]
                if waiting:
                    stack += waiting
                    continue
                values = [get(part) for part in needed]
                known[id(node)] = values[0] if isinstance(node, E.Expr_ifExpression) else node._apply_operation(values)
            stack.pop()
        return float(get(root))
    except (ValueError, ArithmeticError, TypeError):
        return math.nan


def _linear_value(node: Any) -> float:
    total = 0.0
    for part in node.args:
        if part.__class__ is E.MonomialTermExpression:
            weight, variable = part.args
            total += E.value(weight) * (variable.value or 0.0)
        else:
            total += (
                part if part.__class__ in native_types else part() if not part.is_variable_type() else part.value or 0.0
            )
    return total


def _breach(lower: float | None, level: float, upper: float | None) -> float:
    if not math.isfinite(level):
        return math.inf
    below = 0.0 if lower is None else (lower - level) / max(1.0, abs(lower))
    return max(below, 0.0 if upper is None else (level - upper) / max(1.0, abs(upper)), 0.0)


def load_point(reading: Reading, point: Floats) -> tuple[float, float]:
    """Put a point into the variables. Returns the user's objective there, and the largest breach.

    Where a term has only a limit, as x * log(x) has at 0, its variable moves a hair into the domain.
    """
    problem, values = reading.problem, point[: len(reading.variables)].tolist()
    for variable, level in zip(reading.variables, values):
        if not variable.fixed:
            variable.set_value(level + 0.0, skip_validation=True)
    objective, violation = _assess(reading)
    if math.isfinite(objective + violation):
        return objective, violation
    suspects = {j for column in set(problem.term_input.tolist()) for j in problem.variables_behind(column)}
    for direction in (1, -1):
        for j in suspects:
            inward = 1 if values[j] <= problem.lower[j] else -1 if values[j] >= problem.upper[j] else direction
            reading.variables[j].set_value(values[j] + inward * 1e-13 * (abs(values[j]) or 1e-3), skip_validation=True)
        objective, violation = _assess(reading)
        if math.isfinite(objective + violation):
            return objective, violation
    return math.nan, math.inf


def _assess(reading: Reading) -> tuple[float, float]:
    problem, worst = reading.problem, 0.0
    for constraint in reading.constraints:
        lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
        worst = max(worst, _breach(lower, evaluate(body), upper))
    levels = [variable.value for variable in reading.variables]
    for level, lower, upper, integer in zip(levels, problem.lower.tolist(), problem.upper.tolist(), problem.integer):
        if not lower <= level <= upper:
            worst = max(worst, abs(level - min(max(level, lower), upper)) / max(1.0, abs(level)))
        if integer:
            worst = max(worst, abs(level - round(level)))
    for members in problem.sos:
        sizes = [abs(levels[column]) for column in members.columns]
        windows = [sum(sizes[k : k + members.level]) for k in range(len(sizes))]
        worst = max(worst, sum(sizes) - max(windows, default=0.0))
    return (0.0 if reading.objective is None else evaluate(reading.objective.expr)), worst
