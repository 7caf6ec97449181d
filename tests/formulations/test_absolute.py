"""Li and Yu's examples, against values recomputed from their paper."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.repn import generate_standard_repn

import pyomo_sepnc as sepnc
from pyomo_sepnc import catalog

HALVES = np.arange(0, 5.5, 0.5)


def test_example_1_has_the_papers_coefficients(transform, optimum, binaries):
    model = catalog.build("li-yu-1")
    transform("absolute", model, breakpoints=HALVES)
    (term,) = sepnc.reformulation(model).terms
    slopes = np.diff(term.values) / 0.5
    assert [slopes[0], *np.diff(slopes)] == pytest.approx([0.25, -2.5, -1, 0.5, 2, 3.5, 5, 6.5, 8, 9.5])
    row = generate_standard_repn(model.sepnc.at_least["objective:x[1]"].body)
    found = pyo.ComponentMap(zip(row.linear_vars, -np.array(row.linear_coefs)))
    assert found[model.x[1]] == pytest.approx(31.75)
    assert [found[d] for d in model.sepnc.d.values()] == pytest.approx([35, 34.5, 32.5, 29, 24, 17.5, 9.5])
    assert [found[z] for z in model.sepnc.z.values()] == pytest.approx([2.5, 1])
    assert [found[u] for u in model.sepnc.u.values()] == pytest.approx([-1.25, -1])
    assert binaries(model) == 2
    model.at = pyo.Constraint(expr=model.x[1] == 2.5)
    assert optimum(model) == pytest.approx(-4.375)


@pytest.mark.parametrize(
    ("name", "value", "point", "concave_kinks"),
    [
        ("li-yu-2", 1, [1.5], 0),
        ("li-yu-3", 2, [2.5], 1),
        ("li-yu-5-q450", 106.78825, [200, 250], 2),
        ("li-yu-5-q400", 99.21225, [150, 250], 2),
        ("li-yu-5-q350", 88.57151, [142, 208], 2),
        ("li-yu-5-q300", 76.25008, [99, 201], 2),
        ("li-yu-5-q250", 63.83728, [49, 201], 2),
        ("li-yu-6", 101950 / 73, [870 / 73, 75 / 73, 1655 / 73], 3),
    ],
)
def test_functions_written_with_abs_are_exact(name, value, point, concave_kinks, solver):
    model = catalog.build(name)
    result = sepnc.solve(model, method="absolute", solver=solver)
    assert (result.status, result.bound) == ("approximate", None)
    assert (result.objective, result.approximate_objective) == pytest.approx((value, value))
    assert [x.value for x in model.x.values()] == pytest.approx(point)
    assert result.details["error_bound"] == 0 and result.details["binaries"] == concave_kinks
    assert len(result.details["rounds"]) == 1


@pytest.mark.parametrize(
    ("function", "low", "high", "points"),
    [
        (lambda x: 5 * x**3, 0, 5, [1.666667, 2.886751, 3.990284]),
        (lambda x: 5 * pyo.sqrt(x) - x, 0, 4, [1]),
        (lambda x: x**3 - 4 * x**2 + 3 * x, 0, 1.5, [0.606850]),
        (lambda x: x**3 - 4 * x**2 + 3 * x, 1.5, 4, [2.302962, 2.923232, 3.484195]),
    ],
)
def test_the_greatest_error_rule(linear, function, low, high, points, curve, transform):
    model = curve(function, low, high, pyo.minimize)
    transform(linear, model, breakpoints=len(points) + 2, rule="greatest_error")
    assert sepnc.reformulation(model).breakpoints(model.x) == pytest.approx([low, *points, high], abs=1e-6)


def test_the_greatest_error_rule_meets_a_tolerance(form, curve, transform):
    model = curve(pyo.exp, 0, 5, pyo.minimize)
    transform(form, model, tolerance=0.01, rule="greatest_error")
    assert 0.002 < sepnc.reformulation(model).error_bound <= 0.01


def test_example_4_on_the_papers_two_grids(transform, optimum):
    first = catalog.build("li-yu-4")
    transform("absolute", first, targets=first.rows, breakpoints=[0, 1, 4])
    assert first.sepnc.component("u") is None  # the square root bounds a convex set
    transform("absolute", first, breakpoints={"x[1]": HALVES, "x[2]": [0, 0.32, 1.5, 2.3, 2.923, 3.48, 4]})
    assert optimum(first) == pytest.approx(-6.3805, abs=5e-5)
    assert [x.value for x in first.x.values()] == pytest.approx([2.38333, 2.3], abs=1e-5)

    second = catalog.build("li-yu-4")
    second.x[1].bounds, second.x[2].bounds = (2.18, 2.58), (2.1, 2.5)
    transform("absolute", second, targets=second.rows, breakpoints=[2.1, 2.29564, 2.5])
    transform("absolute", second, breakpoints={"x[1]": [2.285, 2.386, 2.48], "x[2]": [2.2055, 2.3069, 2.4049]})
    assert optimum(second) == pytest.approx(-6.528857, abs=1e-6)
    assert [x.value for x in second.x.values()] == pytest.approx([2.386, 2.2055])


def test_the_loop_refines_around_the_solution(solver):
    result = sepnc.solve(catalog.build("li-yu-4"), method="absolute", solver=solver)
    rounds = result.details["rounds"]
    assert result.status == "approximate" and result.objective == pytest.approx(-6.529114, abs=5e-4)
    # One point in the concave part, the inflection, and three in the convex part.
    assert len(rounds[0]["breakpoints"]["x[1]"]) == 7 and rounds[0]["breakpoints"]["x[1]"][2] == pytest.approx(4 / 3)
    assert len(rounds) > 2 and set(rounds[0]["breakpoints"]["x[1]"]) < set(rounds[-1]["breakpoints"]["x[1]"])


def test_the_papers_stopping_test_proves_nothing():
    result = sepnc.solve(catalog.build("mahasinghe-p2"), method="absolute", breakpoints=5, tolerance=1e-9)
    assert (result.status, len(result.details["rounds"])) == ("approximate", 1)
    assert result.objective == pytest.approx(0, abs=1e-9) and catalog.reference("mahasinghe-p2") < -0.1


def test_an_iteration_limit_keeps_the_point():
    result = sepnc.solve(catalog.build("li-yu-4"), method="absolute", iteration_limit=1)
    assert result.status == "iteration_limit" and result.objective < -6
