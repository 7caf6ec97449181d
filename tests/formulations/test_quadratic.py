"""The quadratic pieces of Chikhaoui et al., against values recomputed from their paper."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_sepnc as sepnc
from pyomo_sepnc import catalog


def test_the_papers_example_and_tables(solver):
    model = catalog.build("chikhaoui-example")
    result = sepnc.solve(model, method="quadratic", solver=solver, breakpoints=5)
    assert (result.status, result.bound, model.x[1].value) == ("approximate", None, pytest.approx(2.5))
    assert (result.objective, result.approximate_objective) == pytest.approx((1.583709, 1.583709), abs=1e-6)
    (table,) = result.details["tables"]
    assert table.y.ravel() == pytest.approx([1.193147, 1, 1.094535, 1.094535, 1.306853, 1.583709], abs=1e-6)
    assert table.alpha == pytest.approx([-0.336988, 0.180049], abs=1e-6)
    assert table.beta == pytest.approx([0.143841, 0.032269], abs=1e-6)
    assert table.delta == pytest.approx([-0.098612, 0.489174], abs=1e-6)
    assert table.second_differences == pytest.approx(2 * table.beta)
    assert "t2 enters" in str(table) and "0.287682" in table.differences()


@pytest.mark.parametrize(
    ("name", "value", "point"),
    [("coupling", 2.776856, [0.5, 2.5]), ("constants", 6.25, [0]), ("vertices", 1, [1]), ("neighbours", 6, [3, 3])],
)
def test_the_counter_examples_to_the_printed_method(name, value, point, solver):
    model = catalog.build(f"chikhaoui-{name}")
    result = sepnc.solve(model, method="quadratic", solver=solver, breakpoints=5)
    assert result.objective == pytest.approx(value, abs=1e-6)
    assert sorted(x.value for x in model.x.values()) == pytest.approx(point, abs=1e-4)


def sampled_error(model, function):
    """The largest distance of the written pieces from the function."""
    block, worst = model.sepnc, 0.0
    (row,), (term,) = block.interpolant.values(), block.term.values()
    for variable in (*block.piece.values(), *block.t.values(), term, model.x):
        variable.value = 0
    for key, piece in block.piece.items():
        piece.value = 1
        for block.t[key].value in np.linspace(0, 2, 21).tolist():
            worst = max(worst, abs(pyo.value(row.body) + function(-pyo.value(block.link["x"].body))))
        piece.value = block.t[key].value = 0
    return worst


def test_the_error_is_of_third_order(curve, transform):
    errors = []
    for count in (9, 17, 33):
        model = curve(pyo.exp, 0, 1, pyo.minimize)
        transform("quadratic", model, breakpoints=count)
        errors.append(sampled_error(model, math.exp))
        assert errors[-1] <= math.e / (count - 1) ** 3 / (9 * math.sqrt(3))
        assert errors[-1] <= sepnc.reformulation(model).error_bound <= 1.1 * errors[-1]
    assert np.log2(np.divide(errors[:-1], errors[1:])) == pytest.approx([3, 3], abs=0.15)


@pytest.mark.parametrize(
    "function", [pyo.sqrt, lambda x: abs(pyo.sin(3 * x)), lambda x: pyo.exp(-400 * (x - 0.77) ** 2)]
)
def test_a_tolerance_is_met(function, curve, transform):
    model = curve(function, 0, 2, pyo.minimize)
    transform("quadratic", model, tolerance=1e-3)
    error = sampled_error(model, lambda x: function(max(x, 0)))
    assert 3e-4 < error <= sepnc.reformulation(model).error_bound <= 1e-3


def test_uneven_nodes_are_met_and_an_even_number_gets_one_more(curve, transform):
    model = curve(lambda x: x**2 - x, 0, 5, pyo.minimize)
    transform("quadratic", model, breakpoints=[0, 0.5, 4, 5])
    report = sepnc.reformulation(model)
    assert report.breakpoints(model.x) == [0, 0.5, 4, 4.5, 5] and "one more" in report.notes[0]
    assert report.error_bound == 0 and sampled_error(model, lambda x: x**2 - x) < 1e-12


def test_a_relaxation_certifies_with_nonlinear_rows(solver):
    result = sepnc.solve(
        catalog.build("li-yu-4"), method="quadratic", solver=solver, tolerance=4e-3, mode="relax", rel_gap=2e-3
    )
    assert result.status == "optimal" and result.bound <= -6.529114 <= result.objective + 1e-6
