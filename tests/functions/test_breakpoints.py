"""Error-driven grids: the bound is true, and the pieces are close to the fewest."""

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_sepnc as sepnc

CASES = {
    "square": (lambda x, m: x**2, 0, 1),
    "exponential": (lambda x, m: m.exp(x), -3, 6),
    "root": (lambda x, m: m.sqrt(x), 0, 100),
    "sigmoid": (lambda x, m: 40 / (1 + 30 * m.exp(-0.15 * x)), 0, 100),
    "waves": (lambda x, m: m.sin(x) + x / 5, 0, 20),
    "valve points": (lambda x, m: abs(3 * m.sin(x)) + x**2 / 20, 0, 10),
    "needle": (lambda x, m: m.exp(-1e4 * (x - 6.18) ** 2), 0, 10),
}


def fitted(function, low, high, **options):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(low, high))
    model.cost = pyo.Objective(expr=function(model.x, pyo))
    pyo.TransformationFactory("sepnc.sos2").apply_to(model, **options)
    return sepnc.reformulation(model).terms[0]


def greedy_pieces(x, y, tolerance):
    """Each chord goes on, over dense samples, until it first errs too much."""
    count, start = 0, 0
    while start < len(x) - 1:
        run, rise = x[start + 1 :] - x[start], y[start + 1 :] - y[start]
        least, most = np.maximum.accumulate((rise - tolerance) / run), np.minimum.accumulate((rise + tolerance) / run)
        fits = np.r_[(least <= rise / run) & (rise / run <= most), False]
        count, start = count + 1, start + int(np.argmin(fits))
    return count


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("share", [1e-2, 1e-3, 1e-4])
def test_a_tolerance_is_met_with_close_to_the_fewest_pieces(name, share):
    function, low, high = CASES[name]
    x = low + (high - low) * np.linspace(0, 1, 60_001) ** 2
    y = function(x, np)
    tolerance = share * np.ptp(y)
    term = fitted(function, low, high, tolerance=tolerance)
    assert np.abs(np.interp(x, term.breakpoints, term.values) - y).max() <= term.error + 1e-12 <= tolerance
    assert len(term.breakpoints) - 1 <= 1.1 * greedy_pieces(x, y, tolerance) + 2


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize(("mode", "sign"), [("relax", 1), ("restrict", -1)])
@pytest.mark.parametrize("options", [{}, {"breakpoints": 6}], ids=["default", "coarse"])
def test_estimators_lie_on_their_side(name, mode, sign, options):
    function, low, high = CASES[name]
    x, term = np.linspace(low, high, 20_001), fitted(function, low, high, mode=mode, **options)
    excess = sign * (function(x, np) - np.interp(x, term.breakpoints, term.values))
    assert excess.min() >= -1e-11 and excess.max() <= term.error + 1e-11
    assert options or term.error <= 1.0001e-3 * np.ptp(function(x, np))


def test_kinks_are_on_every_grid():
    for options in ({}, {"breakpoints": 2}, {"breakpoints": [1, 5]}):
        points = fitted(*CASES["valve points"], **options).breakpoints
        assert np.abs(points[:, None] - np.pi * np.arange(1, 4)).min(axis=0).max() < 1e-12
