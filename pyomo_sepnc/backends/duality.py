"""Proofs about a linear program that need no trust in the solver's status."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array, hstack, identity

from pyomo_sepnc.arrays import EPSILON, Floats, quiet
from pyomo_sepnc.backends.program import LinearProgram


@quiet
def dual_bound(program: LinearProgram, duals: Floats, x: Floats) -> float:
    """Weak duality, which holds for any multipliers.

    Only a column without the needed bound rests on the solver: its tiny reduced cost is priced at the solution.
    """
    side = np.where(duals > 0, program.row_lower, program.row_upper)
    duals, side = (np.where(np.isfinite(side), part, 0.0) for part in (duals, side))
    reduced = program.cost - duals @ program.matrix
    size = np.abs(program.cost) + np.abs(duals) @ abs(program.matrix)
    best = np.where(reduced > 0, program.lower, program.upper)
    best = np.where(np.abs(reduced) <= np.where(np.isinf(best), 1e-7 + 1e-9 * size, 64 * EPSILON * size), x, best)
    rounding = 4 * EPSILON * (np.abs(duals) @ np.abs(side) + size @ np.abs(best))
    bound = float(duals @ side + reduced @ best - rounding) + program.offset
    return -np.inf if np.isnan(bound) else bound


def elastic(program: LinearProgram) -> LinearProgram:
    """The LP that minimises the rows' total breach. A positive bound on it proves infeasibility."""
    count = len(program.row_lower)
    slack, zeros = identity(count, format="csr"), np.zeros(2 * count)
    return replace(
        program,
        cost=np.r_[np.zeros(len(program.cost)), zeros + 1],
        offset=0.0,
        matrix=csr_array(hstack([program.matrix, slack, -slack], format="csr")),
        lower=np.r_[program.lower, zeros],
        upper=np.r_[program.upper, zeros + np.inf],
        integer=np.zeros(len(program.cost) + 2 * count, dtype=bool),
        sos2=(),
    )


def recession(program: LinearProgram) -> LinearProgram:
    """The LP over directions that no limit blocks. A negative optimum is a ray of the relaxation."""

    def closed(limits: Floats, reach: float) -> Floats:
        return np.where(np.isfinite(limits), 0.0, reach)

    rows = closed(program.row_lower, -np.inf), closed(program.row_upper, np.inf)
    box = closed(program.lower, -1.0), closed(program.upper, 1.0)
    return LinearProgram(program.cost, 0.0, program.matrix, *rows, *box, np.zeros_like(program.integer))
