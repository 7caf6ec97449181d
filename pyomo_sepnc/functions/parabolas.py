"""Newton's quadratic through three points of a function, and proven bounds on its error."""

from __future__ import annotations

import numpy as np

from pyomo_sepnc.arrays import EPSILON, Bools, Floats, Ints, quiet
from pyomo_sepnc.functions.cells import clean_values, flushed, line_errors
from pyomo_sepnc.functions.shape import Shapes

_STEPS = np.linspace(0, 2, 17)  # the error is taken at these t, and bounded between them
_BATCH = 20_000  # pieces at once, which bounds the memory


class Parabolas:
    """Piece k is y[k, 0] + alpha[k] t + beta[k] t², where t goes from 0 to 2 as x goes from x[k, 0] to x[k, 2].

    It meets function `which[k]` at the three points x[k]. If only its ends can be taken, it is `straight`.
    """

    @quiet
    def __init__(self, shapes: Shapes, which: Ints, x: Floats, straight: Bools) -> None:
        self._shapes, self.which, self.x, self._straight = shapes, which, x, straight
        self.y = clean_values(shapes.curves, which, x)
        left, middle, right = self.y.T
        t = 2 * (x[:, 1] - x[:, 0]) / (x[:, 2] - x[:, 0])
        beta = ((right - middle) / (2 - t) - (middle - left) / t) / 2
        size = np.abs(self.y).sum(axis=1) + np.nan_to_num(np.abs((right - left) * x[:, 1] / (x[:, 2] - x[:, 0])))
        self._noise = 64 * EPSILON * size + 1e-30
        self.beta = np.where(~straight & (np.abs(beta) > self._noise), beta, 0.0)
        self.alpha = flushed((right - left) / 2 - 2 * self.beta, size)

    def errors(self) -> tuple[Floats, Floats]:
        """How far each function falls below its piece and rises above it, as two rows; and where it errs most."""
        errors, where = np.zeros((2, len(self.x))), self.x[:, 1].copy()
        curved = np.flatnonzero(~self._straight)
        for start in range(0, len(curved), _BATCH):
            k = curved[start : start + _BATCH]
            errors[:, k], where[k] = self._errors(k)
        return np.where(errors > self._noise, errors, 0.0), where

    @quiet
    def _errors(self, k: Ints) -> tuple[Floats, Floats]:
        """Between two steps w apart, f - q strays from its own chord by at most max |f'' - q''| w² / 8."""
        curves, low, high, beta = self._shapes.curves, self.x[k, :1], self.x[k, 2:], self.beta[k, None]
        x = np.minimum(low + (high - low) / 2 * _STEPS, high)
        x[:, -1:] = high
        values = curves.values(self.which[k], x)
        excess = values - self.y[k, :1] - (self.alpha[k, None] + beta * _STEPS) * _STEPS
        which, ends = np.repeat(self.which[k], len(_STEPS) - 1), np.stack([x[:, :-1].ravel(), x[:, 1:].ravel()])
        sag = np.repeat(beta.ravel() * _STEPS[1] ** 2 / 4, len(_STEPS) - 1)  # of q below its own chord
        least, most = curves.bends(which, *ends) * np.diff(ends, axis=0) ** 2 / 8
        stray = np.maximum(np.stack([most - sag, sag - least]), 0)
        # Where f'' has no useful bounds, as at a singular end, f and q each stray from their chords.
        rough = np.flatnonzero(~(stray.max(axis=0) <= 2 * np.abs(sag) + np.repeat(self._noise[k], len(_STEPS) - 1)))
        heights = np.stack([values[:, :-1].ravel(), values[:, 1:].ravel()])[:, rough]
        apart = line_errors(self._shapes, which[rough], ends[:, rough], heights)[0]
        stray[:, rough] = np.fmin(stray[:, rough], apart + np.maximum(np.stack([-sag, sag])[:, rough], 0))
        signed = np.stack([-excess, excess])
        bounds = np.maximum(signed[:, :, :-1], signed[:, :, 1:]) + stray.reshape(2, len(k), -1)
        worst = x[np.arange(len(k)), np.abs(excess).argmax(axis=1)]
        return np.nan_to_num(bounds.max(axis=2), nan=np.inf, posinf=np.inf), worst
