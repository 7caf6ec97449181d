"""The worked examples of the five papers. Reference values are recomputed optima, not always the printed ones."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import pyomo.environ as pyo

from pyomo_sepnc.catalog.entry import BUNIN, CHIKHAOUI, LI_YU, MAHASINGHE, SINHA, Entry


def _model(*ranges: tuple[float | None, float | None], domain: Any = pyo.Reals) -> Any:
    """A model with variables x[1], x[2], ... and an empty list of rows."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(1, len(ranges) + 1), domain=domain, bounds=dict(enumerate(ranges, 1)))
    model.rows = pyo.ConstraintList()
    return model


def _finish(model: Any, objective: Any, *rows: Any, sense: Any = pyo.minimize) -> Any:
    model.objective = pyo.Objective(expr=objective, sense=sense)
    for row in rows:
        model.rows.add(row)
    return model


def _curve(function: Callable[[Any], Any], low: float, high: float | None, sense: Any = pyo.minimize) -> Any:
    model = _model((low, high))
    return _finish(model, function(model.x[1]), sense=sense)


def _hinge(t: Any) -> Any:
    """Li and Yu's absolute term, which is 2 max(t, 0)."""
    return abs(t) + t


def mahasinghe_example() -> Any:
    model = _model((0, 5), (0, 5), (0, None))
    x1, x2, x3 = model.x.values()
    return _finish(model, x1**2 - 6 * x1 + 2 * x2**2 - 8 * x2 + x3 / 2, x1 + x2 + x3 <= 5, x1**3 - x2 <= 3)


def mahasinghe_index() -> Any:
    model = _model((-4, 4), (-4, 4))
    return _finish(model, -pyo.cos(2 * model.x[1]) - 3 * pyo.sin(model.x[2]))


def mahasinghe_problem(a: int, b: int, c: int, e: int) -> Any:
    model = _model((-4, 4), (-4, 4))
    x1, x2 = model.x.values()
    powers = [(a, x1**5), (b, x1**4), (c, x1**3), (e, x2**3), (1, x2**2)]
    return _finish(model, sum(weight * power for weight, power in powers if weight), x1 + x2 <= 6)


def li_yu_4() -> Any:
    model = _model((0, 5), (0, 4))
    x1, x2 = model.x.values()
    cost = x1**3 - 4 * x1**2 + 2 * x1 + x2**3 - 4 * x2**2 + 3 * x2
    return _finish(model, cost, 3 * x1 + 2 * x2 <= 11.75, 2 * x1 + 5 * pyo.sqrt(x2) - x2 >= 9)


def li_yu_5(discharge: int) -> Any:
    model = _model((0, 241), (0, 250))
    x1, x2 = model.x.values()
    first = 0.23256 * (x1 - 11) + 0.00872 * _hinge(x1 - 54) - 0.04924 * _hinge(x1 - 142)
    second = 0.22727 * (x2 - 11) + 0.040475 * _hinge(x2 - 55) - 0.041865 * _hinge(x2 - 201)
    return _finish(model, first + second, x1 + x2 == discharge, sense=pyo.maximize)


def li_yu_6() -> Any:
    """The paper has no upper bounds. Each feed alone meets all needs at its bound here, so they cut off no optimum."""
    model = _model((0, 150), (0, 100), (0, 50))
    corn, tankage, alfalfa = model.x.values()
    cost = 40 * corn + 5 * _hinge(corn - 10) - 5 * _hinge(corn - 12)
    cost += 20 * tankage - 5 * _hinge(tankage - 10) + 5 * _hinge(tankage - 12)
    cost += 30 * alfalfa + 10 * _hinge(alfalfa - 10) - 10 * _hinge(alfalfa - 20)
    needs = ((90, 20, 40, 2000), (30, 80, 60, 1800), (10, 20, 60, 1500))
    return _finish(model, cost, *(a * corn + b * tankage + c * alfalfa >= need for a, b, c, need in needs))


def chikhaoui_coupling() -> Any:
    model = _model((0.5, 2.5), (0.5, 2.5))
    x1, x2 = model.x.values()
    return _finish(model, x1 - pyo.log(x1) + x2 - pyo.log(x2), x1 + x2 <= 3, sense=pyo.maximize)


def chikhaoui_neighbours() -> Any:
    """The rows imply the upper bounds."""
    model = _model((0, 3), (0, 3))
    x, y = model.x.values()
    return _finish(model, x**2 - 2 * x + y**2 - 2 * y, 2 * x - y <= 3, 2 * y - x <= 3, sense=pyo.maximize)


def sinha_a() -> Any:
    model = _model((1, 7), (1, 7), domain=pyo.Integers)
    x1, x2 = model.x.values()
    return _finish(model, -5 * x1**1.5 + 8 * x1 - 30 * x2, -9 * x1 + 5 * x2 <= 9, x1 - 6 * x2 <= 6, 3 * x1 + x2 <= 9)


def sinha_b() -> Any:
    """The paper prints -1.1 y in the second row, but its optimum is that of +1.1 y."""
    model = _model((0.2, 1), (-2.22554, -1))
    model.y = pyo.Var(domain=pyo.Binary)
    x1, x2, y = model.x[1], model.x[2], model.y
    rows = x2 + pyo.exp(x1 - 0.2) >= 0, x2 + 1.1 * y <= -1, x1 - 1.2 * y <= 0.2
    return _finish(model, -0.7 * y + 5 * (x1 - 0.5) ** 2 + 0.8, *rows)


