"""sepnc.kkt: one inner approximation of Sinha et al., as a MILP."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from pyomo.core import TransformationFactory

from pyomo_sepnc.arrays import Floats, Ints
from pyomo_sepnc.errors import UnsupportedError
from pyomo_sepnc.formulations.draft import Draft
from pyomo_sepnc.formulations.grid import Grid
from pyomo_sepnc.formulations.kkt import kkt_form
from pyomo_sepnc.formulations.polylines import polylines
from pyomo_sepnc.formulations.setting import Setting
from pyomo_sepnc.methods.kkt.joint import STARTS
from pyomo_sepnc.methods.kkt.splitting import split
from pyomo_sepnc.methods.kkt.terms import checked_bends
from pyomo_sepnc.methods.preparation import prepare
from pyomo_sepnc.modeling.concavity import declared_rows, with_all_variables
from pyomo_sepnc.modeling.options import check_choice, grid_options
from pyomo_sepnc.modeling.transformations.base import Reformulator
from pyomo_sepnc.modeling.writing.scopes import Scope


@TransformationFactory.register("sepnc.kkt", doc="Inner approximation of concave terms through KKT conditions.")
class Kkt(Reformulator):
    """The samples are the grid's points. The options are those of the piecewise-linear transformations, and:

    Args:
        mode: By default "relax", as in the paper, so that the MILP's optimum bounds the true one.
        concave: Objectives and constraints whose functions of several variables the user declares concave.
        start: "corners" or "simplex": the samples of those functions, and of any that are proven concave.
    """

    name = "sepnc.kkt"

    def formulate(  # type: ignore[override]
        self,
        scope: Scope,
        *,
        breakpoints: Any = None,
        tolerance: float | None = None,
        mode: str = "relax",
        rule: str = "even",
        concave: Any = None,
        start: str | None = None,
    ) -> Draft:
        check_choice("start", start, (None, *STARTS))
        options = grid_options(scope.reading, breakpoints, tolerance, mode, rule)
        declared, setting = declared_rows(scope.reading, concave), scope.prepare(options, definitions=True)
        samples, notes = [], []
        if declared or start:
            everywhere = with_all_variables(scope.reading, options, breakpoints)
            parts = split(setting.source, everywhere, declared, start, scope.is_whole_model)
            samples, notes = parts.samples, parts.notes
            if samples and (mode == "restrict" or tolerance is not None):
                raise UnsupportedError(
                    f"{parts.joints[0].text} is sampled whole, which gives neither mode='restrict' nor a tolerance. "
                    "Give breakpoints, or leave out concave and start to have it factored."
                )
            if samples:
                rest = prepare(parts.problem, definitions=parts.definitions, spans=options.spans)
                outputs = np.array([f.output for f in samples])
                setting = _WithJoints(outputs=outputs, **{item.name: getattr(rest, item.name) for item in fields(rest)})
        bends = checked_bends(setting)
        draft = kkt_form(polylines(Grid(setting, options)), bends, samples)
        draft.notes += notes
        return draft


@dataclass(frozen=True)
class _WithJoints(Setting):
    """All that is proven of the error of a function that is sampled whole is that it stays within its range."""

    outputs: Ints

    def column_errors(self, errors: Floats) -> Floats:
        found = super().column_errors(errors)
        found[self.outputs] = (self.upper - self.lower)[self.outputs]
        return found
