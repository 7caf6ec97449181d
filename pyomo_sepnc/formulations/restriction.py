"""mode="restrict": every point of the approximation is feasible for the user's model.

A term that is needed on one side is replaced by an estimator on the safe side. One that is needed on both is
interpolated, and each row that it reaches is tightened by the error that it can cause there.
"""

from __future__ import annotations

import numpy as np

from pyomo_sepnc.arrays import Bools
from pyomo_sepnc.errors import UnsupportedError, listing
from pyomo_sepnc.formulations.draft import Draft
from pyomo_sepnc.formulations.setting import Setting

_NEGLIGIBLE = 1e-9


def shifted_sides(setting: Setting) -> tuple[Bools, Bools]:
    """The terms to overestimate, and those to underestimate."""
    return setting.under & ~setting.over, setting.over & ~setting.under


def add_margins(draft: Draft) -> None:
    setting, source = draft.setting, draft.setting.source.problem
    errors = np.where(setting.under & setting.over, draft.errors, 0.0)
    if not errors.any():
        return
    margins, rows = setting.row_errors(errors), slice(source.constraint_count)
    is_equality = np.r_[source.row_lower[rows] == source.row_upper[rows], False]
    margins[is_equality & (margins <= _NEGLIGIBLE)] = 0.0
    no_room = ~(2 * margins <= np.r_[source.row_upper[rows] - source.row_lower[rows], np.inf]) | np.isinf(margins)
    strays = setting.cut[: source.column_count] & (setting.column_errors(errors) > _NEGLIGIBLE)
    places = [*np.r_[np.arange(source.constraint_count), -1][no_room], *source.origin[strays]]
    if places:
        names = listing((f"'{source.constraint_name(int(row))}'" for row in places), 10)
        raise UnsupportedError(
            f"mode='restrict' cannot make sure that {names} holds: an equality, a narrow range, or a steep function "
            "of an approximated term leaves no room for the error. Write an equality as the inequality that is "
            "needed, lower the tolerance, or use mode='interpolate' or 'relax'."
        )
    draft.row_lower[rows] += margins[:-1]
    draft.row_upper[rows] -= margins[:-1]
    draft.offset += margins[-1]