def bunin_4() -> Any:
    model = _model(*[(0, 1)] * 10)
    prices = (48, 42, 48, 45, 44, 41, 47, 42, 45, 46)
    rows = (
        ((-2, -6, -1, 0, -3, -3, -2, -6, -2, -2), -4),
        ((6, -5, 8, -3, 0, 1, 3, 8, 9, -3), 22),
        ((-5, 6, 5, 3, 8, -8, 9, 2, 0, -9), -6),
        ((9, 5, 0, -9, 1, -8, 3, -9, -9, -3), -23),
        ((-8, 7, -4, -5, -9, 1, -7, -1, 3, -2), -12),
    )
    cost = sum(price * x - 50 * x**2 for price, x in zip(prices, model.x.values()))
    return _finish(model, cost, *(sum(a * x for a, x in zip(row, model.x.values())) <= most for row, most in rows))


def bunin_5() -> Any:
    model = _model((0, 5), (0, 5))
    x, y = model.x.values()
    return _finish(model, x * y - x - y, -6 * x + 8 * y <= 3, 3 * x - y <= 3)


# The coefficients of x1⁵, x1⁴, x1³ and x2³ in P1 to P12, and the optimum.
_PROBLEMS = (
    ((0, 0, 1, 0), -64.0),
    ((0, 1, 1, 0), -27 / 256),
    ((1, 1, 1, 0), -832.0),
    ((6, 1, 2, 0), -6016.0),
    ((3, 1, 2, 0), -2944.0),
    ((3, 2, 2, 0), -2688.0),
    ((5, 2, 2, 0), -4736.0),
    ((6, 2, 2, 0), -5760.0),
    ((7, 2, 2, 0), -6784.0),
    ((8, 2, 2, 0), -7808.0),
    ((10, 2, 2, 1), -9904.0),
    ((10, 2, 2, 2), -9968.0),
)
_POWER_AT_DISCHARGE = {450: 106.78825, 400: 99.21225, 350: 88.57151, 300: 76.25008, 250: 63.83728}
_FIRST_CUBIC_LEAST, _SECOND_CUBIC_LEAST = -(56 + 20 * math.sqrt(10)) / 27, -(20 + 14 * math.sqrt(7)) / 27
_COUNTER = f"A counter-example to the printed method of {CHIKHAOUI}"

ENTRIES = {
    "mahasinghe-example": Entry(mahasinghe_example, -15.346479, f"{MAHASINGHE}, section 2.3"),
    "mahasinghe-index": Entry(mahasinghe_index, -4.0, f"{MAHASINGHE}, section 3.1"),
    **{
        f"mahasinghe-p{k}": Entry(partial(mahasinghe_problem, *weights), optimum, f"{MAHASINGHE}, problem P{k}")
        for k, (weights, optimum) in enumerate(_PROBLEMS, 1)
    },
    "li-yu-1": Entry(
        partial(_curve, lambda x: x**3 - 4 * x**2 + 2 * x, 0, 5), _FIRST_CUBIC_LEAST, f"{LI_YU}, Example 1"
    ),
    "li-yu-2": Entry(
        partial(_curve, lambda x: 2 * (x - 1) + 2 * _hinge(x - 2) + _hinge(x - 3), 1.5, 4),
        1.0,
        f"{LI_YU}, Example 2, with an upper bound of 4 added",
    ),
    "li-yu-3": Entry(partial(_curve, lambda x: 6 - x - 1.5 * _hinge(x - 2), 0, 2.5), 2.0, f"{LI_YU}, Example 3"),
    "li-yu-4": Entry(li_yu_4, _FIRST_CUBIC_LEAST + _SECOND_CUBIC_LEAST, f"{LI_YU}, Example 4"),
    **{
        f"li-yu-5-q{discharge}": Entry(partial(li_yu_5, discharge), power, f"{LI_YU}, Example 5, after Klein et al.")
        for discharge, power in _POWER_AT_DISCHARGE.items()
    },
    "li-yu-6": Entry(li_yu_6, 101950 / 73, f"{LI_YU}, Example 6, after Hillier et al., with upper bounds added"),
    "chikhaoui-example": Entry(
        partial(_curve, lambda x: x - pyo.log(x), 0.5, 2.5, pyo.maximize), 2.5 - math.log(2.5), f"{CHIKHAOUI}, example"
    ),
    "chikhaoui-coupling": Entry(chikhaoui_coupling, 3 - math.log(1.25), f"{_COUNTER}, which ignores coupling rows"),
    "chikhaoui-constants": Entry(
        partial(_curve, lambda x: (x - 2.5) ** 2, 0, 4, pyo.maximize),
        6.25,
        f"{_COUNTER}, which drops the pieces' constants",
    ),
    "chikhaoui-vertices": Entry(
        partial(_curve, lambda x: 2 * x - x**2, 0, 2, pyo.maximize), 1.0, f"{_COUNTER}, which visits only vertices"
    ),
    "chikhaoui-neighbours": Entry(chikhaoui_neighbours, 6.0, f"{_COUNTER}, which compares only neighbours"),
    "sinha-a": Entry(sinha_a, -74 - 10 * math.sqrt(2), f"{SINHA}, Appendix A"),
    "sinha-b": Entry(sinha_b, 0.1 + 5 * (math.log(2.1) - 0.3) ** 2, f"{SINHA}, Appendix B, after Floudas et al."),
    "bunin-4": Entry(bunin_4, -39.0, f"{BUNIN}, Example 4, with the data of MINLPLib's ex2_1_6"),
    "bunin-5": Entry(bunin_5, -13 / 12, f"{BUNIN}, Example 5, after Al-Khayyal and Falk"),
}
