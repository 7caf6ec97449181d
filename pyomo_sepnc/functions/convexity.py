"""The convexity index of Davydov et al., as Mahasinghe et al. use it: C = ∫ max(f″, 0) / ∫ |f″|."""

from __future__ import annotations

import numpy as np

from pyomo_sepnc.arrays import Floats, quiet
from pyomo_sepnc.functions.shape import BOX, Shapes


@quiet
def convexity_indices(shapes: Shapes) -> Floats:
    """The index of each function on its analysed range. NaN for a straight line, and where the integrals do not exist.

    Over a convex or concave piece, ∫ f″ is the change of slope, so no quadrature is needed. A kink counts with its
    change of slope too.
    """
    count, smooth = len(shapes.curves), np.flatnonzero(shapes.kind != BOX)
    ends = np.column_stack([shapes.low[smooth], shapes.high[smooth]])
    values, slopes, _ = shapes.jets(smooth, ends).reshape(3, -1)
    owner = np.repeat(shapes.owner[smooth], 2)
    inner = owner[1:] == owner[:-1]
    turn = np.where(inner & (slopes[1:] != slopes[:-1]), np.diff(slopes), 0.0)
    up, down = (np.bincount(owner[1:], np.maximum(sign * turn, 0), count) for sign in (1, -1))
    index = np.where(np.isinf(up) & np.isfinite(down), 1.0, up / (up + down))

    # From one piece to the next, the values of a continuous function agree.
    step = np.abs(values[2::2] - values[1:-1:2])
    joins = inner[1::2] & ~(step <= 1e-6 * np.maximum(np.abs(values[2::2]), 1))
    index[owner[2::2][joins]] = np.nan
    index[np.isinf(shapes.domain_high - shapes.domain_low)] = np.nan
    return np.where(
        shapes.is_convex & shapes.is_concave,
        np.nan,
        np.select([shapes.is_convex, shapes.is_concave], [1.0, 0.0], index),
    )
