"""Proven minima of tilted functions on bounded ranges, and the errors of chords."""

from __future__ import annotations

import numpy as np

from pyomo_sepnc.arrays import Floats, Ints, group_argmin, group_min, quiet
from pyomo_sepnc.functions.outline import ROUNDING
from pyomo_sepnc.functions.shape import BENT, BOX, Shapes


class TiltedMinima:
    """min of side * f(x) - slope * x over fixed bounded ranges, for one array of slopes after another."""

    @quiet
    def __init__(self, shapes: Shapes, which: Ints, side: Floats, low: Floats, high: Floats) -> None:
        self._shapes, self._count = shapes, len(which)
        self._owner, self._piece, left, right = shapes.overlapping(which, low, high)
        self._sign, self._ends = side[self._owner], np.stack([left, right])
        piece, sign, kind = self._piece, self._sign, shapes.kind[self._piece]
        value, slope, _ = sign * shapes.jets(piece, self._ends.T).transpose(0, 2, 1)
        floor = np.where(sign > 0, shapes.value[piece, 0], -shapes.value[piece, 1])
        self._convex = np.flatnonzero((kind == sign) & (left < right))
        self._heights = np.where(np.isfinite(value) & (kind != BOX), value, floor)
        self._heights[:, self._convex] = np.where(np.isfinite(value), value, np.inf)[:, self._convex]
        most = np.maximum(np.where(sign > 0, shapes.bend[piece, 1], -shapes.bend[piece, 0]), 0)
        self._heights -= np.where(kind == BENT, most * (right - left) ** 2 / 8, 0)
        known = (np.isfinite(value) & np.isfinite(slope))[:, self._convex]
        self._end_slopes = np.where(known, slope[:, self._convex], np.array([[-np.inf], [np.inf]]))
        self._guess = self._ends[:, self._convex].mean(axis=0)

    @quiet
    def __call__(self, slope: Floats) -> tuple[Floats, Floats]:
        """A lower bound on each minimum (inf if f is defined nowhere in the range), and a point that attains it."""
        if not len(self._owner):
            return np.full(self._count, np.inf), np.full(self._count, np.nan)
        tilt = slope[self._owner]
        at_ends = self._heights - tilt * self._ends
        least, x = at_ends.min(axis=0), np.where(at_ends[0] <= at_ends[1], *self._ends)
        inside = (self._end_slopes[0] < tilt[self._convex]) & (tilt[self._convex] < self._end_slopes[1])
        rows = self._convex[inside]
        least[rows], x[rows] = self._descend(rows, tilt[rows], self._guess[inside])
        self._guess[inside] = x[rows]
        least = np.where(np.isfinite(least), least - ROUNDING * (np.abs(least) + 2 * np.abs(tilt * x)), least)
        return group_min(least, self._owner, self._count), x[group_argmin(least, self._owner, self._count)]

    def _descend(self, rows: Ints, tilt: Floats, x: Floats) -> tuple[Floats, Floats]:
        """Newton's method inside a bracket. The tangent at each iterate bounds the minimum over the bracket."""
        bound, where, live = np.full(len(rows), -np.inf), x.copy(), np.arange(len(rows))
        low, high = self._ends[:, rows]
        for iteration in range(200):
            if not len(live):
                break
            value, slope, bend = self._sign[rows[live]] * self._shapes.jets(self._piece[rows[live]], x)
            size = np.abs(value) + np.abs(tilt * x)
            value, slope = value - tilt * x, slope - tilt
            low, high = np.where(slope < 0, x, low), np.where(slope > 0, x, high)
            doubt = np.abs(slope) * (high - low)
            bound[live], where[live] = np.fmax(bound[live], value - doubt - ROUNDING * (size + doubt)), x
            step = x - slope / bend
            newton = (step > low) & (step < high) & (iteration % 8 < 7)
            following = np.where(newton, step, (low + high) / 2)
            going = ~((doubt <= 1e-12 * size) & np.isfinite(doubt)) & (following != x) & ~((step == x) & (bend < 1e300))
            live, x, low, high, tilt = live[going], following[going], low[going], high[going], tilt[going]
        return bound, where


def lowest(
    shapes: Shapes, which: Ints, side: Floats, slope: Floats, low: Floats, high: Floats
) -> tuple[Floats, Floats]:
    """A lower bound on side * f(x) - slope * x over each bounded range, and a point that attains it."""
    return TiltedMinima(shapes, which, side, low, high)(slope)
