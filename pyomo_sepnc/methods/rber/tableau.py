"""One simplex tableau, as plain data."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction

Number = Fraction | float


@dataclass(frozen=True)
class Tableau:
    """A basic solution, and the pivot that leads on from it.

    Attributes:
        phase: 1 while the artificial variables are driven to zero, then 2.
        columns: The names of the columns: weights, other variables, slacks s1, s2, ..., artificials a1, a2, ...
        basis: The name of the basic column of each row.
        rows: Each row's coefficients, followed by its right-hand side.
        cost_row: The reduced costs of the phase's minimised objective, followed by minus its value.
        entering: The column that enters next; None in the last tableau of a phase.
        leaving: The basic column that makes room; None if there is no pivot.
        barred: Columns that would improve the objective, but leave weights in the basis that are not neighbours.
        point: The values of the model's variables, by name.
        objective: The approximating objective at that point, in the model's own sense.
    """

    phase: int
    columns: tuple[str, ...]
    basis: tuple[str, ...]
    rows: tuple[tuple[Number, ...], ...]
    cost_row: tuple[Number, ...]
    entering: str | None
    leaving: str | None
    barred: tuple[str, ...]
    point: dict[str, Number]
    objective: Number

    def __str__(self) -> str:
        body = zip((*self.basis, "cost"), (*self.rows, self.cost_row))
        cells = [[f"phase {self.phase}", *self.columns, "RHS"], *([name, *map(_text, row)] for name, row in body)]
        widths = [max(map(len, column)) for column in zip(*cells)]
        lines = ["  ".join(cell.rjust(width) for cell, width in zip(row, widths)) for row in cells]
        if self.entering:
            lines.append(f"{self.entering} enters, {self.leaving or 'and nothing'} leaves.")
        if self.barred:
            lines.append(f"Barred: {', '.join(self.barred)}.")
        return "\n".join(lines)


def _text(number: Number) -> str:
    return str(number) if isinstance(number, Fraction) else f"{number + 0.0:.6g}"
