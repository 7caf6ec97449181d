import math
import pickle

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_sepnc as sepnc
from pyomo_sepnc import catalog

DEVIATIONS = [0.5, 0.0004878, 0.4036145, 0.4835391, 0.4674797, 0.4349593]
DEVIATIONS += [0.4605911, 0.4670782, 0.4717314, 0.4752322, 0.8973903, 0.9385544]


def curve(function, bounds, sense=pyo.minimize):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=bounds)
    model.cost = pyo.Objective(expr=function(model.x), sense=sense)
    return model


@pytest.mark.parametrize(("number", "deviation"), list(enumerate(DEVIATIONS, 1)))
def test_the_twelve_deviations(number, deviation):
    assert sepnc.analyze(catalog.build(f"mahasinghe-p{number}")).total_deviation == pytest.approx(deviation, abs=1e-7)


def test_the_papers_indices():
    report = pickle.loads(pickle.dumps(sepnc.analyze(catalog.build("mahasinghe-index"))))
    assert [term.convexity_index for term in report.terms] == pytest.approx([3 / (6 - math.sin(8)), 0.5])
    assert report.total_deviation == pytest.approx(0.901274, abs=1e-6)
    sine = report.terms[1]
    assert [piece.shape for piece in sine.pieces] == ["convex", "concave"] * 2
    assert [piece.upper for piece in sine.pieces] == pytest.approx([-math.pi, 0, math.pi, 4], abs=1e-4)


def test_the_index_agrees_with_quadrature():
    x = np.linspace(-1, 3, 400_001)
    bend = np.diff(x * np.exp(-(x**2)), 2)
    (term,) = sepnc.analyze(curve(lambda x: x * pyo.exp(-(x**2)), (-1, 3))).terms
    assert term.convexity_index == pytest.approx(bend.clip(0).sum() / np.abs(bend).sum(), abs=1e-4)


@pytest.mark.parametrize(
    ("function", "shape", "index", "deviation"),
    [
        (pyo.sqrt, "concave", 0, 1),
        (lambda x: abs(x - 1) - 3 * abs(x - 2), "mixed", 0.25, 0.75),
        (lambda x: abs(x + 1), "linear", None, 0),
        (pyo.floor, "discontinuous", None, 1),
    ],
)
def test_kinks_jumps_and_lines(function, shape, index, deviation):
    (term,) = sepnc.analyze(curve(function, (0, 5))).terms
    assert (term.shape, term.convexity_index, term.deviation) == (shape, index, deviation)


def test_the_deviation_follows_the_side_that_is_needed():
    model = curve(lambda x: -(x**2), (1, 5), pyo.maximize)
    model.t = pyo.Var(bounds=(2, 3))
    model.above = pyo.Constraint(expr=2 * model.x**2 >= 3)
    model.below = pyo.Constraint(expr=-3 * model.x**2 >= -30)
    model.both = pyo.Constraint(expr=pyo.exp(model.x) == 2 * model.t)
    report = sepnc.analyze(model)
    assert [(term.place, term.shape, term.deviation) for term in report.terms] == [
        ("cost", "concave", 0),
        ("above", "convex", 1),
        ("below", "concave", 0),
        ("both", "convex", 1),
    ]
    assert not report.is_convex and sepnc.analyze(catalog.build("mahasinghe-example")).is_convex


@pytest.mark.parametrize(
    "model",
    [
        *map(catalog.build, ["sinha-a", "li-yu-1", "bunin-5"]),
        curve(lambda x: x**2 - x, (None, None)),
        curve(lambda x: -(x**2), (0, None)),
        curve(pyo.floor, (0, 3)),
        curve(pyo.log, (0, 3)),
        curve(pyo.log, (-3, -1)),
    ],
)
def test_the_listed_methods_are_those_that_start(model):
    report = sepnc.analyze(model)
    for method in ("global", "delta", "rber", "kkt"):
        if method in report.methods:
            assert sepnc.solve(model, method=method, rel_gap=0.1).objective is not None
        else:
            with pytest.raises(sepnc.SepncError):
                sepnc.solve(model, method=method)
            assert report.refusals[method]


def test_obstacles_are_reported_and_not_raised():
    report = sepnc.analyze(curve(lambda x: x**3, (0.0, None), pyo.maximize))
    assert "Missing bounds: 'x' (upper)" in str(report) and report.terms[0].upper == math.inf
    model = curve(lambda x: x**3, (-1, 1))
    model.row = pyo.Constraint(expr=model.x >= 2)
    report = sepnc.analyze(model)
    assert "infeasible" in report.obstacles[0] and report.total_deviation == pytest.approx(0.5)
    model.second = pyo.Objective(expr=model.x)
    report = sepnc.analyze(model)
    assert "several active objectives" in str(report) and report.methods == () and not report.is_convex


def test_pieces_meet_at_the_inflection():
    (term,) = sepnc.analyze(catalog.build("li-yu-1")).terms
    inflection = pytest.approx(4 / 3, abs=1e-3)
    assert term.pieces == ((0, inflection, "concave"), (inflection, 5, "convex"))


def test_a_factored_model_says_so():
    report = sepnc.analyze(catalog.build("bunin-5"))
    assert report.is_factored and "factored" in str(report) and report.products == ("x[1]*x[2] in 'objective'",)
    assert not sepnc.analyze(catalog.build("bunin-4")).is_factored


def test_a_large_model_gets_a_short_report_and_is_left_alone():
    model = catalog.build("sigmoid-1000-s1")
    report = sepnc.analyze(model)
    lines = str(report).splitlines()
    assert len(report.terms) == 1000 and len(lines) < 45 and max(map(len, lines)) <= 130
    assert all(x.value is None for x in model.x.values())
