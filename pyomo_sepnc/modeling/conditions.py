"""Jumps: Expr_if, and the arguments of floor and ceil."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from pyomo.common.numeric_types import native_types
from pyomo.core import expr as E
from pyomo.core.expr import is_fixed, value

from pyomo_sepnc.errors import ModelError, UnsupportedError
from pyomo_sepnc.functions.graph import X
from pyomo_sepnc.functions.program import COMPARISONS
from pyomo_sepnc.problem.algebra import Algebra
from pyomo_sepnc.problem.domains import Shield
from pyomo_sepnc.problem.forms import Factor, Form

if TYPE_CHECKING:
    from pyomo_sepnc.modeling.expressions import ExpressionReader


def _tests(condition: Any) -> list[tuple[Any, ...]]:
    """A condition as comparisons that must all hold."""
    if isinstance(condition, E.InequalityExpression):
        return [("if_lt" if condition.strict else "if_le", *condition.args)]
    if isinstance(condition, E.RangedExpression):
        return [
            ("if_lt" if strict else "if_le", *condition.args[k : k + 2]) for k, strict in enumerate(condition.strict)
        ]
    if isinstance(condition, E.EqualityExpression):
        return [("if_eq", *condition.args)]
    if condition.is_numeric_type() and condition.is_variable_type() and condition.is_binary():
        return [("if_le", 0.5, condition)]
    raise UnsupportedError(f"the condition {condition} is not a comparison. Write it with <=, <, >=, > or ==")


def operands(node: Any) -> Sequence[Any]:
    """The branches of an Expr_if, then the two sides of each test; or only the branch that fixed data selects."""
    condition, then, otherwise = node.args
    if condition.__class__ in native_types or is_fixed(condition):
        holds = value(condition, exception=False)
        if holds is None:
            raise ModelError(f"the condition {condition} has no value. Give its parameters one")
        return (then if holds else otherwise,)
    return (then, otherwise, *(side for _, *sides in _tests(condition) for side in sides))


def read_conditional(reader: ExpressionReader, node: Any, forms: list[Form]) -> Form:
    if len(forms) == 1:
        return forms[0]
    result, otherwise, algebra = forms[0], forms[1], reader.algebra
    for number, (operation, left, right) in enumerate(_tests(node.args[0])):
        difference = forms[2 + 2 * number].scaled(1.0).add(forms[3 + 2 * number], -1.0)
        if difference.is_constant:
            result = result if COMPARISONS[operation](difference.constant, 0) else otherwise
            continue
        test = literal(reader, E.SumExpression([left, E.NegationExpression((right,))]), difference)
        result = choice(algebra, operation, test, result, otherwise)
    return result


def choice(algebra: Algebra, operation: str, test: Factor, then: Form, otherwise: Form) -> Form:
    """What depends on the tested column alone becomes one function of it. The rest is switched by a product."""
    column, tested = test

    def either(a: Form, b: Form) -> Form:
        return Form.of(((column, algebra.graph.add(operation, (tested, algebra.node_of(a), algebra.node_of(b)))),))

    def shielded(form: Form, on: Form, off: Form) -> Form:
        def stand_in(source: int, rest: float) -> int:
            return algebra.define(algebra.multiply(on, Form(0.0, {source: 1.0})).add(off, rest))

        return Shield(algebra, stand_in)(form)

    (own, rest), (other_own, other_rest) = _divide(then, column), _divide(otherwise, column)
    result = either(own, other_own)
    if not (rest.is_constant and other_rest.is_constant):
        taken, left = either(Form(1.0), Form()), either(Form(), Form(1.0))
        rest, other_rest = shielded(rest, taken, left), shielded(other_rest, left, taken)
        result.add(other_rest).add(algebra.multiply(taken, rest.scaled(1.0).add(other_rest, -1.0)))
    return result


def _divide(form: Form, column: int) -> tuple[Form, Form]:
    """The part of a form that depends on one column alone, with the constant; and the rest."""
    own, rest = Form(form.constant), Form()
    for monomial, coefficient in form.summands():
        (own if len(monomial) == 1 and monomial[0][0] == column else rest).add(Form.of(monomial), coefficient)
    return own, rest


def literal(reader: ExpressionReader, expression: Any, form: Form) -> Factor:
    """The argument of a jump. An affine one keeps the user's order of operations, since 0.1 * 30 > 30 / 10."""
    if form.nonlinear or len(form.linear) > 1:
        return reader.algebra.as_factor(form)
    graph = reader.algebra.graph

    def build(node: Any, depth: int) -> int:
        if is_fixed(node):
            return graph.add("sum", (), (float(value(node)),))
        if node.is_variable_type() and reader.column_of(node) in form.linear:
            return X
        if depth > 50 or not node.is_expression_type():
            raise LookupError
        if node.is_named_expression_type():
            return build(node.expr, depth + 1)
        if isinstance(node, (E.SumExpression, E.NegationExpression)):
            weights = [1.0 if isinstance(node, E.SumExpression) else -1.0] * node.nargs()
            return graph.add("sum", tuple(build(part, depth + 1) for part in node.args), (0.0, *weights))
        if isinstance(node, E.DivisionExpression) and is_fixed(node.args[1]):
            return graph.add("ratio", (build(node.args[0], depth + 1),), (float(value(node.args[1])),))
        if isinstance(node, E.ProductExpression):
            weight, part = node.args if is_fixed(node.args[0]) else node.args[::-1]
            if is_fixed(weight):
                return graph.add("sum", (build(part, depth + 1),), (0.0, float(value(weight))))
        raise LookupError

    try:
        return next(iter(form.linear)), build(expression, 0)
    except LookupError:
        return reader.algebra.as_factor(form)
