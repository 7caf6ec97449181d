"""Breakpoints that meet a tolerance with few pieces, for all variables at once.

On a cell of width h, the error of an interpolant of order p goes as h^p. So a cell whose error is r times what is
allowed needs r^(1/p) pieces, and the fewest pieces are those that share this need equally (de Boor's rule).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pyomo_sepnc.arrays import Bools, Floats, Ints, expand, group_argmin, group_max, pair_keys, quiet, run_starts
from pyomo_sepnc.functions.cells import Bundle, Cells
from pyomo_sepnc.limits import MAX_BREAKPOINTS, MAX_TOTAL_BREAKPOINTS

# For each cell: its error as a multiple of what is allowed, and the point where that error is.
Measure = Callable[[Cells], tuple[Floats, Floats]]

_MOST_PARTS = 16  # of one cell in one round
_ROUNDS, _SWEEPS = 200, 10


class TooManyBreakpoints(Exception):
    """Carries the number of the variable that has the most."""


def check_size(counts: Floats, slack: float = 1.0) -> None:
    """`counts` has the cells of each variable."""
    if counts.max(initial=0) >= slack * MAX_BREAKPOINTS or counts.sum() >= slack * MAX_TOTAL_BREAKPOINTS:
        raise TooManyBreakpoints(int(counts.argmax()))


def chord_measure(bundle: Bundle, allowed: Floats, band: bool = False) -> Measure:
    """The worst of each variable's functions. An estimator has to span the `band` of errors below and above."""

    @quiet
    def measure(cells: Cells) -> tuple[Floats, Floats]:
        cell, which, errors, where = bundle.chord_errors(cells)
        ratio = np.nan_to_num((errors.sum(axis=0) if band else errors.max(axis=0)) / allowed[which], posinf=1e300)
        worst = group_argmin(-ratio, cell, len(cells))
        return ratio[worst], np.where(errors[0] > errors[1], *where)[worst]

    return measure


