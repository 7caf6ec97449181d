"""The open nodes of a batched search, in arrays."""

from __future__ import annotations

import numpy as np

from pyomo_sepnc.arrays import Floats, Ints
from pyomo_sepnc.methods.allocation.simplex import Nodes

_MEMORY = 4e8  # bytes, past which the search turns depth first


class Pool:
    """A slot with an infinite bound is free."""

    def __init__(self, root: Nodes) -> None:
        self._nodes, self._bound = root, np.array([-np.inf])
        self._visits, self._age, self._clock = np.zeros(1, dtype=int), np.zeros(1), 0
        self._free = np.zeros(0, dtype=int)
        self._most = _MEMORY / sum(array.nbytes for array in root.arrays())

    def __len__(self) -> int:
        return len(self._bound) - len(self._free)

    @property
    def least_bound(self) -> float:
        return float(self._bound.min())

    def take(self, count: int, cutoff: float, dive: bool = False) -> tuple[Nodes, Floats, Ints]:
        """Forget what the cutoff prunes, and hand out the nodes of least bound, with their bounds and visits.

        A dive takes only from the nodes that came in since the last call.
        """
        slots = np.flatnonzero(self._bound < cutoff)
        if len(slots) < len(self):
            self._bound[self._bound >= cutoff] = np.inf
            self._free = np.flatnonzero(self._bound == np.inf)
        if dive:
            slots = slots[self._age[slots] == self._clock]
        self._clock += 1
        if len(slots) > count:
            rank = self._bound[slots] if len(slots) < self._most else -self._age[slots]
            slots = slots[np.argpartition(rank, count)[:count]]
        bound = self._bound[slots]
        self._bound[slots], self._free = np.inf, np.concatenate([self._free, slots])
        return self._nodes[slots], bound, self._visits[slots]

    def put(self, nodes: Nodes, bound: Floats, visits: Ints) -> None:
        if len(nodes) > len(self._free):
            old, extra = len(self._bound), len(self._bound) // 2 + 4 * len(nodes)

            def grown(array: Floats) -> Floats:
                return np.concatenate([array, np.zeros((extra, *array.shape[1:]), dtype=array.dtype)])

            self._nodes, self._visits, self._age = (
                Nodes(*map(grown, self._nodes.arrays())),
                grown(self._visits),
                grown(self._age),
            )
            self._bound, self._free = (
                np.r_[self._bound, np.full(extra, np.inf)],
                np.r_[old + np.arange(extra), self._free],
            )
        self._free, slots = np.split(self._free, [len(self._free) - len(nodes)])
        self._bound[slots], self._visits[slots], self._age[slots] = bound, visits, self._clock
        for store, array in zip(self._nodes.arrays(), nodes.arrays()):
            store[slots] = array
