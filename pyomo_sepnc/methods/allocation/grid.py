"""Each variable's cost as a polyline below it, on the part of its range that the duals leave."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pyomo_sepnc.arrays import Bools, Floats, Ints, expand, group_min, quiet, run_starts
from pyomo_sepnc.functions.outline import ROUNDING, piece_outlines
from pyomo_sepnc.methods.allocation.structure import Allocation
from pyomo_sepnc.problem.propagation import Infeasible

_MOST_CELLS = 250  # for one variable; the tables of the search grow with the square


@dataclass(frozen=True)
class Grid:
    """Vertices by variable and position. `solid[k]`: the segment from vertex k to the next is in the domain."""

    owner: Ints
    x: Floats
    y: Floats
    solid: Bools


@quiet
def make_grid(model: Allocation, duals: Floats, cutoff: float, error: float, tick: Callable[[], None]) -> Grid | None:
    """The polylines of a solution are about `error` below its cost, in all. None if a cost has no lower bound.

    With reduced costs r(x) = cost - price * x, every x at which r exceeds its minimum by more than the gap goes.
    """
    count, price = len(model.term), duals @ model.matrix
    exact = _exact_cells(model)
    curved = np.flatnonzero((model.term >= 0) & ~model.integer)
    query, piece, low, high = model.shapes.overlapping(model.term[curved], model.lower[curved], model.upper[curved])
    owner: Ints = curved[query]
    for remaining in range(8, -1, -1):
        tick()
        side, size = np.sign(model.weight[owner]), np.abs(model.weight[owner])[:, None]
        x, y = piece_outlines(model.shapes, piece, side, np.stack([low, high], axis=1))[:2]
        y = size * y + model.slope[owner, None] * x
        if not (y > -np.inf).all():
            return None
        all_owner, all_x, all_y = (np.concatenate(pair) for pair in zip((owner, x, y), exact))
        reduced = (all_y - price[all_owner, None] * all_x).min(axis=1)
        least = group_min(reduced, all_owner, count)
        if np.isinf(least).any():
            raise Infeasible
        room = (
            cutoff - (model.offset + model.row_value(duals) + least.sum()) + 1e-12 * (np.abs(least).sum() + abs(cutoff))
        )
        if room < 0:
            raise Infeasible
        keep = reduced - least[all_owner] <= room
        alive = keep[: len(owner)]
        # Any variable may sit on a corner between tangents, but only one for each row inside a chord.
        convex = model.shapes.kind[piece] == side
        allowed = max(error, 1e-300) / 2 / np.where(convex, len(np.unique(owner[convex & alive])), max(len(duals), 1))
        miss = np.fmin(model.costs(owner, x[:, 1]) - y[:, 1], 1e100)
        parts = np.where(alive & (high > low), np.clip(np.ceil(np.sqrt(np.maximum(miss, 0) / allowed)), 1, 8), alive)
        crowding = np.maximum(np.bincount(owner, parts, count) / _MOST_CELLS, 1)[owner]
        parts = np.where(alive, np.maximum(parts // crowding, 1), 0).astype(int)
        if not remaining or parts.max(initial=0) <= 1:
            break
        cell, step = expand(np.zeros(len(parts), dtype=int), parts)
        start, width, parts = low[cell], (high - low)[cell], parts[cell]
        low, high = (
            start + width * (step / parts),
            np.where(step + 1 == parts, high[cell], start + width * ((step + 1) / parts)),
        )
        owner, piece = owner[cell], piece[cell]
    return _vertices(all_owner[keep], all_x[keep], all_y[keep])


def _exact_cells(model: Allocation) -> tuple[Ints, Floats, Floats]:
    """A one-point cell for each value of an integer, and one cell for each linear variable."""
    whole, linear = np.flatnonzero(model.integer), np.flatnonzero(~model.integer & (model.term < 0))
    which, step = expand(np.zeros(len(whole), dtype=int), (model.upper - model.lower + 1)[whole].astype(int))
    owner, x = whole[which], model.lower[whole[which]] + step
    y = model.costs(owner, x)
    defined = np.isfinite(y)
    owner, x, y = owner[defined], x[defined], y[defined] - ROUNDING * np.abs(y[defined])
    ends = np.stack([model.lower, model.lower, model.upper], axis=1)[linear]
    return (
        np.r_[owner, linear],
        np.r_[np.tile(x[:, None], 3), ends],
        np.r_[np.tile(y[:, None], 3), model.slope[linear, None] * ends],
    )


def _vertices(owner: Ints, x: Floats, y: Floats) -> Grid:
    order = np.lexsort((x[:, 2], x[:, 0], owner))
    owner, x, y = owner[order], x[order], y[order]
    share = np.nan_to_num((x[:, 1] - x[:, 0]) / (x[:, 2] - x[:, 0]))
    needed = np.ones(x.shape, dtype=bool)
    needed[:, 1] = y[:, 1] < y[:, 0] + share * (y[:, 2] - y[:, 0]) - 4 * ROUNDING * np.abs(y[:, 1])
    solid = np.broadcast_to(np.array([True, True, False]), x.shape)[needed]
    owner, x, y = np.repeat(owner, 3)[needed.ravel()], x[needed], y[needed]
    starts = run_starts(np.cumsum(np.r_[True, (owner[1:] != owner[:-1]) | (x[1:] != x[:-1])]))
    y = np.minimum.reduceat(y, starts)
    return Grid(owner[starts], x[starts], y - 4 * ROUNDING * np.abs(y), solid[np.r_[starts[1:], len(x)] - 1])
