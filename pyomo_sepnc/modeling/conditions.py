"""Jumps: Expr_if, and the arguments of floor and ceil."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

from pyomo.common.numeric_types import native_types
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr
from pyomo.core import expr as E
from pyomo.core.expr import is_fixed, value

from pyomo_sepnc.errors import ModelError, UnsupportedError
from pyomo_sepnc.functions.graph import X
from pyomo_sepnc.functions.program import COMPARISONS
from pyomo_sepnc.problem.forms import Factor, Form

if TYPE_CHECKING:
    from pyomo_sepnc.modeling.expressions import ExpressionReader

_DOMAINS = {  # closed ranges on which each function is defined
    "sqrt": (0.0, math.inf),
    "log": (1e-300, math.inf),
    "log10": (1e-300, math.inf),
    "asin": (-1.0, 1.0),
    "acos": (-1.0, 1.0),
    "acosh": (1.0, math.inf),
    "atanh": (math.nextafter(-1, 0), math.nextafter(1, 0)),
}


def _tests(condition: Any) -> list[tuple[str, Any, Any]]:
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
    if is_fixed(condition):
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
        column, test = literal(reader, E.SumExpression([left, E.NegationExpression((right,))]), difference)
        (own, rest), (other_own, other_rest) = _divide(result, column), _divide(otherwise, column)

        def choice(a: Form, b: Form, column: int = column, test: int = test, operation: str = operation) -> Form:
            branches = (test, algebra.node_of(a), algebra.node_of(b))
            return Form.of(((column, algebra.graph.add(operation, branches)),))

        result = choice(own, other_own)
        if not (rest.is_constant and other_rest.is_constant):
            # What depends on other variables is switched by a product, and so must be defined on both sides.
            for branch in node.args[1:]:
                require_defined(branch, node.args[0] if column not in algebra.definitions else None)
            change = rest.add(other_rest, -1.0)
            result.add(other_rest).add(algebra.multiply(choice(Form(1.0), Form()), change))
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


def declared_range(expression: Any) -> tuple[float, float]:
    """The range of an expression under the declared bounds of its variables."""
    try:
        low, high = compute_bounds_on_expr(expression)
    except Exception:  # Pyomo's propagation raises several types for what it cannot bound
        low = high = None
    return -math.inf if low is None else low, math.inf if high is None else high


def partial_arguments(expression: Any) -> Iterator[tuple[Any, Any]]:
    """Each (term, argument) whose argument may, within the declared bounds, leave the term's domain."""
    stack, seen = [expression], set()
    while stack:
        node = stack.pop()
        if node.__class__ in native_types or id(node) in seen or not node.is_expression_type() or node.is_fixed():
            continue
        seen.add(id(node))
        if isinstance(node, E.Expr_ifExpression):  # its branches have had their own check
            stack.append(node.args[0])
            continue
        stack.extend(node.args)
        allowed: list[tuple[float, float]] = []
        argument, nonzero = node.args[0], [(-math.inf, -1e-300), (1e-300, math.inf)]
        if isinstance(node, E.DivisionExpression):
            argument, allowed = node.args[1], nonzero
        elif isinstance(node, E.PowExpression):
            exponent = value(node.args[1]) if is_fixed(node.args[1]) else -0.5
            whole = exponent == int(exponent)
            allowed = (nonzero if exponent < 0 else []) if whole else [_DOMAINS["log" if exponent < 0 else "sqrt"]]
        elif isinstance(node, E.UnaryFunctionExpression) and node.getname() in _DOMAINS:
            allowed = [_DOMAINS[node.getname()]]
        if allowed:
            low, high = declared_range(argument)
            if not any(first <= low and high <= last for first, last in allowed):
                yield node, argument


def require_defined(branch: Any, condition: Any) -> None:
    """Refuse a branch that may be undefined, unless it and the condition are functions of the same variable alone."""
    own = set() if condition is None else {id(v) for v in E.identify_variables(condition, include_fixed=False)}
    summands = branch.args if isinstance(branch, E.SumExpression) else (branch,)
    for summand in summands:
        if {id(v) for v in E.identify_variables(summand, include_fixed=False)} <= own:
            continue
        for term, argument in partial_arguments(summand):
            raise UnsupportedError(
                f"{term} stands in a branch of an Expr_if over several variables, and may be undefined where that "
                f"branch is not taken. Bound {argument} so that it is defined throughout, or write a disjunction"
            )
