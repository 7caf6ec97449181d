"""Ranges of Forms, and Forms made safe for a branch or a disjunct that may not be taken.

In a Problem every function must be defined at every feasible point. So a function that might not be gets a stand-in
for its argument, which equals the argument where the branch is taken and rests at a harmless point elsewhere.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from pyomo_sepnc.arrays import quiet
from pyomo_sepnc.errors import UnsupportedError
from pyomo_sepnc.functions import intervals as iv
from pyomo_sepnc.functions.curves import Curves
from pyomo_sepnc.functions.enclosure import EDGE, UNDEFINED, enclose
from pyomo_sepnc.functions.graph import CONDITIONS, Node, X
from pyomo_sepnc.functions.landmarks import natural_domain
from pyomo_sepnc.functions.primitives import PRIMITIVES
from pyomo_sepnc.problem.algebra import Algebra
from pyomo_sepnc.problem.forms import Form

_FAR = 1e12  # stands for a missing bound
_STEEP = 1e6  # a function that outgrows this multiple of x² would need a useless big-M
_MAGNITUDES = np.r_[1.0, 0.5, 2.0, 10.0 ** np.linspace(-9, 9, 289)]
_ONLY = np.zeros(1, dtype=int)


@quiet
def form_range(algebra: Algebra, form: Form) -> tuple[float, float]:
    """An enclosure under the declared bounds, where the form is defined. It is exact for x + c."""
    low = high = form.constant
    for monomial, coefficient in form.summands():
        part = None
        for column, node in monomial:
            ends = tuple(np.array([end]) for end in column_range(algebra, column))
            ends = ends if node == X else Curves(algebra.graph, [node]).ranges(_ONLY, *ends)
            part = ends if part is None else iv.multiply(part, ends)  # type: ignore[arg-type]
        assert part is not None
        least, most = sorted(coefficient * float(end[0]) for end in part)
        low, high = low + least, high + most
    return -math.inf if math.isnan(low) else low, math.inf if math.isnan(high) else high


def column_range(algebra: Algebra, column: int) -> tuple[float, float]:
    if column not in algebra.bounds:
        algebra.bounds[column] = form_range(algebra, algebra.definitions[column])
    return algebra.bounds[column]


class Shield:
    """Rewrites the forms of one branch. `stand_in(column, rest)` makes the column that replaces an argument."""

    def __init__(self, algebra: Algebra, stand_in: Callable[[int, float], int]) -> None:
        self._algebra, self._stand_in = algebra, stand_in
        self._auxiliaries: dict[int, int] = {}
        self._stand_ins: dict[tuple[int, float], int] = {}

    def __call__(self, form: Form) -> Form:
        """The form itself if it is safe as it is."""
        nodes: dict[int, list[int]] = {column: [] for column in form.linear}
        for monomial in form.nonlinear:
            for column, node in monomial:
                nodes.setdefault(column, []).append(node)
        renamed = {column: self._argument(column, functions) for column, functions in nodes.items()}
        if all(old == new for old, new in renamed.items()):
            return form
        result = Form(form.constant)
        for monomial, coefficient in form.summands():
            result.add(Form.of(tuple(sorted((renamed[column], node) for column, node in monomial))), coefficient)
        return result

    def _argument(self, column: int, nodes: list[int]) -> int:
        algebra = self._algebra
        if column in algebra.definitions:
            if column not in self._auxiliaries:
                safe = self(algebra.definitions[column])
                self._auxiliaries[column] = column if safe is algebra.definitions[column] else algebra.define(safe)
            column = self._auxiliaries[column]
        risky = [node for node in nodes if any(_is_risky(algebra.graph[k]) for k in algebra.graph.below(node))]
        if not risky:
            return column
        curves, (low, high) = Curves(algebra.graph, risky), np.clip(column_range(algebra, column), -_FAR, _FAR)
        if _are_tame(curves, low, high):
            return column
        key = column, _resting_point(curves, low, high)
        if key not in self._stand_ins:
            self._stand_ins[key] = self._stand_in(*key)
        return self._stand_ins[key]


def _is_risky(node: Node) -> bool:
    if node.operation == "integer_power":
        return node.constants[0] < 0
    is_partial = node.operation in PRIMITIVES and PRIMITIVES[node.operation].domain[0] > -math.inf
    return is_partial or node.operation in ("tan", "exp", "sinh", "cosh")


@quiet
def _are_tame(curves: Curves, low: float, high: float) -> bool:
    for family in curves.families:
        ones = np.ones(len(family.members))
        found = enclose(family.program, family.table, low * ones, high * ones)
        hidden = any(step.operation in CONDITIONS for step in family.program)  # a jump masks its branches' hazards
        moderate = np.all(np.abs(found.value) <= _STEEP * max(1.0, -low, high) ** 2)
        if hidden or not moderate or np.any(found.hazards & (EDGE | UNDEFINED)):
            return False
    return True


@quiet
def _resting_point(curves: Curves, low: float, high: float) -> float:
    """A point where all the functions are defined; if possible within the range, with a moderate value and slope."""
    edges = np.concatenate([np.ravel(natural_domain(family.program, family.table)) for family in curves.families])
    edges = edges[np.isfinite(edges)]
    x = np.r_[0.0, _MAGNITUDES, -_MAGNITUDES, np.linspace(low, high, 65), edges + 1, edges - 1, edges]
    x = np.r_[x, (edges[:, None] + edges).ravel() / 2]
    value, slope, _ = np.abs(curves.jets(np.arange(len(curves)), np.tile(x, (len(curves), 1)))).max(axis=1)
    defined = np.isfinite(value)
    if not defined.any():
        raise UnsupportedError(f"no point was found at which {curves.text(0)} is defined. Check that term")
    best = np.lexsort((~(slope < 1e3), (x < low) | (x > high), value > 1e3, ~defined))[0]
    return float(x[best])