@dataclass(frozen=True)
class Fitter:
    """Cuts cells until `measure` is at most 1 on each. A `whole` variable is cut at integers only."""

    measure: Measure
    whole: Bools
    order: int = 2
    tick: Callable[[], None] = lambda: None

    def _assess(self, cells: Cells) -> tuple[Floats, Floats]:
        self.tick()
        ratio, where = self.measure(cells)
        return np.where(self.whole[cells.owner] & cells.holds_no_integer, np.minimum(ratio, 1), ratio), where

    def cut(self, cells: Cells, owner: Ints, x: Floats) -> Cells:
        return cells.split(owner, np.where(self.whole[owner], np.round(x), x))

    def _inside(self, cells: Cells, x: Floats) -> Floats:
        """A point at which each cell can be cut: x if it will do, else the middle."""
        x = np.where((x > cells.low) & (x < cells.high), x, (cells.low + cells.high) / 2)
        return np.where(self.whole[cells.owner], np.clip(x, np.floor(cells.low) + 1, np.ceil(cells.high) - 1), x)

    def refined(self, cells: Cells, at_greatest_error: bool = False) -> Cells:
        """Cut every cell that errs too much, and move no point."""
        done, spent = [cells[np.zeros(0, dtype=int)]], np.zeros(len(self.whole))
        for _ in range(_ROUNDS):
            if not len(cells):
                return Cells.merged(*done)
            ratio, where = self._assess(cells)
            good = ratio <= 1
            done.append(cells[good])
            spent += np.bincount(cells.owner[good], minlength=len(spent))
            cells, need, where = cells[~good], np.ceil(ratio[~good] ** (1 / self.order)), where[~good]
            need = np.where(self.whole[cells.owner], np.minimum(need, cells.high - cells.low + 1), need)
            check_size(spent + np.bincount(cells.owner, need, len(spent)), slack=3)
            parts = np.ones(len(cells)) if at_greatest_error else np.minimum(need, _MOST_PARTS)
            owner, x = cells.dividers(parts.astype(int))
            # An error that is far off centre marks a singular end, which equal parts approach slowly.
            off_centre = np.abs(2 * where - cells.low - cells.high) > 0.7 * (cells.high - cells.low)
            extra = at_greatest_error | off_centre | self.whole[cells.owner]
            finer = self.cut(cells, np.r_[owner, cells.owner[extra]], np.r_[x, self._inside(cells, where)[extra]])
            if len(finer) == len(cells) > 0:
                break
            cells = finer
        raise TooManyBreakpoints(int(cells.owner[0]) if len(cells) else 0)

    def fewest(self, sections: Cells) -> Cells:
        """Close to the fewest cells. The ends of the sections stay."""
        count = len(sections)
        inner = Fitter(
            lambda cells: self.measure(Cells(sections.owner[cells.owner], cells.low, cells.high)),
            self.whole[sections.owner],
            self.order,
            self.tick,
        )
        first = self.refined(sections)
        section = np.cumsum(np.isin(pair_keys(first.owner, first.low), pair_keys(sections.owner, sections.low))) - 1
        best = trial = Cells(section, first.low, first.high)
        ratio = inner._assess(trial)[0]
        for sweep in range(_SWEEPS):
            need = ratio ** (1 / self.order) + 1e-6
            wanted = np.ceil(np.bincount(trial.owner, need, count) * (1 + 0.004 * sweep)).astype(int)
            hopeful = (wanted < np.bincount(best.owner, minlength=count))[trial.owner]
            if not hopeful.any():
                break
            ends = Cells(np.arange(count), sections.low, sections.high)[np.unique(trial.owner[hopeful])]
            trial = inner.cut(ends, *_equal_shares(trial[hopeful], need[hopeful], wanted))
            ratio = inner._assess(trial)[0]
            best = _shorter(best, trial[(group_max(ratio, trial.owner, count) <= 1)[trial.owner]], count)
        else:
            best = _shorter(best, inner.refined(trial), count)
        return Cells(sections.owner[best.owner], best.low, best.high)

    def by_greatest_error(self, cells: Cells, additions: Ints) -> Cells:
        """Li and Yu's rule: each new point goes where the error is greatest. Variable v gets additions[v] of them."""
        left = additions.copy()
        while left.any():
            live = cells[left[cells.owner] > 0]
            ratio, where = self._assess(live)
            ratio = np.where(self.whole[live.owner] & live.holds_no_integer, 0.0, ratio)
            # A cut leaves a quarter of the error, so all cells within half of the worst are next in turn.
            due = np.flatnonzero((ratio > 0) & (2 * ratio >= group_max(ratio, live.owner, len(left))[live.owner]))
            due = due[np.lexsort((-ratio[due], live.owner[due]))]
            due = due[np.arange(len(due)) - np.searchsorted(live.owner[due], live.owner[due]) < left[live.owner[due]]]
            cells = self.cut(cells, live.owner[due], self._inside(live, where)[due])
            added = np.bincount(live.owner[due], minlength=len(left))
            left = np.where(added > 0, left - added, 0)
        return cells


def _equal_shares(cells: Cells, need: Floats, wanted: Ints) -> tuple[Ints, Floats]:
    """(owner, x) of the points that cut each owner's total need into wanted[owner] equal shares."""
    first, reached = run_starts(cells.owner), np.r_[0.0, np.cumsum(need)]
    owners, total = cells.owner[first], np.add.reduceat(need, first)
    k, rank = expand(np.ones(len(first), dtype=int), wanted[owners] - 1)
    target = reached[first][k] + total[k] * rank / wanted[owners][k]
    cell = np.clip(np.searchsorted(reached, target, side="right") - 1, 0, len(cells) - 1)
    return owners[k], cells.low[cell] + (cells.high - cells.low)[cell] * (target - reached[cell]) / need[cell]


def _shorter(best: Cells, rival: Cells, count: int) -> Cells:
    """For each owner, the rival's cells if it has any and they are fewer."""
    held, offered = (np.bincount(cells.owner, minlength=count) for cells in (best, rival))
    wins = (offered > 0) & (offered < held)
    return Cells.merged(best[~wins[best.owner]], rival[wins[rival.owner]])
