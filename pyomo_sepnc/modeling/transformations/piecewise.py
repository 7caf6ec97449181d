"""The transformations to the four standard piecewise-linear forms."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from pyomo.core import TransformationFactory

from pyomo_sepnc.formulations.delta import delta
from pyomo_sepnc.formulations.draft import Draft
from pyomo_sepnc.formulations.grid import Grid
from pyomo_sepnc.formulations.incremental import incremental
from pyomo_sepnc.formulations.logarithmic import logarithmic
from pyomo_sepnc.formulations.polylines import Polylines, polylines
from pyomo_sepnc.formulations.sos2 import sos2
from pyomo_sepnc.modeling.options import check_choice, grid_options
from pyomo_sepnc.modeling.transformations.base import Reformulator
from pyomo_sepnc.modeling.writing.scopes import Scope


class PiecewiseLinear(Reformulator):
    """Replaces each nonlinear term by a polyline. The coefficients of the rewritten rows are frozen.

    Args:
        breakpoints: A count of points, one list for all variables, or a mapping from a variable to either.
        tolerance: The largest absolute error of any term. With neither option, 0.1% of each term's range.
        mode: "interpolate", "relax" (the optimum bounds the true one) or "restrict" (points are truly feasible).
        rule: "even", or "greatest_error" for Li and Yu's placing of points.
        textbook: Enforce adjacency for convex terms on their easy side too.
        targets: The constraints, objectives, blocks and disjuncts to transform; by default all.
        reverse: The token of an earlier call, which is then undone.
    """

    formulation: Callable[[Polylines], Draft]

    def formulate(  # type: ignore[override]
        self,
        scope: Scope,
        *,
        breakpoints: Any = None,
        tolerance: float | None = None,
        mode: str = "interpolate",
        rule: str = "even",
        textbook: bool = False,
    ) -> Draft:
        check_choice("textbook", textbook, (False, True))
        options = grid_options(scope.reading, breakpoints, tolerance, mode, rule)
        return self.formulation(polylines(Grid(scope.prepare(options), options), textbook))


@TransformationFactory.register("sepnc.sos2", doc="Piecewise-linear lambda form with SOS2 sets.")
class Sos2(PiecewiseLinear):
    name = "sepnc.sos2"
    formulation = staticmethod(sos2)


@TransformationFactory.register("sepnc.delta", doc="Piecewise-linear lambda form with a binary for each cell.")
class Delta(PiecewiseLinear):
    name = "sepnc.delta"
    formulation = staticmethod(delta)


@TransformationFactory.register("sepnc.incremental", doc="Piecewise-linear incremental form.")
class Incremental(PiecewiseLinear):
    name = "sepnc.incremental"
    formulation = staticmethod(incremental)


@TransformationFactory.register("sepnc.logarithmic", doc="Piecewise-linear lambda form with log2 many binaries.")
class Logarithmic(PiecewiseLinear):
    name = "sepnc.logarithmic"
    formulation = staticmethod(logarithmic)
