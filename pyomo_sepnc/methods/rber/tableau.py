"""One simplex tableau, as plain data."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction

from pyomo_sepnc.display import Table, Tabular, number_text

Number = Fraction | float


@dataclass(frozen=True)
class Tableau(Tabular):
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

    def _table(self) -> Table:
        body = zip((*self.basis, "cost"), (*self.rows, self.cost_row))
        rows = [[name, *(number_text(number, 6) for number in row)] for name, row in body]
        header = [f"phase {self.phase}", *(name + "*" * (name in self.barred) for name in self.columns), "RHS"]
        notes = [f"{self.entering} enters, {self.leaving or 'and nothing'} leaves."] if self.entering else []
        if self.barred:
            notes.append(f"* Barred: {', '.join(self.barred)}.")
        return Table(header, rows, notes=notes, marks=self._marks())

    def _marks(self) -> dict[tuple[int, int], str]:
        marks = {}
        for i, basic in enumerate((None, *self.basis, None), -1):
            for j, name in enumerate((None, *self.columns, None)):
                enters, leaves = name is not None and name == self.entering, basic is not None and basic == self.leaving
                if enters or leaves or name in self.barred:
                    marks[i, j] = "pivot" if enters and leaves else "barred" if name in self.barred else "moving"
        return marks
