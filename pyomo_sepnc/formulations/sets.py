"""A draft's SOS2 sets as binaries, for a solver that has none.

Each pair of neighbours gets a binary. One pair is open, and a weight is zero unless it is in that pair.
"""

from __future__ import annotations

import numpy as np

from pyomo_sepnc.arrays import expand
from pyomo_sepnc.formulations.draft import Draft


def encode_sets(draft: Draft) -> None:
    """The members must lie between 0 and 1."""
    owner, size = np.array([(owner, len(columns)) for owner, columns in draft.sos2]).T
    member, draft.sos2 = np.concatenate([columns for _, columns in draft.sos2]), []
    of_pair, left = expand(np.cumsum(size) - size, size - 1)
    pairs = draft.add_columns("pair", owner[of_pair], 0, 1, integer=True)
    draft.add_rows("one_pair", owner, 1, 1, (of_pair, pairs, 1))
    entries = (np.arange(len(member)), member, 1), (left, pairs, -1), (left + 1, pairs, -1)
    draft.add_rows("in_pair", np.repeat(owner, size), -np.inf, 0, *entries)
