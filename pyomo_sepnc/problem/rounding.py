"""Rows that integrality implies: a load of whole lots cannot use the last fraction of a capacity."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array, vstack

from pyomo_sepnc.arrays import Floats, quiet
from pyomo_sepnc.problem.problem import Problem


@quiet
def with_rounded_rows(problem: Problem, lower: Floats, upper: Floats) -> Problem:
    """For each row of integers with a common divisor and one argument column, the row with that column at its bound.

    Its limit is rounded to a multiple of the divisor (Chvátal and Gomory).
    """
    matrix, count = problem.matrix, problem.row_count
    if not problem.integer.any() or not matrix.nnz:
        return problem
    row, column, a = np.repeat(np.arange(count), np.diff(matrix.indptr)), matrix.indices, matrix.data
    whole = problem.integer[column] & (a == np.round(a)) & (np.abs(a) < 1e12)
    divisor = np.zeros(count, dtype=np.int64)
    np.gcd.at(divisor, row[whole], a[whole].astype(np.int64))
    ends = np.sort(a * np.stack([lower, upper])[:, column], axis=0)[:, ~whole]
    least, most = (np.bincount(row[~whole], end, count) for end in ends)
    low, high = (problem.row_lower - most) / divisor, (problem.row_upper - least) / divisor
    floor, ceiling = np.ceil(low - 1e-6 * (1 + np.abs(low))), np.floor(high + 1e-6 * (1 + np.abs(high)))
    floor, ceiling = np.where(floor > low + 1e-3, floor, -np.inf), np.where(ceiling < high - 1e-3, ceiling, np.inf)
    fits = (np.bincount(row[~whole], minlength=count) == 1) & (np.bincount(row[whole], minlength=count) > 1)
    fits &= np.bincount(row, ~whole & problem.is_argument[column], count) == 1
    rows = np.flatnonzero(fits & (np.isfinite(floor) | np.isfinite(ceiling)))
    if not len(rows):
        return problem
    rounded = csr_array((a[whole] / divisor[row[whole]], (row[whole], column[whole])), shape=matrix.shape)[rows]
    return replace(
        problem,
        matrix=vstack([matrix, rounded], format="csr"),
        row_lower=np.r_[problem.row_lower, floor[rows]],
        row_upper=np.r_[problem.row_upper, ceiling[rows]],
        row_scale=np.r_[problem.row_scale, np.ones(len(rows))],
    )
