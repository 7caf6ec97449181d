"""The adjacency sets that sepnc.rber has tagged, and whether a solution respects them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

from pyomo_sepnc.arrays import Floats
from pyomo_sepnc.errors import ModelError, OptionError
from pyomo_sepnc.modeling.reader import check_model
from pyomo_sepnc.modeling.settings import is_number
from pyomo_sepnc.modeling.writing.records import records


class Tag(NamedTuple):
    label: str
    variable: Any
    weights: list[Any]
    breakpoints: Floats
    needs_order: bool


@dataclass(frozen=True)
class AdjacencyViolation:
    """An argument whose positive weights are not two neighbours.

    Attributes:
        variable: The name of the user's variable, or of the new one that stands for an inner expression.
        weights: The positive weights, by their breakpoints.
    """

    variable: str
    weights: dict[float, float]


def tags(model: Any) -> list[Tag] | None:
    """The sets on the model's active blocks; None if sepnc.rber was never applied."""
    parts = [part for record in records(model) if record.name == "sepnc.rber" for part in record.parts]
    found = []
    for part in parts:
        if part.table is not None and part.block.active:
            for (column, points), needed in zip(part.table.points.items(), part.extras["needs_order"]):
                label = part.table.labels[column]
                weights = [part.block.weight[index] for index in part.block.adjacency[label]]
                found.append(Tag(label, part.columns[column], weights, points, needed))
    return found if parts else None


def adjacency_violations(model: Any, tolerance: float = 1e-6) -> list[AdjacencyViolation]:
    """The tagged sets that the values now in the model break. An empty list means that all are respected.

    Args:
        model: A model that sepnc.rber has transformed, and that has been solved since.
        tolerance: A weight up to this counts as zero.

    Raises:
        SepncError: If the model has no tags, or its weights have no values.
    """
    check_model(model)
    if not is_number(tolerance) or not 0 <= float(tolerance) < 1:
        raise OptionError(f"tolerance must be a number from 0 to below 1, got {tolerance!r}.")
    tagged = tags(model)
    if tagged is None:
        raise ModelError(f"'{model.name}' has no adjacency sets. Apply the transformation sepnc.rber first.")
    found = []
    for tag in tagged:
        levels = [weight.value for weight in tag.weights]
        if None in levels:
            raise ModelError(f"The weights of '{tag.variable.name}' have no values. Solve the model first.")
        positive = [k for k, level in enumerate(levels) if level > tolerance]
        if positive and positive[-1] - positive[0] > 1:
            found.append(
                AdjacencyViolation(tag.variable.name, {float(tag.breakpoints[k]): levels[k] for k in positive})
            )
    return found
