"""What becomes of each row and term in the standard form.

A term that is concave where it stands stays in its row. Any other keeps its column y, and each side that the model
needs, y >= f(x) or y <= f(x), becomes rows of its own: one if that is concave already, and else one for each piece.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack

from pyomo_sepnc.arrays import Bools, Floats, Ints
from pyomo_sepnc.formulations.grid import GridOptions
from pyomo_sepnc.formulations.setting import Setting
from pyomo_sepnc.functions.curves import Curves
from pyomo_sepnc.functions.graph import X
from pyomo_sepnc.functions.shape import Shapes, prove_shapes
from pyomo_sepnc.methods.reverse_convex.form import Box
from pyomo_sepnc.methods.reverse_convex.grids import approximations
from pyomo_sepnc.methods.reverse_convex.pieces import Pieces, Target
from pyomo_sepnc.methods.reverse_convex.requirements import require_approximable, require_one_sided
from pyomo_sepnc.problem.problem import OBJECTIVE, Problem


class Hold(NamedTuple):
    """The rows that say side * y >= side * f(x) for one term. Without `pieces`, one exact row does."""

    term: int
    side: int
    pieces: Pieces | None


@dataclass(frozen=True)
class Inequalities:
    """The objective's nonlinear part and each finite side of a row, as matrix @ z <= limit over all columns.

    Each is `sign` times the row `origin`. `stays` marks the entries of the matrix whose term is concave there.
    """

    origin: Ints
    sign: Floats
    matrix: csr_array
    limit: Floats
    stays: Bools


@dataclass(frozen=True)
class Plan:
    """What becomes of each row and term. `shapes` holds the problem's functions and, last, the square."""

    problem: Problem
    box: Box
    shapes: Shapes
    inequalities: Inequalities
    kept: Bools  # the columns that remain variables
    holds: list[Hold]

    @property
    def is_exact(self) -> bool:
        return all(hold.pieces is None for hold in self.holds)


def plan(found: Setting, options: GridOptions, tick: Callable[[], None] = lambda: None) -> Plan:
    problem, x, y = found.problem, found.problem.term_input, found.problem.term_output
    is_computed = problem.level > 0
    lower = np.where(problem.is_argument, found.lower, np.where(is_computed, -np.inf, problem.lower))
    upper = np.where(problem.is_argument, found.upper, np.where(is_computed, np.inf, problem.upper))
    graph = problem.curves.graph
    curves = Curves(graph, [*problem.curves.roots, graph.power(X, 2)])
    shapes = prove_shapes(curves, np.r_[lower[x], -np.inf], np.r_[upper[x], np.inf], tick)
    np.maximum.at(lower, x, np.minimum(shapes.domain_low[:-1], upper[x]))
    np.minimum.at(upper, x, np.maximum(shapes.domain_high[:-1], lower[x]))

    rows = _inequalities(problem, shapes)
    pinned = problem.is_argument.copy()
    pinned[problem.matrix[np.flatnonzero(problem.row_lower == problem.row_upper)].indices] = True
    needs = {1: pinned & found.sides.under, -1: pinned & found.sides.over}
    for side, need in needs.items():
        need[rows.matrix.indices[~rows.stays & (side * rows.matrix.data > 0)]] = True
    kept = np.ones(problem.column_count, dtype=bool)
    kept[y] = (pinned | needs[1] | needs[-1])[y]

    wanted = [(int(term), side) for term in np.flatnonzero(kept[y]) for side in (1, -1) if needs[side][y[term]]]
    targets = [Target(shapes, term, side, lower[x[term]], upper[x[term]]) for term, side in wanted]
    inexact = [target for target in targets if not target.is_concave]
    require_approximable(problem, inexact, (lower, upper))
    require_one_sided(problem, [t.term for t in inexact if needs[-t.side][y[t.term]]], options.mode)
    pieces = iter(approximations(found, inexact, options, tick))
    holds = [Hold(target.term, target.side, None if target.is_concave else next(pieces)) for target in targets]
    return Plan(problem, (lower, upper), shapes, rows, kept, holds)


def _inequalities(problem: Problem, shapes: Shapes) -> Inequalities:
    may_add, may_subtract = np.zeros((2, problem.column_count), dtype=bool)
    may_add[problem.term_output], may_subtract[problem.term_output] = shapes.is_concave[:-1], shapes.is_convex[:-1]
    is_ranged = problem.row_lower != problem.row_upper
    capped, floored = (np.flatnonzero(is_ranged & np.isfinite(end)) for end in (problem.row_upper, problem.row_lower))
    is_term = np.bincount(problem.term_output, minlength=problem.column_count) > 0
    cost = csr_array((problem.cost * is_term)[None, :])
    matrix = vstack([cost, problem.matrix[capped], -problem.matrix[floored]], format="csr")
    return Inequalities(
        np.r_[OBJECTIVE, capped, floored],
        np.r_[np.ones(1 + len(capped)), -np.ones(len(floored))],
        matrix,
        np.r_[0.0, problem.row_upper[capped], -problem.row_lower[floored]],
        np.where(matrix.data > 0, may_add[matrix.indices], may_subtract[matrix.indices]),
    )
