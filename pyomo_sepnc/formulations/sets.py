"""Special ordered sets as binaries, for a solver that has none.

One binary for each window of neighbours that may be nonzero together; at most one window is open, and each member
is zero unless one of its windows is.
"""

from __future__ import annotations

import numpy as np

from pyomo_sepnc.arrays import expand
from pyomo_sepnc.errors import MissingBoundsError, listing
from pyomo_sepnc.formulations.draft import Draft


def encode_sets(draft: Draft, keep_sos2: bool = False) -> int:
    """Encode the user's sets, and the draft's own unless `keep_sos2`. Returns how many were encoded."""
    setting, problem = draft.setting, draft.setting.problem
    sets = [
        (int(members.columns[0]), members.columns, members.level) for members in problem.sos if len(members.columns)
    ]
    if not keep_sos2:
        sets += [(owner, columns, 2) for owner, columns in draft.sos2]
        draft.sos2 = []
    sets = [entry for entry in sets if len(entry[1]) > entry[2]]
    if not sets:
        return 0
    owner, size, level = np.array([(owner, len(columns), level) for owner, columns, level in sets]).T
    member = np.concatenate([columns for _, columns, _ in sets])
    lower, upper = (
        np.r_[box, own[len(box) :]][member] for box, own in ((setting.lower, draft.lower), (setting.upper, draft.upper))
    )
    if np.isinf(upper - lower).any():
        names = listing(f"'{problem.variable_name(column)}'" for column in member[np.isinf(upper - lower)])
        raise MissingBoundsError(
            f"Missing bounds: {names}. Members of an SOS set need them to be encoded with binaries."
        )

    of_window, start = expand(np.cumsum(size) - size, size - level + 1)
    windows = draft.add_columns("window", owner[of_window], 0, 1, integer=True)
    draft.add_rows("one_window", owner, 1, 1, (of_window, windows, 1))
    window, place = expand(start, level[of_window])
    for name, bound, limits in (("set_upper", upper, (-np.inf, 0)), ("set_lower", lower, (0, np.inf))):
        needed = bound != 0
        row, uses = np.cumsum(needed) - 1, needed[place]
        entries = (row[needed], member[needed], 1), (row[place[uses]], windows[window[uses]], -bound[place[uses]])
        draft.add_rows(name, np.repeat(owner, size)[needed], *limits, *entries)
    return len(sets)
