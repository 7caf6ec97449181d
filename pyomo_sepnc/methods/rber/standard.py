"""The first tableau: equalities over columns that are not negative, with one weight of each set in the basis."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from pyomo_sepnc.arrays import Floats, Ints
from pyomo_sepnc.methods.rber.weights import WeightedProgram

_CANCELLED = 1e-10  # a difference this much smaller than its parts is rounding error


def as_fraction(number: float) -> Fraction:
    """The simple fraction that a float was rounded from, or else its shortest decimal."""
    written = Fraction(repr(float(number)))
    simple = written.limit_denominator(100_000)
    return simple if abs(simple - written) <= 1e-14 * abs(written) else written


def subtract(table: Floats, part: Floats) -> Floats:
    """table - part, with exact zeros where floats cancel. The simplex can then compare floats and fractions alike."""
    difference = table - part
    if difference.dtype != object:
        difference[np.abs(difference) <= _CANCELLED * np.abs(part)] = 0.0
    return difference


class StandardForm:
    """`table` has the rows, then the cost row, then phase one's cost row. Its last column is the right-hand side.

    A variable is counted up from its lower bound, or down from its upper one (x'), or is split in two (x+, x-).
    """

    def __init__(self, weighted: WeightedProgram, names: Sequence[str], start: Ints, exact: bool) -> None:
        self._exact, program = exact, weighted.program
        has_lower, has_upper = np.isfinite(program.lower), np.isfinite(program.upper)
        is_free = ~has_lower & ~has_upper
        self._source = np.repeat(np.arange(len(names)), 1 + is_free)
        is_second = np.diff(self._source, prepend=-1) == 0
        self._sign = self.numbers(np.where((has_upper & ~has_lower)[self._source] | is_second, -1.0, 1.0))
        self._origin = self.numbers(np.where(has_lower, program.lower, np.where(has_upper, program.upper, 0.0)))
        self.names = [
            names[j] + ("-" if second else "+" if is_free[j] else "'" if self._origin[j] or not has_lower[j] else "")
            for j, second in zip(self._source.tolist(), is_second)
        ]
        rows, limits, senses = _one_sided_rows(weighted)
        data = self.numbers(np.vstack([rows, program.cost]))
        right = subtract(self.numbers(np.r_[limits, -program.offset]), data @ self._origin)
        table = np.column_stack([data[:, self._source] * self._sign, right])
        totals = len(limits) - weighted.set_count + np.arange(weighted.set_count)
        for row, column in zip(totals, start):
            others = np.setdiff1d(np.flatnonzero(table[:, column]), row)
            table[others] = subtract(table[others], np.outer(table[others, column], table[row]))
        self.basis = np.zeros(len(limits), dtype=int)
        self.basis[totals] = start
        self.table = self._with_slacks_and_artificials(table, senses, len(limits) - len(totals))

    def _with_slacks_and_artificials(self, table: Floats, senses: Ints, count: int) -> Floats:
        """Each of the first `count` rows gets its slack as its basic column if that is feasible, else an artificial."""
        slack_rows, right = np.flatnonzero(senses), table[:count, -1]
        flipped = np.flatnonzero((right < 0) | ((right == 0) & (senses[:count] < 0)))
        signs = np.ones(count, dtype=int)
        signs[flipped], table[flipped] = -1, -table[flipped]
        lacking = np.flatnonzero(signs * senses[:count] <= 0)
        rows = np.r_[slack_rows, lacking]
        added = np.zeros((len(table), len(rows)))
        added[rows, np.arange(len(rows))] = np.r_[signs[slack_rows] * senses[slack_rows], np.ones(len(lacking))]
        self.basis[slack_rows] = len(self.names) + np.arange(len(slack_rows))
        self.names += _numbered("s", len(slack_rows), self.names)
        self.first_artificial = len(self.names)
        self.basis[lacking] = len(self.names) + np.arange(len(lacking))
        self.names += _numbered("a", len(lacking), self.names)
        table = np.column_stack([table[:, :-1], self.numbers(added), table[:, -1]])
        shortfall = self.numbers(np.zeros(table.shape[1]))
        shortfall[self.basis[lacking]] += 1
        for row in lacking:
            shortfall = subtract(shortfall, table[row])
        return np.vstack([table, shortfall])

    def numbers(self, values: Floats) -> Floats:
        """Floats, in the arithmetic of this tableau."""
        if not self._exact:
            return np.array(values, dtype=float)
        distinct, position = np.unique(values, return_inverse=True)
        return np.array([as_fraction(value) for value in distinct], dtype=object)[position].reshape(values.shape)

    def point(self) -> Any:
        """The basic solution, in the columns of the weighted program."""
        point, rows = self._origin.copy(), np.flatnonzero(self.basis < len(self._source))
        np.add.at(point, self._source[self.basis[rows]], self._sign[self.basis[rows]] * self.table[rows, -1])
        return point


def _one_sided_rows(weighted: WeightedProgram) -> tuple[Floats, Floats, Ints]:
    """Rows, limits, and 1 for <=, -1 for >= or 0 for ==. A variable with two bounds adds a row before the totals."""
    program, matrix = weighted.program, weighted.program.matrix.toarray()
    boxed = np.flatnonzero(np.isfinite(program.lower) & np.isfinite(program.upper))
    boxed = boxed[(boxed >= weighted.weight_count) | (program.upper[boxed] < 1)]
    position = len(matrix) - weighted.set_count
    matrix = np.insert(matrix, position, boxed[:, None] == np.arange(matrix.shape[1]), axis=0)
    lower = np.insert(program.row_lower, position, np.full(len(boxed), -np.inf))
    limits = np.column_stack([lower, np.insert(program.row_upper, position, program.upper[boxed])])
    is_equality = limits[:, 0] == limits[:, 1]
    row, end = np.nonzero(np.isfinite(limits) & np.column_stack([~is_equality, np.ones(len(limits), dtype=bool)]))
    return matrix[row], limits[row, end], np.where(is_equality[row], 0, 2 * end - 1)


def _numbered(stem: str, count: int, taken: Sequence[str]) -> list[str]:
    names = [f"{stem}{k + 1}" for k in range(count)]
    return names if set(names).isdisjoint(taken) else _numbered(f"_{stem}", count, taken)
