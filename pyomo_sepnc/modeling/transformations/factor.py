"""`sepnc.factor`: an equivalent model with only linear rows and one-variable terms."""

from __future__ import annotations

from typing import Any

import numpy as np
from pyomo.core import TransformationFactory

from pyomo_sepnc.formulations.draft import Draft
from pyomo_sepnc.modeling.transformations.base import Reformulator
from pyomo_sepnc.modeling.writing.blocks import BlockWriter
from pyomo_sepnc.modeling.writing.scopes import Scope
from pyomo_sepnc.problem.problem import OBJECTIVE


@TransformationFactory.register("sepnc.factor", doc="Rewrite products, quotients and nested functions as separable.")
class Factor(Reformulator):
    """Gives each argument of several variables, and each product, a bounded variable. Separable rows stay.

    Args:
        targets: The constraints, objectives, blocks and disjuncts to transform; by default all.
        reverse: The token of an earlier call, which is then undone.
    """

    name = "sepnc.factor"

    def formulate(self, scope: Scope) -> Draft:  # type: ignore[override]
        setting = scope.prepare(equivalent=True)
        draft, source = Draft(setting), setting.source.problem
        draft.keep_terms(np.arange(setting.problem.term_count))
        joint = source.level > 0
        joint[source.term_output[source.term_input < source.variable_count]] = False
        is_joint = np.r_[abs(source.matrix[: source.constraint_count]) @ joint, np.abs(source.cost) @ joint] > 0
        draft.kept = set(np.r_[np.arange(source.constraint_count), OBJECTIVE][~is_joint].tolist())
        return draft

    def finish(self, block: Any, writer: BlockWriter) -> None:
        """The new variables start at the values that the user's give them, for the sake of local solvers."""
        setting, variables = writer.draft.setting, writer.reading.variables
        start = np.array([variable.value for variable in variables], dtype=float)
        z = setting.problem.complete(setting.source.problem.complete(start))
        for variable, level in zip(writer.columns[len(variables) :], z[len(variables) :].tolist()):
            if variable is not None and np.isfinite(level):
                variable.set_value(level, skip_validation=True)
