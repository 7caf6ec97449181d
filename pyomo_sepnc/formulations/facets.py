"""How large the multipliers of a concave function's KKT system can be.

At an optimum, α + β·z is a plane that supports the upper hull of the samples (z_j, φ_j), and γ_j is its height above
sample j. Some optimal plane is always a facet of that hull, so bounds that hold for all facets cut off no x.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.spatial import ConvexHull

from pyomo_sepnc.arrays import Floats
from pyomo_sepnc.functions.hull import lower_hull

_VERTICAL = 1e-11  # the last entry of a unit normal, in a unit box, up to which a facet is a wall of the hull
_BATCH = 4096  # facets evaluated at once, which bounds the memory


class Facets(NamedTuple):
    """Facet i is the plane level[i] + slope[i]·(z - z_1), where z_1 is the first sample."""

    level: Floats
    slope: Floats
    height: Floats  # for each sample, that of the highest facet above it; the largest is the paper's M1


def upper_facets(points: Floats, values: Floats) -> Facets:
    """`points` has a row for each sample. They must span the coordinates in which they differ."""
    offsets = points - points[0]
    widths = np.ptp(offsets, axis=0)
    varies = np.flatnonzero(widths > 0)
    if len(varies) == 0:
        level, partial = values[:1], np.zeros((1, 0))
    elif len(varies) == 1:
        _, x, y = lower_hull(np.zeros(len(values), dtype=int), offsets[:, varies[0]], -values)
        rise = -np.diff(y) / np.diff(x)
        level, partial = -y[:-1] - rise * x[:-1], rise[:, None]
    else:
        level, partial = _planes(offsets[:, varies] / widths[varies], values)
        partial = partial / widths[varies]
    slope = np.zeros((len(level), points.shape[1]))
    slope[:, varies] = partial
    # On a line, the highest facet is always one of the two outermost.
    batches = [np.array([0, -1])] if len(varies) < 2 else np.array_split(range(len(level)), 1 + len(level) // _BATCH)
    top = np.max([(level[part] + offsets @ slope[part].T).max(axis=1) for part in batches], axis=0)
    return Facets(level, slope, np.maximum(top - values, 0.0))


def _planes(points: Floats, values: Floats) -> tuple[Floats, Floats]:
    """A point below the middle makes the hull solid even where the samples lie in one plane."""
    base, unit = values.min(), np.ptp(values) or 1.0
    cloud = np.vstack([np.column_stack([points, (values - base) / unit]), np.r_[points.mean(axis=0), -1.0]])
    equations = ConvexHull(cloud, qhull_options="Qx Q12").equations
    roofs = equations[equations[:, -2] > _VERTICAL]
    return base - unit * roofs[:, -1] / roofs[:, -2], -unit * roofs[:, :-2] / roofs[:, [-2]]
