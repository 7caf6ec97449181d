"""Cells of a grid that all functions of one variable share, and the errors of lines on them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyomo_sepnc.arrays import EPSILON, Bools, Floats, Ints, expand, group_max, group_min, pair_keys, quiet
from pyomo_sepnc.functions.curves import Curves
from pyomo_sepnc.functions.extrema import lowest
from pyomo_sepnc.functions.shape import Shapes

_NOISE = 128 * EPSILON  # an error this small, beside the numbers that it is the difference of, is none


def flushed(values: Floats, size: Floats) -> Floats:
    """Zero for what is only the rounding of numbers of this size. A coefficient of 1e-17 ruins a solver's scaling."""
    return np.where(np.abs(values) <= 8 * EPSILON * size + 1e-100, 0.0, values)


@quiet
def clean_values(curves: Curves, which: Ints, x: Floats) -> Floats:
    """Values in which sin(π) is 0, and so is the far tail of a sigmoid. x has one entry or one row for each."""
    values, slopes, _ = curves.jets(which, x)
    drift = np.minimum(np.nan_to_num(np.abs(x * slopes), posinf=0), 1e3 * np.maximum(np.abs(x), 1))
    owner = which.reshape(-1, *[1] * (x.ndim - 1)) + np.zeros(x.shape, dtype=int)
    size = group_max(np.abs(values).ravel(), owner.ravel(), len(curves))[owner]
    return flushed(values, drift + 64 * np.fmin(size, 1))


@dataclass(frozen=True)
class Cells:
    """Closed intervals sorted by owner and position. Neighbours share an end, except across a jump or a hole."""

    owner: Ints
    low: Floats
    high: Floats

    def __len__(self) -> int:
        return len(self.owner)

    def __getitem__(self, chosen: Ints | Bools) -> Cells:
        return Cells(self.owner[chosen], self.low[chosen], self.high[chosen])

    @classmethod
    def merged(cls, *parts: Cells) -> Cells:
        owner, low, high = map(np.concatenate, zip(*((part.owner, part.low, part.high) for part in parts)))
        return cls(owner, low, high)[np.lexsort((low, owner))]

    @property
    def holds_no_integer(self) -> Bools:
        """Cells without an integer between their ends."""
        return np.floor(self.low) + 1 >= self.high

    def split(self, owner: Ints, x: Floats, thin: bool = False) -> Cells:
        """Cut at the points that lie inside a cell. `thin` leaves out those that nearly coincide with another."""
        if not len(self) or not len(x):
            return self
        keys = np.unique(pair_keys(owner, x)[np.isfinite(x)])
        owner, x = keys.real.astype(int), keys.imag
        cell = np.maximum(np.searchsorted(pair_keys(self.owner, self.low), keys) - 1, 0)
        low, high = self.low[cell], self.high[cell]
        if not thin:  # the centre of a symmetric range
            x = keys.imag = np.where(np.abs(x) < 1e-12 * np.minimum(-low, high), 0.0, x)
        apart = 1e-9 * np.abs(x) + 1e-14 * (high - low) if thin else np.zeros(len(x))
        keep = (self.owner[cell] == owner) & (x - low > apart) & (high - x > apart)
        keep[1:] &= (cell[1:] != cell[:-1]) | (np.diff(x) > apart[1:])
        starts, ends = (np.sort(np.r_[pair_keys(self.owner, end), keys[keep]]) for end in (self.low, self.high))
        return Cells(starts.real.astype(int), starts.imag.copy(), ends.imag.copy())

    def dividers(self, parts: Ints) -> tuple[Ints, Floats]:
        """(owner, x) of the points that cut each cell into equal parts."""
        cell, rank = expand(np.ones(len(self), dtype=int), np.maximum(parts - 1, 0))
        x = self.low[cell] + (self.high - self.low)[cell] * rank / parts[cell]
        return self.owner[cell], flushed(x, np.abs(self.low[cell]))


class Bundle:
    """Function t of `shapes` depends on variable `owner[t]`, which takes only integers if it is `whole`."""

    def __init__(self, shapes: Shapes, owner: Ints, whole: Bools) -> None:
        self.shapes, self.owner, self.whole = shapes, owner, whole
        self._order, self._counts = np.argsort(owner, kind="stable"), np.bincount(owner, minlength=len(whole))
        self._first = np.cumsum(self._counts) - self._counts

    def __len__(self) -> int:
        return len(self.whole)

    def pairs(self, owner: Ints) -> tuple[Ints, Ints]:
        """(k, function) for each function of each variable owner[k]."""
        position, member = expand(self._first[owner], self._counts[owner])
        return position, self._order[member]

    def chord_errors(self, cells: Cells) -> tuple[Ints, Ints, Floats, Floats]:
        """(cell, function, errors, where) for each function on each cell, as `line_errors` gives them."""
        cell, which = self.pairs(cells.owner)
        return cell, which, *chord_errors(self.shapes, which, cells.low[cell], cells.high[cell])

    @quiet
    def ranges(self, cells: Cells) -> tuple[Floats, Floats]:
        """Proven bounds on each function over its variable's cells. They are not finite at a pole."""
        cell, which = self.pairs(cells.owner)
        low, high, count = cells.low[cell], cells.high[cell], len(self.owner)
        ends, unit = (
            self.shapes.curves.values(which, np.c_[low, high]),
            (self.whole[cells.owner] & cells.holds_no_integer)[cell],
        )
        found = []
        for side in (1.0, -1.0):
            least = lowest(self.shapes, which, np.full(len(which), side), np.zeros(len(which)), low, high)[0]
            least = np.minimum(np.where(unit, np.inf, least), (side * ends).min(axis=1))
            found.append(np.where(np.isfinite(least), least, -np.inf))
        return group_min(found[0], which, count), group_max(-found[1], which, count)


@quiet
def line_errors(shapes: Shapes, which: Ints, ends: Floats, heights: Floats) -> tuple[Floats, Floats]:
    """Proven bounds on how far f falls below, and rises above, the line through two points; and where it does.

    All arrays but `which` have two rows: left and right in the arguments, below and above in the results.
    """
    (low, high), (left, right) = ends, heights
    slope = np.where(high > low, (right - left) / (high - low), 0.0)
    side = np.repeat([1.0, -1.0], len(which))
    least, where = lowest(shapes, np.tile(which, 2), side, side * np.tile(slope, 2), np.tile(low, 2), np.tile(high, 2))
    error = (side * np.tile(left - slope * low, 2) - least).reshape(2, -1)
    # Rounding x moves the line, but cannot excuse a real share of its rise, as on a very thin cell beside a pole.
    drift = np.fmin(_NOISE * np.abs(slope) * np.abs(ends).sum(axis=0), 1e-3 * np.abs(right - left) + 1e-9)
    noise = _NOISE * np.abs(heights).sum(axis=0) + drift + 1e-30
    return np.where(np.isnan(error), np.inf, np.where(error > noise, error, 0.0)), where.reshape(2, -1)


def chord_errors(shapes: Shapes, which: Ints, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """The `line_errors` of each function's own chord."""
    ends = np.stack([low, high])
    return line_errors(shapes, which, ends, shapes.curves.values(which, ends.T).T)
