"""A dual simplex for piecewise-linear costs that pivots thousands of nodes at once.

A node allows each variable a range of vertices, and relaxes its cost to the lower hull over that range. At prices
p = duals·A each variable sits at the vertex that minimises cost - p x; a basic one ties along a hull edge. The
hull is never built: a table gives, for each vertex and each end of range, the next hull vertex and the slope to it.
Rows read A x = target, with their slacks among the variables, so every basis is dual feasible.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from pyomo_sepnc.arrays import Bools, Floats, Ints, quiet

_BATCH = 500_000  # entries of the table that are made at once
_STEEP = 1e200
FEASIBLE = 1e-9  # in scaled units, in which a variable's range is about 1


@dataclass
class Nodes:
    """One row for each node. Vertices are numbered within their variable."""

    low: Ints
    high: Ints
    at: Ints  # for a basic variable, the left end of its edge
    basis: Ints
    edge_end: Ints  # the right end of each basic variable's edge
    duals: Floats

    def __len__(self) -> int:
        return len(self.low)

    def __getitem__(self, rows: Any) -> Nodes:
        return Nodes(*(array[rows] for array in self.arrays()))

    def arrays(self) -> list[Any]:
        return [getattr(self, item.name) for item in fields(self)]


class BatchSimplex:
    def __init__(
        self, counts: Ints, x: Floats, y: Floats, matrix: Floats, target: Floats, tick: Callable[[], None]
    ) -> None:
        self.counts, self.x, self.y, self.matrix, self.target = counts, x, y, matrix, target
        self.first, self._columns = np.cumsum(counts) - counts, matrix.T.copy()
        self._table_start = np.cumsum(counts**2) - counts**2
        self._slope, self._neighbour = np.empty((counts**2).sum()), np.empty((counts**2).sum(), dtype=np.int16)
        for count in np.unique(counts):
            variables = np.flatnonzero(counts == count)
            for batch in np.array_split(variables, min(len(variables), 1 + len(variables) * count**2 // _BATCH)):
                tick()
                self._tabulate(batch, int(count))

    @quiet
    def _tabulate(self, variables: Ints, count: int) -> None:
        """Entry (k, end) is the hull edge that leaves vertex k toward `end`. The diagonal says that there is none."""
        k = np.arange(count)
        x, y = (part[self.first[variables, None] + k] for part in (self.x, self.y))
        slopes = np.clip((y[:, None, :] - y[:, :, None]) / (x[:, None, :] - x[:, :, None]), -_STEEP, _STEEP)
        ahead = k[None, :] > k[:, None]
        right = np.minimum.accumulate(np.where(ahead, slopes, np.inf), axis=2)
        left = np.maximum.accumulate(np.where(ahead.T, slopes, -np.inf)[:, :, ::-1], axis=2)[:, :, ::-1]
        to_right = np.maximum.accumulate(np.where(slopes == right, k, 0) * ahead, axis=2)
        to_left = np.minimum.accumulate(np.where((slopes == left) & ahead.T, k, count)[:, :, ::-1], axis=2)[:, :, ::-1]
        places = self._table_start[variables, None] + np.arange(count * count)
        self._slope[places] = np.where(ahead.T, left, right).reshape(len(variables), -1)
        self._neighbour[places] = np.where(ahead, to_right, np.where(ahead.T, to_left, k)).reshape(len(variables), -1)

    def _slopes(self, variable: Any, at: Ints, low: Ints, high: Ints) -> tuple[Floats, Floats]:
        """The hull's slopes to the left and right of a vertex; infinite at the ends of the range."""
        row = self._table_start[variable] + at * self.counts[variable]
        return np.where(at == low, -np.inf, self._slope[row + low]), self._slope[row + high]

    def _step(self, variable: Ints, at: Ints, end: Ints) -> Ints:
        return self._neighbour[self._table_start[variable] + at * self.counts[variable] + end]

    def _seat(self, nodes: Nodes, price: Floats) -> tuple[Floats, Floats]:
        """Move each variable, after its range has changed, to a vertex that is cheapest at the prices."""
        rows, before = np.arange(len(nodes))[:, None], nodes.at.copy()
        np.clip(nodes.at, nodes.low, nodes.high, out=nodes.at)
        left, right = self._slopes(slice(None), nodes.at, nodes.low, nodes.high)
        noise = 1e-9 * (1 + np.abs(price))
        node, j = np.nonzero((left > price + noise) | (right < price - noise))
        while len(node):
            low, high, p = nodes.low[node, j], nodes.high[node, j], price[node, j]
            upward = right[node, j] < p - noise[node, j]
            nodes.at[node, j] = at = self._step(j, nodes.at[node, j], np.where(upward, high, low))
            left[node, j], right[node, j] = a, b = self._slopes(j, at, low, high)
            again = np.where(upward, b < p - noise[node, j], a > p + noise[node, j])
            node, j = node[again], j[again]
        at = nodes.at[rows, nodes.basis]
        broken = (at != before[rows, nodes.basis]) | (nodes.edge_end > nodes.high[rows, nodes.basis])
        nodes.edge_end[broken] = at[broken]
        return left, right

    @quiet
    def advance(self, nodes: Nodes, cutoff: float, pivots: int) -> tuple[Floats, Bools, Floats]:
        """Pivot in place. Returns each node's proven bound, whether its LP is solved, and its point."""
        rows, price = np.arange(len(nodes))[:, None], nodes.duals @ self.matrix
        left, right = self._seat(nodes, price)
        left[rows, nodes.basis], right[rows, nodes.basis] = -np.inf, np.inf
        x = self.x[self.first + nodes.at]
        value = (self.y[self.first + nodes.at] - price * x).sum(axis=1) + nodes.duals @ self.target
        inverse = self.inverses(nodes)
        start = x[rows, nodes.basis]
        level = start + np.einsum("nij,nj->ni", inverse, self.target - x @ self._columns)
        end = self.x[self.first[nodes.basis] + nodes.edge_end]
        levels, solved, live = level.copy(), np.zeros(len(nodes), dtype=bool), rows[:, 0]
        for remaining in range(pivots, -1, -1):
            excess = np.maximum(start - level, level - end)
            feasible = excess.max(axis=1) <= FEASIBLE
            solved[live[feasible]], levels[live[feasible]] = True, level[feasible]
            going = ~feasible & (value < cutoff)
            if not remaining or not going.any():
                break
            if not going.all():
                live, excess, start, end, level, value, inverse, price, left, right = (
                    part[going] for part in (live, excess, start, end, level, value, inverse, price, left, right)
                )
            here = np.arange(len(live))
            # The leaving row, by steepest edge. Its variable settles at the end of the edge that it has passed.
            norms = np.einsum("nij,nij->ni", inverse, inverse)
            r = (np.where(excess > FEASIBLE, excess, 0) ** 2 / norms).argmax(axis=1)
            above, out, distance = level[here, r] > end[here, r], nodes.basis[live, r], excess[here, r]
            nodes.at[live, out] = at = np.where(above, nodes.edge_end[live, r], nodes.at[live, out])
            left[here, out], right[here, out] = self._slopes(out, at, nodes.low[live, out], nodes.high[live, out])
            sign, pivot_row = np.where(above, 1.0, -1.0), inverse[here, r]
            rate = (sign[:, None] * pivot_row) @ self.matrix
            ratio = np.where(rate > 0, right, left)
            ratio -= price
            np.abs(ratio, out=ratio)
            ratio += 1e-11  # among ties, the largest pivot
            size = np.abs(rate)
            size -= 1e-10 * np.sqrt(norms[here, r])[:, None]  # a smaller pivot is rounding error
            ratio /= np.maximum(size, 0, out=size)
            entering = ratio.argmin(axis=1)
            # No need to move further than past the cutoff; that also proves an infeasible node.
            enough = ((cutoff - value) * (1 + 1e-6) + 1e-9 * (1 + abs(cutoff))) / distance
            step, alpha = ratio[here, entering], rate[here, entering]
            step = np.maximum(np.fmin((step * size[here, entering] - 1e-11) / np.abs(alpha), enough), 0)
            value += step * distance
            nodes.duals[live] += (sign * step)[:, None] * pivot_row
            rate *= step[:, None]
            price += rate
            at = nodes.at[live, entering]
            other = self._step(entering, at, np.where(alpha > 0, nodes.high[live, entering], nodes.low[live, entering]))
            ended = step >= enough
            if ended.any():
                entering, at = np.where(ended, out, entering), np.where(ended, nodes.at[live, out], at)
                other = np.where(ended, at, other)
            column = np.einsum("nij,nj->ni", inverse, self._columns[entering])
            shift = sign * distance / column[here, r]
            level -= shift[:, None] * column
            level[here, r] = self.x[self.first[entering] + at] + shift
            pivot_row /= column[here, r][:, None]
            inverse -= column[:, :, None] * pivot_row[:, None, :]
            inverse[here, r] = pivot_row
            nodes.basis[live, r], nodes.at[live, entering], nodes.edge_end[live, r] = (
                entering,
                np.minimum(at, other),
                np.maximum(at, other),
            )
            start[here, r], end[here, r] = (
                self.x[self.first[entering] + k] for k in (np.minimum(at, other), np.maximum(at, other))
            )
            left[here, entering], right[here, entering] = -np.inf, np.inf
        bound, x = self._proven_bounds(nodes)
        x[rows, nodes.basis] = levels
        return bound, solved, x

    def inverses(self, nodes: Nodes) -> Floats:
        bases = self._columns[nodes.basis].transpose(0, 2, 1)
        if bases.shape[1] == 1:
            return 1 / bases
        try:
            return np.linalg.inv(bases)
        except np.linalg.LinAlgError:
            return np.linalg.pinv(bases)

    def _proven_bounds(self, nodes: Nodes) -> tuple[Floats, Floats]:
        """The Lagrangian at each node's duals, computed afresh, so that no error of the pivots can make it false."""
        price, place = nodes.duals @ self.matrix, self.first + nodes.at
        x, (left, right) = self.x[place], self._slopes(slice(None), nodes.at, nodes.low, nodes.high)
        doubt = np.maximum(np.maximum(left - price, price - right), 0)  # a range is at most 1 wide
        parts = self.y[place] - price * x - doubt
        rounding = 1e-14 * (np.abs(nodes.duals).sum(axis=1) * len(self.counts) + np.abs(parts).sum(axis=1))
        return np.nan_to_num(parts.sum(axis=1) + nodes.duals @ self.target - rounding, nan=-np.inf), x
