"""Best-first branch and bound over a Grid, in batches."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pyomo_sepnc.arrays import Floats, Ints, quiet
from pyomo_sepnc.methods.allocation.grid import Grid
from pyomo_sepnc.methods.allocation.pool import Pool
from pyomo_sepnc.methods.allocation.simplex import FEASIBLE, BatchSimplex, Nodes
from pyomo_sepnc.methods.allocation.structure import Allocation, twins
from pyomo_sepnc.methods.run import Run

_BATCH_ENTRIES = 60_000  # nodes times variables: enough to hide Python's overhead, small enough for the cache
_PIVOTS = 5  # for each visit; a node that needs more returns to the pool with the bound that it has reached
_FIRST_DIVE = 6000  # nodes; best-first alone finds no point until it is all but done
_MOST_VISITS = 500
_SMALLEST_BATCH = 64  # a step costs about this many nodes in overhead


class GridSearch:
    """Works on the variables that still have a choice, each scaled to [0, 1], followed by the rows' slacks."""

    @quiet
    def __init__(
        self, model: Allocation, grid: Grid, duals: Floats, run: Run, offer: Callable[[Floats], float]
    ) -> None:
        self._run, self._offer = run, offer
        counts = np.bincount(grid.owner)
        first = np.cumsum(counts) - counts
        self._origin, span = grid.x[first], grid.x[first + counts - 1] - grid.x[first]
        label = twins(model)
        self._free = free = np.flatnonzero(counts > 1)[np.argsort(label[counts > 1], kind="stable")]
        self._span, self._offset = span[free], model.offset + grid.y[first].sum()
        vertices = np.concatenate([np.zeros(0, dtype=int), *(first[j] + np.arange(counts[j]) for j in free)])
        owner = grid.owner[vertices]
        x, y = (grid.x[vertices] - self._origin[owner]) / span[owner], grid.y[vertices] - grid.y[first[owner]]

        # A row is scaled to its largest entry, and so that its slack's range is at most 1.
        matrix, base = model.matrix[:, free] * self._span, model.matrix @ self._origin
        noise = 1e-12 * (np.abs(model.matrix) @ (np.abs(self._origin) + span)) + 1e-12
        low = np.maximum(model.row_lower - base - noise, np.minimum(matrix, 0).sum(axis=1) - noise)
        high = np.minimum(model.row_upper - base + noise, np.maximum(matrix, 0).sum(axis=1) + noise)
        self.is_empty = bool((low > high).any())
        self._unit = np.maximum(np.abs(matrix).max(axis=1, initial=0), 1e3 * noise)
        width, rows = np.maximum(high - low, 0), len(low)
        slack_unit = np.maximum(width, self._unit)
        matrix = np.c_[matrix, -np.diag(slack_unit)] / self._unit[:, None]
        x, y = np.r_[x, np.c_[np.zeros(rows), width / slack_unit + 1e-300].ravel()], np.r_[y, np.zeros(2 * rows)]
        counts = np.r_[counts[free], np.full(rows, 2)]
        self._lp = lp = BatchSimplex(counts, x, y, matrix, low / self._unit, run.tick)
        self._solid = np.r_[grid.solid[vertices], np.tile([True, False], rows)]
        self._keys = np.repeat(2.0 * np.arange(len(counts)), counts) + x
        self._ceiling = np.maximum.reduceat(y, lp.first).sum() + 1.0  # more than any solution costs

        label = np.r_[label[free], -1 - np.arange(rows)]
        self._label = label if len(np.unique(label)) < len(label) else None
        small = np.int8 if counts.max() < 128 else np.int16
        zeros, slacks = np.zeros((1, len(counts)), dtype=small), len(free) + np.arange(rows)[None, :]
        root = Nodes(
            zeros,
            (counts - 1).astype(small)[None, :],
            zeros.copy(),
            slacks,
            zeros[:, :rows].copy(),
            (duals * self._unit)[None, :],
        )
        self._pool = Pool(root)
        self._floor = np.inf  # the least bound of the nodes that were left without being pruned
        self._diving, self._next_dive = False, _FIRST_DIVE
        self.nodes, self.dives, self.duals = 0, 0, duals

    @property
    def bound(self) -> float:
        return min(self._pool.least_bound + self._offset, self._floor + self._offset, self._run.cutoff)

    @property
    def is_finished(self) -> bool:
        return self.is_empty or not len(self._pool)

    def step(self) -> None:
        run, lp, pool = self._run, self._lp, self._pool
        cutoff = min(run.cutoff - self._offset, self._ceiling)
        size = max(min(self.nodes // 30, _BATCH_ENTRIES // len(lp.counts)), _SMALLEST_BATCH)
        nodes, known, visits = pool.take(
            max(size // 2, _SMALLEST_BATCH) if self._diving else size, cutoff, self._diving
        )
        if self._diving and not len(nodes):
            self._diving, self._next_dive, self.dives = False, 3 * self.nodes, self.dives + 1
        self._diving = self._diving or self.nodes >= self._next_dive
        if not len(nodes):
            return
        bound, solved, x = lp.advance(nodes, cutoff, _PIVOTS if self.nodes > 8 else 50)
        bound, alive = np.maximum(bound, known), np.maximum(bound, known) < cutoff
        if not self.nodes and (solved | ~alive).all():
            self.duals = nodes.duals[0] / self._unit
        self.nodes += int((solved | ~alive).sum())
        waiting = alive & ~solved & (visits < _MOST_VISITS) & np.isfinite(nodes.duals).all(axis=1)
        self._floor = min(self._floor, bound[alive & ~solved & ~waiting].min(initial=np.inf))
        pool.put(nodes[waiting], bound[waiting], visits[waiting] + 1)
        if (ready := alive & solved).any():
            self._branch(nodes[ready], bound[ready], x[ready])

    @quiet
    def _branch(self, nodes: Nodes, bound: Floats, x: Floats) -> None:
        lp, rows = self._lp, np.arange(len(nodes))[:, None]
        first, level = lp.first[nodes.basis], x[rows, nodes.basis]
        start, end = first + nodes.at[rows, nodes.basis], first + nodes.edge_end
        # The grid segment under each basic variable, and how far the polyline there is above the hull.
        k = np.clip(
            np.searchsorted(self._keys, 2.0 * nodes.basis + level, side="right") - 1, start, np.maximum(end - 1, start)
        )
        after = np.minimum(k + 1, end)
        share, along = (
            np.clip(np.nan_to_num((level - lp.x[a]) / (lp.x[b] - lp.x[a])), 0, 1) for a, b in ((k, after), (start, end))
        )
        loss = np.maximum(
            lp.y[k] + share * (lp.y[after] - lp.y[k]) - lp.y[start] - along * (lp.y[end] - lp.y[start]), 0
        )
        in_hole = ~self._solid[k] & (np.minimum(level - lp.x[k], lp.x[after] - level) > FEASIBLE)
        self._offer_best(x, np.where(in_hole.any(axis=1), np.inf, bound + loss.sum(axis=1)))

        tolerance = self._run.tolerance(bound.min() + self._offset)
        splittable = in_hole | ((end - start > 1) & (loss > 1e-3 * tolerance / len(lp.target)))
        score = loss + 1e-3 * tolerance * np.minimum(level - lp.x[start], lp.x[end] - level)
        r = np.where(splittable, score, -1.0).argmax(axis=1)
        going = splittable.any(axis=1)
        self._floor = min(self._floor, bound[~going].min(initial=np.inf))
        going &= bound < self._run.cutoff - self._offset
        here, r = np.flatnonzero(going), r[going]
        j, k, is_gap = nodes.basis[here, r], k[here, r], ~self._solid[k[here, r]]
        vertex = np.clip(k + (share[here, r] > 0.5), start[here, r] + 1, end[here, r] - 1)
        below, above = np.where(is_gap, k, vertex) - lp.first[j], np.where(is_gap, k + 1, vertex) - lp.first[j]
        self._put_children(nodes[here], bound[here], x[here], j, below, above)

    def _put_children(self, nodes: Nodes, bound: Floats, x: Floats, j: Ints, below: Ints, above: Ints) -> None:
        here, left, right = np.arange(len(j)), nodes, nodes[np.arange(len(j))]
        if self._label is None:
            left.high[here, j], right.low[here, j] = below, above
        else:
            # Twins are kept in order, so the split goes to the twin whose rank the fractional value has.
            twin, place = self._label == self._label[j, None], np.arange(len(self._label))
            ranked = twin.argmax(axis=1) + (twin & (x < x[here, j, None])).sum(axis=1)
            j = np.where((nodes.low[here, ranked] < above) & (below < nodes.high[here, ranked]), ranked, j)[:, None]
            np.minimum(left.high, below[:, None], out=left.high, where=twin & (place <= j), casting="unsafe")
            np.maximum(right.low, above[:, None], out=right.low, where=twin & (place >= j), casting="unsafe")
        for child in (left, right):
            possible = (child.low <= child.high).all(axis=1)
            self._pool.put(child[possible], bound[possible], np.zeros(possible.sum(), dtype=int))

    def _offer_best(self, x: Floats, value: Floats) -> None:
        best = int(value.argmin())
        if value[best] + self._offset < self._run.value - 0.02 * self._run.tolerance():
            point = self._origin.copy()
            point[self._free] += self._span * x[best, : len(self._free)]
            self._offer(point)
