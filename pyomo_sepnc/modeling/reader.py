"""Read a Pyomo model into a Problem. The model is not changed."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from pyomo.core import Block, Constraint, Objective, SOSConstraint
from pyomo.core.base.block import BlockData

from pyomo_sepnc.errors import ModelError, SepncError, UnsupportedError, listing
from pyomo_sepnc.modeling.expressions import ExpressionReader, number
from pyomo_sepnc.problem.builder import ProblemBuilder
from pyomo_sepnc.problem.forms import Form
from pyomo_sepnc.problem.problem import OBJECTIVE, Problem


@dataclass(frozen=True)
class Reading:
    """A Problem, with the Pyomo component behind each of its first columns and rows."""

    model: Any
    problem: Problem
    variables: list[Any]
    constraints: list[Any]
    objective: Any | None

    @cached_property
    def _columns(self) -> dict[int, int]:
        return {id(variable): column for column, variable in enumerate(self.variables)}

    def column_of(self, variable: Any) -> int | None:
        """None for a variable that is fixed, or stands in nothing that was read."""
        return self._columns.get(id(variable))


def check_model(model: Any) -> None:
    if not isinstance(model, (BlockData, Block)):
        raise ModelError(f"Expected a Pyomo model, got {type(model).__name__}. Pass a ConcreteModel or a Block.")
    if not model.parent_component().is_constructed():
        raise ModelError(f"'{model.name}' is an AbstractModel without data. Pass model.create_instance(data) instead.")


def active_objective(model: Any) -> Any | None:
    objectives = list(model.component_data_objects(Objective, active=True))
    if len(objectives) > 1:
        names = listing(f"'{objective.name}'" for objective in objectives)
        raise ModelError(f"The model has several active objectives: {names}. Deactivate all but one.")
    return objectives[0] if objectives else None


def read_model(model: Any, tick: Callable[[], None] = lambda: None) -> Reading:
    """Everything that is active in the model, with parameters and fixed variables at their present values."""
    check_model(model)
    constraints = list(model.component_data_objects(Constraint, active=True))
    sets = list(model.component_data_objects(SOSConstraint, active=True))
    return read_components(model, active_objective(model), constraints, sets, tick)


def read_components(
    model: Any,
    objective: Any | None,
    constraints: Sequence[Any],
    sets: Sequence[Any] = (),
    tick: Callable[[], None] = lambda: None,
) -> Reading:
    builder, variables, columns = ProblemBuilder(tick), [], {}

    def column_of(variable: Any) -> int:
        column = columns.get(id(variable))
        if column is None:
            column = columns[id(variable)] = builder.add_variable(*_declaration(variable))
            variables.append(variable)
        return column

    read = ExpressionReader(builder.algebra, column_of, tick)
    component, cost = objective, Form()
    try:
        if objective is not None:
            cost = read(objective.expr)
        for component in constraints:
            lower, body, upper = component.to_bounded_expression()
            builder.add_constraint(read(body), _limit(lower, -math.inf), _limit(upper, math.inf))
        for component in sets:
            if component.level > 2:
                raise UnsupportedError("only SOS sets of type 1 and 2 are supported")
            members = [variable for variable, _ in sorted(component.get_items(), key=lambda item: item[1])]
            builder.add_sos(component.name, component.level, [column_of(variable) for variable in members])
    except SepncError as error:
        raise type(error)(f"Cannot read '{component.name}': {error}.") from None
    except (ValueError, ArithmeticError) as error:
        raise ModelError(f"Cannot read '{component.name}': {error}. Correct the data.") from None

    def constraint_name(row: int) -> str:
        return str(constraints[row].name if row != OBJECTIVE else "objective" if objective is None else objective.name)

    sense = 1 if objective is None or objective.is_minimizing() else -1
    problem = builder.build(cost, sense, lambda column: str(variables[column].name), constraint_name)
    _require_finite(problem)
    return Reading(model, problem, variables, list(constraints), objective)


def _limit(bound: Any, default: float) -> float:
    return default if bound is None else number(bound)


def _declaration(variable: Any) -> tuple[float, float, bool]:
    if variable.fixed:  # a member of an SOS set
        return number(variable), number(variable), False
    try:
        lower, upper = variable.bounds
        lower, upper = _limit(lower, -math.inf), _limit(upper, math.inf)
    except (ValueError, ModelError) as error:
        raise ModelError(f"a bound of '{variable.name}' is NaN or has no value ({error})") from None
    continuous = variable.is_continuous()
    if not continuous and not variable.is_integer():
        raise UnsupportedError(f"the domain of '{variable.name}' is not a range of reals or of integers. Use binaries")
    return lower, upper, not continuous


def _require_finite(problem: Problem) -> None:
    """Infinite or NaN data, found here in one pass over the arrays."""
    matrix, bad_term = problem.matrix, np.zeros(problem.term_count, dtype=bool)
    for family in problem.curves.families:
        bad_term[family.members] = ~np.isfinite(family.table).all(axis=0)
    rows = np.repeat(np.arange(problem.row_count), np.diff(matrix.indptr))[~np.isfinite(matrix.data)]
    empty = ~((problem.row_lower < math.inf) & (problem.row_upper > -math.inf))
    origin = np.r_[np.arange(problem.constraint_count), problem.origin[problem.sum_column]]
    places = [*origin[rows], *origin[empty], *problem.origin[problem.term_output[bad_term]]]
    if not (np.isfinite(problem.cost).all() and math.isfinite(problem.offset)):
        places.append(OBJECTIVE)
    if places:
        names = listing(f"'{problem.constraint_name(int(row))}'" for row in places)
        raise ModelError(f"NaN or infinite data in {names}. Correct the coefficients and parameters there.")
