"""Pyomo expressions as Forms."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

from pyomo.common.numeric_types import native_types
from pyomo.core import expr as E
from pyomo.core.expr import numeric_expr, value

from pyomo_sepnc.errors import LimitError, ModelError, UnsupportedError
from pyomo_sepnc.limits import MAX_DEPTH
from pyomo_sepnc.modeling import conditions
from pyomo_sepnc.problem.algebra import Algebra
from pyomo_sepnc.problem.forms import Form

_FUNCTIONS = frozenset(
    "exp log log10 sqrt abs floor ceil sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh".split()  # noqa: SIM905
)


class ExpressionReader:
    """Walks without recursion, and reads a subexpression that is met again only once.

    Errors leave out the component's name, which the caller adds.
    """

    def __init__(self, algebra: Algebra, column_of: Callable[[Any], int], tick: Callable[[], None]) -> None:
        self.algebra, self.column_of, self._tick = algebra, column_of, tick
        self._read: dict[int, tuple[Any, Form]] = {}  # holds the node too, so that its id is not used again
        self._handlers: dict[type, Callable[[ExpressionReader, Any, list[Form]], Form]] = {}
        self._steps = 0

    def __call__(self, root: Any) -> Form:
        """The result may be shared, so it must not be changed."""
        form = self._leaf(root)
        stack: list[tuple[Any, Sequence[Any], list[Form]]] = (
            [] if form is not None else [(root, self._children(root), [])]
        )
        while stack:
            node, children, forms = stack[-1]
            while len(forms) < len(children):
                child = children[len(forms)]
                if (form := self._leaf(child)) is None:
                    stack.append((child, self._children(child), []))
                    if len(stack) > MAX_DEPTH:
                        raise LimitError(f"it is nested more than {MAX_DEPTH:,} levels deep, which is the limit")
                    break
                forms.append(form)
            else:
                stack.pop()
                form = self._handler(node)(self, node, forms)
                self._read[id(node)] = node, form
                if stack:
                    stack[-1][2].append(form)
                self._steps += 1
                if not self._steps % 1024:
                    self._tick()
        assert form is not None
        return form

    def _leaf(self, node: Any) -> Form | None:
        """The form of a node that needs no walk."""
        kind = node.__class__
        if kind in native_types:
            return Form(node if kind is float else number(node))
        if kind is E.LinearExpression:
            return self._linear(node.args)
        if kind is E.MonomialTermExpression:
            return self._linear((node,))
        if not node.is_expression_type():
            return self._linear((node,))
        known = self._read.get(id(node))
        return None if known is None else known[1]

    def _linear(self, summands: Sequence[Any]) -> Form:
        form = Form()
        for summand in summands:
            weight = 1.0
            if summand.__class__ is E.MonomialTermExpression:
                weight, summand = summand.args
                weight = weight if weight.__class__ is float else number(weight)
            if summand.__class__ in native_types or not summand.is_variable_type() or summand.fixed:
                form.constant += weight * number(summand)
            else:
                form.add_linear(self.column_of(summand), weight)
        return form

    def _children(self, node: Any) -> Sequence[Any]:
        if isinstance(node, E.Expr_ifExpression):
            return conditions.operands(node)
        if isinstance(node, E.ExternalFunctionExpression):
            return ()
        if node.is_named_expression_type() and node.expr is None:
            raise ModelError(f"the expression '{node.name}' is empty. Give it a value")
        return node.args

    def _handler(self, node: Any) -> Callable[[ExpressionReader, Any, list[Form]], Form]:
        kind = node.__class__
        if kind not in self._handlers:
            found = (rule for base, rule in _RULES if isinstance(node, base))
            self._handlers[kind] = _named if node.is_named_expression_type() else next(found, _opaque)
        return self._handlers[kind]


def number(item: Any) -> float:
    """The value of a number, a parameter, a fixed variable or an expression of these."""
    try:
        found = item if item.__class__ in native_types else value(item, exception=False)
        if found is None:
            raise ModelError(f"'{item}' has no value. Give it one")
        result = float(found)
    except (TypeError, ValueError, ArithmeticError) as error:
        raise ModelError(f"'{item}' is not a real number ({error}). Correct the data") from None
    if math.isnan(result):
        raise ModelError(
            f"'{item}' is NaN. Correct the data" if item is not found else "it holds NaN. Correct the data"
        )
    return result


def _constant(node: Any, forms: list[Form]) -> Form:
    try:
        return Form(float(node._apply_operation([form.constant for form in forms])))
    except (TypeError, ValueError, ArithmeticError) as error:
        raise ModelError(f"{node} is undefined for the given data ({error}). Correct the data") from None


def _named(_reader: ExpressionReader, _node: Any, forms: list[Form]) -> Form:
    return forms[0]


def _sum(_reader: ExpressionReader, _node: Any, forms: list[Form]) -> Form:
    total = Form()
    for form in forms:
        total.add(form)
    return total


def _negation(_reader: ExpressionReader, _node: Any, forms: list[Form]) -> Form:
    return forms[0].scaled(-1.0)


def _product(reader: ExpressionReader, _node: Any, forms: list[Form]) -> Form:
    return reader.algebra.multiply(*forms)


def _division(reader: ExpressionReader, node: Any, forms: list[Form]) -> Form:
    top, bottom = forms
    if not bottom.is_constant:
        return reader.algebra.multiply(top, reader.algebra.power(bottom, -1))
    if not bottom.constant:
        raise ModelError(f"the denominator {node.args[1]} is zero. Correct the data")
    return _constant(node, forms) if top.is_constant else top.scaled(1 / bottom.constant)


def _power(reader: ExpressionReader, node: Any, forms: list[Form]) -> Form:
    (base, exponent), algebra = forms, reader.algebra
    if exponent.is_constant:
        if not math.isfinite(exponent.constant):
            raise ModelError(f"the exponent in {node} is not a finite number. Correct the data")
        return _constant(node, forms) if base.is_constant else algebra.power(base, exponent.constant)
    if base.is_constant and base.constant == 1:
        return base
    # a**b = exp(b log a), but Python also gives a negative base its whole powers.
    if base.constant <= 0 if base.is_constant else conditions.declared_range(node.args[0])[0] < 0:
        raise UnsupportedError(f"{node} has a variable exponent, so its base needs a bound that keeps it positive")
    power = algebra.multiply(
        exponent, Form(math.log(base.constant)) if base.is_constant else algebra.apply("log", base)
    )
    return algebra.apply("exp", power)


def _function(reader: ExpressionReader, node: Any, forms: list[Form]) -> Form:
    name = node.getname()
    if forms[0].is_constant:
        return _constant(node, forms)
    if name not in _FUNCTIONS:
        return _opaque(reader, node, forms)
    if name in ("floor", "ceil"):
        column, argument = conditions.literal(reader, node.args[0], forms[0])
        return Form.of(((column, reader.algebra.graph.add(name, (argument,))),))
    return reader.algebra.apply(name, forms[0])


def _extreme(reader: ExpressionReader, node: Any, forms: list[Form]) -> Form:
    """max(a, b) = (a + b + |a - b|) / 2, and min likewise."""
    sign, best = 0.5 if isinstance(node, numeric_expr.MaxExpression) else -0.5, forms[0]
    for form in forms[1:]:
        difference = best.scaled(1.0).add(form, -1.0)
        spread = Form(abs(difference.constant)) if difference.is_constant else reader.algebra.apply("abs", difference)
        best = best.scaled(0.5).add(form, 0.5).add(spread, sign)
    return best


def _opaque(_reader: ExpressionReader, node: Any, _forms: list[Form]) -> Form:
    if node.is_fixed():
        return Form(number(node))
    kind = "the external function" if isinstance(node, E.ExternalFunctionExpression) else "the term"
    raise UnsupportedError(
        f"{kind} {node} is a black box, of which nothing can be proven. Write it with + - * / **, abs, Expr_if and "
        "Pyomo's intrinsic functions, or tabulate it"
    )


_RULES: list[tuple[Any, Callable[[ExpressionReader, Any, list[Form]], Form]]] = [
    (E.SumExpression, _sum),
    (E.NegationExpression, _negation),
    (E.ProductExpression, _product),
    (E.DivisionExpression, _division),
    (E.PowExpression, _power),
    (E.UnaryFunctionExpression, _function),
    (E.Expr_ifExpression, conditions.read_conditional),
    ((numeric_expr.MaxExpression, numeric_expr.MinExpression), _extreme),
]
