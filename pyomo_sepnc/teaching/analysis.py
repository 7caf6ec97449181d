"""`analyze(model)`: what a model is made of, what stands in the way, and which methods apply."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from pyomo_sepnc.arrays import quiet
from pyomo_sepnc.errors import SepncError
from pyomo_sepnc.formulations.grid import Grid, GridOptions
from pyomo_sepnc.functions.cells import Cells
from pyomo_sepnc.functions.convexity import convexity_indices
from pyomo_sepnc.functions.shape import BENT, CONCAVE, CONVEX, LINEAR, Shapes
from pyomo_sepnc.functions.text import sum_text
from pyomo_sepnc.methods.bounding import bounded_survey
from pyomo_sepnc.methods.kkt.master import Master
from pyomo_sepnc.methods.kkt.splitting import split
from pyomo_sepnc.methods.kkt.terms import bends, prepared
from pyomo_sepnc.methods.preparation import prepare
from pyomo_sepnc.modeling.reader import check_model, read_model
from pyomo_sepnc.modeling.solve import METHODS
from pyomo_sepnc.problem.problem import OBJECTIVE, Problem
from pyomo_sepnc.problem.propagation import Infeasible
from pyomo_sepnc.problem.sides import needed_sides
from pyomo_sepnc.problem.survey import Survey, declared_box, shapes_on
from pyomo_sepnc.teaching.findings import Analysis, Piece, TermAnalysis

_KINDS = {CONVEX: "convex", CONCAVE: "concave", LINEAR: "linear"}
_NEEDS = {(True, False): "convex", (False, True): "concave", (True, True): "linear", (False, False): "any"}
_SPECK = 1e-3  # of a range: an undecided piece this narrow is reported as a point
_CONFLICT = "The bounds and constraints contradict each other, so the model is infeasible."


def analyze(model: Any) -> Analysis:
    """Report on a model without solving or changing it. Whatever would stop a method is listed, not raised.

    Raises:
        SepncError: Only if `model` is no concrete Pyomo model.
    """
    check_model(model)
    try:
        problem = read_model(model).problem
    except SepncError as error:
        return Analysis(model.name, obstacles=(str(error),), refusals=dict.fromkeys(METHODS, str(error)))
    found: Survey | None
    try:
        found, refusals = _examined(problem)
        obstacles = [refusals[name] for name in ("global", "delta") if name in refusals]
    except Infeasible:
        found, refusals, obstacles = _on_declared_box(problem), {}, [_CONFLICT]
    except SepncError as error:
        found, refusals, obstacles = _on_declared_box(problem), dict.fromkeys(METHODS, str(error)), [str(error)]
    return Analysis(
        name=model.name,
        variables=problem.variable_count,
        integers=int(problem.integer.sum()),
        constraints=problem.constraint_count,
        terms=() if found is None else tuple(_terms(found)),
        products=tuple(map(problem.describe, problem.product_output.tolist())),
        is_factored=bool(problem.product_count or len(problem.sum_column)),
        obstacles=tuple(dict.fromkeys(obstacles)),
        methods=tuple(name for name in METHODS if name not in refusals),
        refusals=refusals,
    )


def _attempt(step: Callable[[], Any]) -> Any:
    try:
        return step()
    except SepncError as error:
        return error


def _examined(problem: Problem) -> tuple[Survey, dict[str, str]]:
    """The survey on the ranges that grids span, and why each method that cannot start refuses, in its own words."""
    tight = bounded_survey(problem)
    setting = _attempt(partial(prepare, problem, definitions=True))
    is_prepared = not isinstance(setting, SepncError)
    grid = _attempt(partial(Grid, setting, GridOptions())) if is_prepared else setting
    reasons: dict[str, Any] = {name: grid for name in METHODS if isinstance(grid, SepncError)}
    reasons["kkt"] = _attempt(partial(_start_kkt, tight, setting if is_prepared else None))
    reasons["global"] = grid if "global" in reasons and _needs_a_grid(tight) else None
    if problem.integer.any():
        reasons["rber"] = reasons["reverse_convex"] = SepncError(
            "It takes no integer variables, disjunctions or SOS sets."
        )
    elif isinstance(grid, Grid) and _has_gaps(grid.sections):
        reasons["rber"] = SepncError("It cannot cross a jump, or a gap in the domain of a term.")
    refusals = {name: str(reasons[name]) for name in METHODS if reasons.get(name) is not None}
    return setting.source if is_prepared else tight, refusals


def _has_gaps(cells: Cells) -> bool:
    return bool(((np.diff(cells.owner) == 0) & (cells.high[:-1] < cells.low[1:])).any())


def _start_kkt(tight: Survey, known: Any) -> None:
    parts = split(tight, GridOptions(), (), None, True)

    def setting(problem: Problem) -> Any:
        is_known = (
            known and (problem.lower == tight.problem.lower).all() and (problem.upper == tight.problem.upper).all()
        )
        return known if is_known else prepare(problem, definitions=True)

    Master(prepared(parts.problem, tight, setting), parts, GridOptions())


@quiet
def _needs_a_grid(tight: Survey) -> bool:
    """Whether a product, or a term that tangents cannot serve, is unbounded on a side that the model needs."""
    problem, shapes, loose = tight.problem, tight.shapes, np.isinf(tight.upper - tight.lower)
    x, y = problem.term_input, problem.term_output
    under, over = tight.sides.under[y] & ~shapes.is_convex, tight.sides.over[y] & ~shapes.is_concave
    terms = (under & (loose[x] | np.isinf(tight.lower[y]))) | (over & (loose[x] | np.isinf(tight.upper[y])))
    return bool(terms.any() or loose[problem.product_left].any() or loose[problem.product_right].any())


def _on_declared_box(problem: Problem) -> Survey | None:
    try:
        lower, upper = declared_box(problem)
        shapes = shapes_on(problem, lower, upper)
    except (SepncError, Infeasible):
        return None
    return Survey(problem, lower, upper, shapes, needed_sides(problem, lower, upper, shapes))


def _uses(found: Survey) -> Iterator[tuple[int, int, float, bool, bool]]:
    """(row, term, multiple, under, over) for each use of a term. The sides are those of the multiple, as written."""
    problem, sides = found.problem, found.sides
    term_of = dict(zip(problem.term_output.tolist(), range(problem.term_count)))
    for column in problem.term_output[problem.cost[problem.term_output] != 0].tolist():
        yield OBJECTIVE, term_of[column], problem.sense * problem.cost[column], problem.sense > 0, problem.sense < 0
    entries = problem.matrix.tocoo()
    origin = np.r_[: problem.constraint_count, problem.origin[problem.sum_column]]
    chosen = np.isin(entries.col, problem.term_output)
    for row, column, weight in zip(*(part[chosen].tolist() for part in (entries.row, entries.col, entries.data))):
        under, over = math.isfinite(problem.row_upper[row]), math.isfinite(problem.row_lower[row])
        if problem.row_lower[row] == problem.row_upper[row]:  # it may only define a variable
            under, over = (sides.under[column], sides.over[column])[:: 1 if weight > 0 else -1]
        yield origin[row], term_of[column], weight, under, over
    for column in problem.term_output[problem.is_argument[problem.term_output]].tolist():
        yield problem.origin[column], term_of[column], 1.0, sides.under[column], sides.over[column]


def _terms(found: Survey) -> Iterator[TermAnalysis]:
    problem, shapes = found.problem, found.shapes
    indices, bend, pieces = convexity_indices(shapes), bends(shapes), _pieces(shapes)
    is_bounded = np.isfinite(shapes.domain_high - shapes.domain_low)
    for row, term, weight, under, over in _uses(found):
        x, sign, text = problem.term_input[term], 1 if weight > 0 else -1, problem.term_text(term)
        index = indices[term] if sign > 0 else 1 - indices[term]
        if math.isnan(index):
            deviation = 0.0 if bend[term] == 0 else float(under or over)
        else:
            deviation = under * (1 - index) + over * index
        yield TermAnalysis(
            text=text if weight == 1 else sum_text([(weight, f"({text})" if " " in text else text)]),
            place=problem.constraint_name(int(row)),
            argument=problem.column_text(x),
            lower=float(found.lower[x]),
            upper=float(found.upper[x]),
            shape=_KINDS.get(sign * bend[term], "discontinuous" if math.isnan(index) and is_bounded[term] else "mixed"),
            pieces=tuple(Piece(low, high, _KINDS.get(sign * kind, "undecided")) for low, high, kind in pieces[term]),
            easy_shape=_NEEDS[bool(under), bool(over)],
            convexity_index=None if math.isnan(index) else float(index),
            deviation=float(deviation),
        )


def _pieces(shapes: Shapes) -> list[list[Any]]:
    """[low, high, kind] for each function. Its neighbours share the speck that is undecided around an inflection."""
    found: list[list[Any]] = [[] for _ in range(len(shapes.curves))]
    columns = shapes.owner, shapes.low, shapes.high, np.minimum(shapes.kind, BENT)
    for owner, low, high, kind in zip(*(part.tolist() for part in columns)):
        if kind == BENT and found[owner] and found[owner][-1][2] == BENT:
            low = found[owner].pop()[0]
        found[owner].append([low, high, kind])
    for pieces in filter(None, found):
        speck = _SPECK * min(pieces[-1][1] - pieces[0][0], 1e3)
        for k in reversed(range(len(pieces))):
            low, high, kind = pieces[k]
            if kind == BENT and high - low < speck:
                del pieces[k]
                meeting = low if k == 0 else high if k == len(pieces) else (low + high) / 2
                for neighbour, end in ((k - 1, 1), (k, 0)):
                    if 0 <= neighbour < len(pieces):
                        pieces[neighbour][end] = meeting
    return found
