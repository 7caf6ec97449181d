"""The transformations to Li and Yu's absolute terms, and to the quadratic pieces of Chikhaoui et al."""

from __future__ import annotations

from typing import Any

from pyomo.core import TransformationFactory

from pyomo_sepnc.formulations.absolute import absolute
from pyomo_sepnc.formulations.draft import Draft
from pyomo_sepnc.formulations.grid import Grid, GridOptions
from pyomo_sepnc.formulations.polylines import polylines
from pyomo_sepnc.formulations.quadratic import QuadraticPieces
from pyomo_sepnc.formulations.setting import Setting
from pyomo_sepnc.modeling.options import grid_options
from pyomo_sepnc.modeling.transformations.base import Reformulator
from pyomo_sepnc.modeling.writing.scopes import Scope


class _OnGrid(Reformulator):
    def draft(self, setting: Setting, options: GridOptions) -> Draft:
        raise NotImplementedError

    def formulate(  # type: ignore[override]
        self,
        scope: Scope,
        *,
        breakpoints: Any = None,
        tolerance: float | None = None,
        mode: str = "interpolate",
        rule: str = "even",
    ) -> Draft:
        options = grid_options(scope.reading, breakpoints, tolerance, mode, rule)
        return self.draft(scope.prepare(options), options)


@TransformationFactory.register("sepnc.absolute", doc="Absolute-term MILP with binaries at concave kinks only.")
class Absolute(_OnGrid):
    """Takes `breakpoints`, `tolerance`, `mode`, `rule`, `targets` and `reverse`, as sepnc.delta does."""

    name = "sepnc.absolute"

    def draft(self, setting: Setting, options: GridOptions) -> Draft:
        return absolute(polylines(Grid(setting, options)))


@TransformationFactory.register("sepnc.quadratic", doc="Piecewise-quadratic mixed-integer model.")
class Quadratic(_OnGrid):
    """Takes the options of sepnc.absolute. A piece spans two cells, so the breakpoints should be odd in number."""

    name = "sepnc.quadratic"

    def draft(self, setting: Setting, options: GridOptions) -> Draft:
        return QuadraticPieces(setting, options).draft()
