"""`sepnc.reverse_convex`: a linear cost, concave inequalities and linear equalities."""

from __future__ import annotations

from typing import Any

from pyomo.core import TransformationFactory

from pyomo_sepnc.formulations.draft import Draft
from pyomo_sepnc.methods.reverse_convex.plan import plan
from pyomo_sepnc.methods.reverse_convex.writing import ReverseConvexDraft
from pyomo_sepnc.modeling.options import grid_options
from pyomo_sepnc.modeling.transformations.base import Reformulator
from pyomo_sepnc.modeling.writing.scopes import Scope


@TransformationFactory.register("sepnc.reverse_convex", doc="Bunin's standard form for reverse-convex programming.")
class ReverseConvex(Reformulator):
    """Concave rows and terms stay. Lines stand for convex terms, and concave parabolas for all others.

    Args:
        breakpoints: A count of points, one list for all variables, or a mapping from a variable to either.
        tolerance: The largest absolute error of any term. With neither option, 0.1% of each term's range.
        mode: "relax" (the outer approximation), "restrict" (the inner one) or "interpolate" (no shift).
        targets: The constraints, objectives, blocks and disjuncts to transform; by default all.
        reverse: The token of an earlier call, which is then undone.
    """

    name = "sepnc.reverse_convex"

    def formulate(  # type: ignore[override]
        self, scope: Scope, *, breakpoints: Any = None, tolerance: float | None = None, mode: str = "relax"
    ) -> Draft:
        options = grid_options(scope.reading, breakpoints, tolerance, mode)
        setting = scope.prepare(options)
        return ReverseConvexDraft(setting, plan(setting, options))
