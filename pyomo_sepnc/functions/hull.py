"""Lower convex hulls of many point sets at once."""

from __future__ import annotations

import numpy as np

from pyomo_sepnc.arrays import Floats, Ints, quiet


@quiet
def lower_hull(owner: Ints, x: Floats, y: Floats) -> tuple[Ints, Floats, Floats]:
    """The vertices of each owner's lower hull, in order. A point within rounding of an edge is left out."""
    order = np.lexsort((y, x, owner))
    owner, x, y = owner[order], x[order], y[order]
    keep = np.ones(len(x), dtype=bool)
    keep[1:] = (owner[1:] != owner[:-1]) | (x[1:] != x[:-1])
    while True:
        owner, x, y = owner[keep], x[keep], y[keep]
        share = (x[1:-1] - x[:-2]) / (x[2:] - x[:-2])
        left, right = (1 - share) * y[:-2], share * y[2:]
        height = y[1:-1] - left - right
        inner, noise = owner[:-2] == owner[2:], 1e-14 * (np.abs(left) + np.abs(right))
        # Two neighbours that only round to each other's edge must not both go.
        flat = (height >= -noise) & (np.arange(len(height)) % 2 == 0)
        keep = np.ones(len(x), dtype=bool)
        keep[1:-1] = ~(inner & ((height > noise) | flat))
        if keep.all():
            keep[1:-1] = ~(inner & (height >= -noise))
            if keep.all():
                return owner, x, y
