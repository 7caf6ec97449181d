"""The λ form, which the formulations share: a point of a polyline is a mean of its vertices.

    x = Σ λ[v] x[v],   y = Σ λ[v] f(x[v]),   Σ λ[v] = 1,   λ >= 0.

Each formulation adds its own rule that only the two ends of one cell carry weight.
"""

from __future__ import annotations

import numpy as np
from scipy.sparse import coo_array, csr_array

from pyomo_sepnc.arrays import EPSILON, Bools, Floats, Ints
from pyomo_sepnc.formulations.draft import Draft
from pyomo_sepnc.formulations.polylines import Polylines


def add_weights(draft: Draft, lines: Polylines) -> Ints:
    """Returns the column of each vertex's weight."""
    count = len(lines.x)
    weights = draft.add_columns("weight", lines.column, 0, 1)
    draft.add_rows("convexity", lines.grid.columns, 1, 1, (lines.owner, weights, 1), numbered=False)
    basis = csr_array((np.ones(count), weights, np.arange(count + 1)), shape=(count, len(draft.cost)))
    tie(draft, lines, basis, np.zeros(count))
    return weights


def tie(draft: Draft, lines: Polylines, basis: csr_array, constant: Floats) -> None:
    """The rows that give each argument and term, where the weights are λ = basis @ columns + constant."""

    def add(name: str, columns: Ints, row: Ints, vertex: Ints, heights: Floats, below: float, above: float) -> None:
        table = coo_array((heights, (row, vertex)), shape=(len(columns), len(lines.x))).tocsr()
        exact, level = table @ basis, table @ constant
        mean = exact.multiply(abs(exact) > 64 * EPSILON * (abs(table) @ abs(basis))).tocoo()  # equal heights cancel
        entries = (np.arange(len(columns)), columns, 1), (mean.row, mean.col, -mean.data)
        draft.add_rows(name, columns, level + below, level + above, *entries, numbered=False)

    def add_terms(name: str, chosen: Bools, heights: Floats, below: float, above: float) -> None:
        e, columns = chosen[lines.term], draft.setting.problem.term_output[chosen]
        add(name, columns, (np.cumsum(chosen) - 1)[lines.term[e]], lines.vertex[e], heights[e], below, above)

    add("link", lines.grid.columns, lines.owner, np.arange(len(lines.x)), lines.x, 0, 0)
    add_terms("interpolant", lines.is_equality, lines.floor, 0, 0)
    add_terms("at_least", ~lines.is_equality & lines.under, lines.floor, 0, np.inf)
    add_terms("at_most", ~lines.is_equality & lines.over, lines.ceiling, -np.inf, 0)


def ordered_cells(lines: Polylines) -> Ints:
    """The left vertex of each cell on the arguments that need an adjacency rule."""
    return np.flatnonzero(lines.opens & lines.needs_order[lines.owner])
