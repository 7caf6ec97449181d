"""sepnc.rber: the λ-form LP, with the weights of each argument tagged as an adjacency set."""

from __future__ import annotations

from typing import Any

from pyomo.core import Set, TransformationFactory

from pyomo_sepnc.errors import UnsupportedError
from pyomo_sepnc.formulations.draft import Draft
from pyomo_sepnc.formulations.grid import Grid
from pyomo_sepnc.formulations.polylines import polylines
from pyomo_sepnc.formulations.rber import lambda_form, require_continuous
from pyomo_sepnc.modeling.options import grid_options
from pyomo_sepnc.modeling.transformations.base import Reformulator
from pyomo_sepnc.modeling.writing.blocks import BlockWriter
from pyomo_sepnc.modeling.writing.scopes import Scope


@TransformationFactory.register("sepnc.rber", doc="Lambda-form LP whose weights carry adjacency tags.")
class Rber(Reformulator):
    """An ordinary solver ignores the tags: solve with method="rber", or check with `adjacency_violations`.

    `adjacency[name]` on the new block lists the indices of that argument's weights in order. The options are those
    of the piecewise-linear transformations.
    """

    name = "sepnc.rber"

    def formulate(  # type: ignore[override]
        self,
        scope: Scope,
        *,
        breakpoints: Any = None,
        tolerance: float | None = None,
        mode: str = "interpolate",
        rule: str = "even",
    ) -> Draft:
        if scope.parent is not None:
            raise UnsupportedError(
                f"Restricted basis entry solves LPs only, and '{scope.block.name}' is a disjunct. Use sepnc.delta."
            )
        require_continuous(scope.reading.problem)
        options = grid_options(scope.reading, breakpoints, tolerance, mode, rule)
        draft, sets = lambda_form(polylines(Grid(scope.prepare(options), options)))
        draft.extras["needs_order"] = [members.needs_order for members in sets]
        return draft

    def finish(self, block: Any, writer: BlockWriter) -> None:
        sizes = {writer.labels[column]: len(points) for column, points in writer.draft.points.items()}
        indices = {label: [(label, k) for k in range(size)] for label, size in sizes.items()}
        block.adjacency = Set(list(indices), dimen=2, initialize=indices)
