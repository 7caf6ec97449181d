"""Recognise a separable objective over a few linear rows."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyomo_sepnc.arrays import Bools, Floats, Ints
from pyomo_sepnc.functions.shape import Shapes
from pyomo_sepnc.methods.envelope.estimators import FEW_VALUES
from pyomo_sepnc.problem.survey import Survey

MOST_ROWS = 24


@dataclass(frozen=True)
class Allocation:
    """min offset + Σ (slope[j] x[j] + weight[j] curves[term[j]](x[j])) over row_lower <= matrix x <= row_upper.

    x[j] is the Problem's column `columns[j]`, and has finite bounds. `term[j]` is -1 where it has no term.
    """

    shapes: Shapes
    columns: Ints
    lower: Floats
    upper: Floats
    integer: Bools
    slope: Floats
    term: Ints
    weight: Floats
    offset: float
    matrix: Floats
    row_lower: Floats
    row_upper: Floats

    def costs(self, which: Ints, x: Floats) -> Floats:
        total, curved = self.slope[which] * x, np.flatnonzero(self.term[which] >= 0)
        total[curved] += self.weight[which[curved]] * self.shapes.curves.values(self.term[which[curved]], x[curved])
        return total

    @property
    def is_convex(self) -> bool:
        term, weight = self.term[self.term >= 0], self.weight[self.term >= 0]
        return bool(np.where(weight > 0, self.shapes.is_convex[term], self.shapes.is_concave[term]).all())

    def row_value(self, duals: Floats) -> float:
        """The rows' part of the Lagrangian."""
        return float(duals @ np.where(duals > 0, self.row_lower, self.row_upper))


def as_allocation(found: Survey) -> Allocation | None:
    problem = found.problem
    if problem.product_count or len(problem.sum_row) or not problem.term_count:
        return None
    cost, offset, rows, folded = _fold_objective_rows(found)
    rows = rows[np.diff(problem.matrix.indptr)[rows] > 1]  # a row of one entry is already a bound
    if len(rows) > MOST_ROWS:
        return None
    pairs = problem.matrix.indptr[rows[np.diff(problem.matrix.indptr)[rows] == 2]]
    if len(rows) > 3 and problem.integer[problem.matrix.indices[np.r_[pairs, pairs + 1]]].any():
        return None  # on/off rows need a MILP solver's cuts
    in_rows = np.zeros(problem.column_count, dtype=bool)
    in_rows[problem.matrix[np.setdiff1d(np.arange(problem.row_count), folded[1])].indices] = True
    columns = np.setdiff1d(np.flatnonzero(problem.level == 0), folded[0])
    lower, upper, integer = found.lower[columns], found.upper[columns], problem.integer[columns]
    if (
        in_rows[problem.term_output].any()
        or len(np.unique(problem.term_input)) < problem.term_count
        or not (np.abs(np.r_[lower, upper]) < 1e15).all()
        or (upper - lower)[integer].max(initial=0) >= FEW_VALUES
    ):
        return None
    term, weight = np.full(problem.column_count, -1), np.zeros(problem.column_count)
    term[problem.term_input], weight[problem.term_input] = np.arange(problem.term_count), cost[problem.term_output]
    if not weight[problem.term_input].all():
        return None
    matrix = problem.matrix[rows][:, columns].toarray()
    ends = matrix * lower, matrix * upper
    least, most = np.minimum(*ends).sum(axis=1), np.maximum(*ends).sum(axis=1)
    margin = 1e-9 * np.maximum(np.abs(ends[0]), np.abs(ends[1])).sum(axis=1) + 1e-9
    row_lower, row_upper = (
        np.maximum(problem.row_lower[rows], least - margin),
        np.minimum(problem.row_upper[rows], most + margin),
    )
    if (row_lower > row_upper).any():
        return None
    parts = cost[columns], term[columns], weight[columns], offset, matrix, row_lower, row_upper
    return Allocation(found.shapes, columns, lower, upper, integer, *parts)


def _fold_objective_rows(found: Survey) -> tuple[Floats, float, Ints, tuple[Ints, Ints]]:
    """Substitute each free column, like `cost` in cost >= f(x), that the objective presses against its only row.

    Returns the new cost and offset, the other rows, and the folded columns with their rows.
    """
    problem, by_column = found.problem, found.problem.transposed
    free = np.isinf(problem.lower) & np.isinf(problem.upper) & (problem.level == 0) & ~problem.is_argument
    columns = np.flatnonzero(free & ~problem.integer & (np.diff(by_column.indptr) == 1) & (problem.cost != 0))
    rows, first = np.unique(by_column.indices[by_column.indptr[columns]], return_index=True)
    columns = columns[first]
    duals = problem.cost[columns] / by_column.data[by_column.indptr[columns]]
    limits = np.where(duals > 0, problem.row_lower[rows], problem.row_upper[rows])
    columns, rows, duals, limits = (part[np.isfinite(limits)] for part in (columns, rows, duals, limits))
    cost = problem.cost - problem.matrix[rows].T @ duals
    return (
        cost,
        problem.offset + float(duals @ limits),
        np.setdiff1d(np.arange(problem.row_count), rows),
        (columns, rows),
    )


def twins(model: Allocation) -> Ints:
    """A label that interchangeable variables share. Some optimum has each such group in increasing order."""
    roots = np.array([*model.shapes.curves.roots, -1])[model.term]
    traits = np.c_[roots, model.weight, model.slope, model.lower, model.upper, model.integer, model.matrix.T]
    return np.unique(traits + 0.0, axis=0, return_inverse=True)[1].ravel()
