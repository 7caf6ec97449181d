"""A program in free MPS format, with every digit. Column j is named xj, and row i ri."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pyomo_sepnc.backends.program import LinearProgram


def mps_text(program: LinearProgram) -> str:
    """The program has no offset and no free row."""
    low, high = program.row_lower, program.row_upper
    # A ranged row is stated from its smaller end, which the rounding of the range would otherwise blur.
    from_below = np.abs(low) <= np.abs(high)
    kinds = np.where(low == high, "E", np.where(from_below, "G", "L")).tolist()
    ranged = np.flatnonzero((low < high) & np.isfinite(high - low))
    lines = ["NAME program FREE", "ROWS", " N cost", *(f" {kind} r{i}" for i, kind in enumerate(kinds))]
    lines += ["COLUMNS", *_columns(program), "RHS"]
    lines += [f" rhs r{i} {side!r}" for i, side in enumerate(np.where(from_below, low, high).tolist()) if side]
    lines += ["RANGES", *(f" range r{i} {width!r}" for i, width in zip(ranged, (high - low)[ranged].tolist()))]
    lines += ["BOUNDS", *_bounds(program)]
    if program.sos2:
        lines.append("SOS")
    for number, members in enumerate(program.sos2):
        lines += [f" S2 SOS s{number} 1", *(f" x{j} {rank}" for rank, j in enumerate(members, start=1))]
    return "\n".join([*lines, "ENDATA", ""])


def _columns(program: LinearProgram) -> Iterator[str]:
    matrix, marked = program.matrix.tocsc(), False
    starts, rows, entries = matrix.indptr.tolist(), matrix.indices.tolist(), matrix.data.tolist()
    for j, (cost, integer) in enumerate(zip(program.cost.tolist(), program.integer.tolist())):
        if integer != marked:
            marked = integer
            yield f" marker 'MARKER' '{'INTORG' if integer else 'INTEND'}'"
        yield f" x{j} cost {cost!r}"
        for k in range(starts[j], starts[j + 1]):
            yield f" x{j} r{rows[k]} {entries[k]!r}"
    if marked:
        yield " marker 'MARKER' 'INTEND'"


def _bounds(program: LinearProgram) -> Iterator[str]:
    """Both ends are always stated, since readers differ in their defaults for integers."""
    for j, (lower, upper) in enumerate(zip(program.lower.tolist(), program.upper.tolist())):
        if lower == upper:
            yield f" FX bound x{j} {lower!r}"
        elif lower == -np.inf and upper == np.inf:
            yield f" FR bound x{j}"
        else:
            yield f" MI bound x{j}" if lower == -np.inf else f" LO bound x{j} {lower!r}"
            yield f" PL bound x{j}" if upper == np.inf else f" UP bound x{j} {upper!r}"
