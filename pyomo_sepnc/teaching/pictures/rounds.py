"""The rounds of the methods that refine a grid, in one form."""

from __future__ import annotations

from typing import Any, NamedTuple

from pyomo_sepnc.display import Table, number_text
from pyomo_sepnc.result import Result


class Round(NamedTuple):
    breakpoints: dict[str, list[float]]  # by argument; for the KKT method, by function
    point: dict[str, float]  # the round's solution under the same keys, where it is kept
    figures: dict[str, float | None]


def rounds_of(result: Result) -> list[Round]:
    if result.method == "kkt":
        return [_from_samples(step) for step in result.details.get("steps", [])]
    names = {"bound": "bound", "objective": "best point"}
    if result.method == "absolute":
        names = {"objective": "approximation", "error": "error"}
    return [
        Round(entry["breakpoints"], entry.get("point", {}), {name: entry[key] for key, name in names.items()})
        for entry in result.details.get("rounds", [])
    ]


def _from_samples(step: Any) -> Round:
    samples = {name: points for name, points in step.samples.items() if not isinstance(points[0], list)}
    values = {name: [x for variable, x in step.point.items() if mentions(name, variable)] for name in samples}
    point = {name: found[0] for name, found in values.items() if len(found) == 1}  # the value of a sum is not kept
    return Round(samples, point, {"bound": step.bound, "true value": step.objective})


def mentions(text: str, variable: str) -> bool:
    """Whether a written function has this whole name in it."""
    parts = text.split(variable)
    return any(
        not (before[-1:].isalnum() or before[-1:] in ("_", ".") or after[:1].isalnum() or after[:1] in ("_", ".", "["))
        for before, after in zip(parts, parts[1:])
    )


def most_refined(rounds: list[Round]) -> str | None:
    sizes = {name: len(points) for entry in rounds for name, points in entry.breakpoints.items()}
    first = rounds[0].breakpoints if rounds else {}
    return max(sizes, key=lambda name: sizes[name] - len(first.get(name, ())), default=None)


def rounds_table(rounds: list[Round]) -> Table:
    rows = [
        [str(k), str(sum(map(len, entry.breakpoints.values()))), *map(number_text, entry.figures.values())]
        for k, entry in enumerate(rounds, 1)
    ]
    return Table(("round", "breakpoints", *rounds[0].figures), rows)
