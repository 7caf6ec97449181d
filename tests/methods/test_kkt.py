import itertools
import math
import pickle
import random

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import linprog

import pyomo_sepnc as sepnc
from pyomo_sepnc import catalog
from pyomo_sepnc.formulations.facets import upper_facets


def kkt(model, **options):
    return sepnc.solve(model, method="kkt", **options)


def transformed(model, **options):
    return pyo.TransformationFactory("sepnc.kkt").create_using(model, **options)


def only(mapping):
    (value,) = mapping.values()
    return value


def test_appendix_a_iteration_by_iteration(solver):
    result = pickle.loads(pickle.dumps(kkt(catalog.build("sinha-a"), solver=solver, rel_gap=1e-6)))
    steps = result.details["steps"]
    assert (result.status, result.objective) == ("optimal", pytest.approx(-88.142136))
    assert [only(step.samples) for step in steps] == [[1, 7], [1, 2, 7]]
    assert [step.bound for step in steps] == pytest.approx([-93.600216, -88.142136])
    assert [step.objective for step in steps] == pytest.approx([-88.142136] * 2)
    assert [step.point for step in steps] == [{"x[1]": 2, "x[2]": 3}] * 2
    assert only(steps[1].big_m) == pytest.approx(5 * 6.549697)  # the term is 5 times the paper's φ, plus a line


def test_appendix_b_iteration_by_iteration(solver):
    result = kkt(catalog.build("sinha-b"), solver=solver, rel_gap=1e-5)
    steps = result.details["steps"]
    assert (result.status, result.objective) == ("optimal", pytest.approx(1.076543, abs=1e-6))
    assert only(steps[0].samples) == [0.2, 1]
    assert [step.point["x[1]"] for step in steps] == pytest.approx([0.918050, 0.941248, 0.941918, 0.941937], abs=1e-6)
    assert [step.objective for step in steps] == pytest.approx([0.973830, 1.073499, 1.076455, 1.076541], abs=1e-6)
    assert [step.bound for step in steps] == pytest.approx([step.objective for step in steps], abs=1e-5)
    assert [step.violation for step in steps] == pytest.approx([5.0e-2, 1.4e-3, 4.2e-5, 1.2e-6], rel=0.05)


def test_the_best_iterate_is_kept():
    model = pyo.ConcreteModel()
    model.x, model.t = pyo.Var(domain=pyo.Integers, bounds=(0, 4)), pyo.Var()
    model.part = pyo.Constraint(expr=model.t >= -3 * model.x**2)
    model.cost = pyo.Objective(expr=model.x**3 + model.t)
    result = kkt(model, iteration_limit=2)
    assert [step.point["x"] for step in result.details["steps"]] == [2, 1]
    assert (result.status, result.objective, model.x.value) == ("iteration_limit", pytest.approx(-4), 2)
    assert result.bound <= -4


@pytest.mark.parametrize(("points", "optimum"), [([1, 7], -93.600216), ([1, 2, 7], -88.142136)])
def test_the_transformation_writes_the_papers_milps(solver, points, optimum):
    model = transformed(catalog.build("sinha-a"), breakpoints=points)
    assert len(model.sepnc.unused) == len(model.sepnc.stationarity) == len(points)
    assert sepnc.solve(model, solver=solver).objective == pytest.approx(optimum)


def test_the_big_m_cuts_off_no_point():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(0, 100))
    model.cost = pyo.Objective(expr=pyo.sqrt(model.x))
    points = [0, 0.01, 1, 99, 100]
    model = transformed(model, breakpoints=points)
    for level in (0, 0.005, 0.5, 50, 99.5, 100):
        model.x.fix(level)
        assert sepnc.solve(model).objective == pytest.approx(np.interp(level, points, np.sqrt(points)), abs=1e-5)


@pytest.mark.parametrize("size", [2, 3])
def test_facets_bound_the_multipliers_of_the_inner_lp(size):
    draw = np.random.default_rng(size)
    points = np.vstack([list(itertools.product((0.0, 1.0), repeat=size)), draw.random((6, size))])
    values = -(points**2).sum(axis=1)
    facets, rows = upper_facets(points, values), np.vstack([np.ones(len(points)), points.T])
    for x in draw.random((20, size)):
        inner = linprog(-values, A_eq=rows, b_eq=np.r_[1, x])
        assert (inner.lower.marginals <= facets.height + 1e-9).all()
        assert (facets.level + facets.slope @ x).min() == pytest.approx(-inner.fun)


def test_a_flat_triangle_needs_a_big_m_far_above_the_lipschitz_constant():
    points = np.array([[-1, 0], [1, 0], [0, 1e-3], [-1, 1], [1, 1]])
    assert upper_facets(points, -(points**2).sum(axis=1)).height.max() == pytest.approx(1e3, rel=0.01)


def random_model(seed):
    draw, model = random.Random(seed), pyo.ConcreteModel()
    model.x = pyo.Var(range(4), bounds=(-2, 3), domain=lambda _, j: pyo.Integers if j < seed % 3 else pyo.Reals)
    convex = [lambda x: x**2, lambda x: pyo.exp(x / 2), lambda x: -pyo.sqrt(x + 2), lambda x: abs(x - 0.5)]

    def body():
        return sum(draw.uniform(-2, 2) * draw.choice(convex)(x) + draw.uniform(-1, 1) * x for x in model.x.values())

    for x in model.x.values():
        x.value = draw.randint(-1, 2)
    model.rows = pyo.ConstraintList()
    first, second = body(), body()
    model.rows.add(first <= pyo.value(first) + 0.5)
    model.rows.add(second == pyo.value(second) if seed % 4 == 0 else second >= pyo.value(second) - 0.5)
    model.cost = pyo.Objective(expr=body() + 20, sense=draw.choice([1, -1]))
    return model


@pytest.mark.parametrize("seed", [0, 1, 2, 5, 7, 8])
def test_random_models_agree_with_the_global_method(seed):
    model = random_model(seed)
    truth, result = sepnc.solve(model, rel_gap=1e-6), kkt(model)
    assert (result.status, result.objective) == ("optimal", pytest.approx(truth.objective, rel=1e-4))
    assert model.cost.sense * (result.bound - truth.objective) <= 1e-5


@pytest.mark.parametrize("mode", ["relax", "interpolate", "restrict"])
@pytest.mark.parametrize("seed", [1, 2])
def test_the_transformation_agrees_with_the_delta_form(seed, mode):
    model = random_model(seed)
    delta = pyo.TransformationFactory("sepnc.delta").create_using(model, breakpoints=6, mode=mode)
    found = sepnc.solve(transformed(model, breakpoints=6, mode=mode)).objective
    assert found == pytest.approx(sepnc.solve(delta).objective, rel=2e-4 if mode == "interpolate" else 0.02)
    if mode != "interpolate":
        side = model.cost.sense * (1 if mode == "relax" else -1)
        assert side * (found - sepnc.solve(model).objective) <= 5e-3


@pytest.mark.parametrize(
    "name", ["knapsack-cubic-8x2-s1", "transport-multi-3x6-a60-s1", "bunin-4", "chikhaoui-coupling"]
)
def test_catalog_models(solver, name):
    result = kkt(catalog.build(name), solver=solver)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(sepnc.solve(catalog.build(name)).objective, rel=2e-4)


def on_polygon(function):
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(1, 4)), pyo.Var(bounds=(1, 4))
    model.first = pyo.Constraint(expr=model.x + 2 * model.y >= 5)
    model.second = pyo.Constraint(expr=2 * model.x + model.y <= 9)
    model.cost = pyo.Objective(expr=function(model.x, model.y))
    return model


VERTICES = [(1, 2), (3, 1), (4, 1), (2.5, 4), (1, 4)]
PROVEN = {
    "quadratic": lambda x, y: -(x**2) - x * y - y**2 + 3 * y,
    "root of a sum": lambda x, y: pyo.sqrt(x + 3 * y),
    "geometric mean": lambda x, y: pyo.sqrt(x * y) + x,
    "Cobb-Douglas": lambda x, y: x**0.6 * y**0.3,
    "norm": lambda x, y: -pyo.sqrt((x - 1) ** 2 + y**2 + 1),
    "log-sum-exp": lambda x, y: y - pyo.log(pyo.exp(x) + pyo.exp(y)) - 0.9 * y,
}


@pytest.mark.parametrize("start", [None, "corners", "simplex"])
@pytest.mark.parametrize("name", PROVEN)
def test_proven_concave_functions_of_two_variables(name, start):
    result = kkt(on_polygon(PROVEN[name]), start=start)
    best = min(pyo.value(PROVEN[name](*vertex)) for vertex in VERTICES)
    assert (result.status, result.objective) == ("optimal", pytest.approx(best, rel=1e-4))
    assert "declared" not in result.message and ("factored" in result.message) == (start is None)
    if start:
        first = {"corners": [[1, 1], [1, 4], [4, 1], [4, 4]], "simplex": [[1, 1], [1, 7], [7, 1]]}[start]
        assert only(result.details["steps"][0].samples) == first


@pytest.mark.parametrize(
    "function",
    [
        lambda x, y: x**0.6 * y**0.6,
        lambda x, y: pyo.sqrt(x * y + 1),
        lambda x, y: -pyo.sqrt(x**2 + y**2 - 1),
        lambda x, y: -pyo.log(pyo.exp(x) + y),
        lambda x, y: -((x**2 + y**2) ** 0.4),
        lambda x, y: -(x**2) - 3 * x * y - y**2,
    ],
)
def test_near_misses_are_not_taken_for_concave(function):
    result = kkt(on_polygon(function), start="corners", iteration_limit=0)
    assert "none to sample whole" in result.message


def harmonic(x, y):
    return x * y / (x + y)


@pytest.mark.parametrize("start", [None, "simplex"])
def test_declared_concavity(solver, start):
    model = on_polygon(harmonic)
    result = kkt(model, concave=model.cost, start=start, solver=solver)
    assert (result.status, result.objective) == ("optimal", pytest.approx(2 / 3, rel=1e-4))
    assert "rests on the declared concavity of 'cost'" in result.message


def test_a_declared_constraint_beside_a_convex_term():
    model = on_polygon(lambda x, y: (x - 3) ** 2 + (y - 3) ** 2)
    model.cap = pyo.Constraint(expr=-harmonic(model.x, model.y) >= -1)
    result = kkt(model, concave=["cap"], rel_gap=0.05)
    assert (result.status, result.objective) == ("optimal", pytest.approx(2, rel=0.05))
    assert result.bound <= 2 and result.violation <= 1e-6


def test_the_transformation_samples_a_function_whole():
    model = on_polygon(harmonic)
    coarse, fine = (transformed(model, concave="cost", breakpoints=count) for count in (2, 4))
    assert (len(coarse.sepnc.mu), len(fine.sepnc.mu)) == (4, 16)
    assert [sepnc.solve(each).objective for each in (coarse, fine)] == pytest.approx([0.6, 2 / 3], abs=1e-5)
    assert sepnc.reformulation(coarse).error(coarse.cost) >= 2 / 3 - 0.6


def one_variable(function, bounds):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=bounds)
    model.cost = pyo.Objective(expr=function(model.x))
    return model


@pytest.mark.parametrize(
    ("function", "bounds", "optimum"),
    [
        (lambda x: pyo.exp(x) - 2 * x, (None, None), 2 - 2 * math.log(2)),
        (lambda x: x - pyo.log(x), (0, 9), 1),
        (lambda x: pyo.sqrt(4 - x**2) + x, (-3, 3), -2),
        (lambda x: x - pyo.sqrt(4 - x**2), (-3, 3), -math.sqrt(8)),
        (lambda x: -(x**2), (2, 2), -4),
        (lambda x: 3 * x, (1, 2), 3),
    ],
)
def test_awkward_ranges(function, bounds, optimum):
    result = kkt(one_variable(function, bounds))
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, rel=1e-4))
    assert result.bound <= optimum + 1e-9


def test_a_row_can_make_a_term_concave():
    model = one_variable(lambda x: -(x**3), (-2, 2))
    model.row = pyo.Constraint(expr=model.x >= 0.5)
    assert kkt(model).objective == pytest.approx(-8)


def test_infeasible_and_unbounded_are_proven():
    model = on_polygon(lambda x, y: -(x**2))
    model.t = pyo.Var()
    model.cost.expr += model.t
    assert kkt(model).status == "unbounded"
    model.far = pyo.Constraint(expr=model.x**2 + model.y**2 >= 22.3)
    assert kkt(model).status == "infeasible"


@pytest.mark.parametrize("refuse", [kkt, transformed])
def test_refusals(refuse):
    with pytest.raises(sepnc.SepncError, match=r"x\[1\]\*\*3.* in 'objective'.*'global'"):
        refuse(catalog.build("li-yu-1"))
    with pytest.raises(sepnc.SepncError, match=r"Missing bounds: 'x' \(upper\)"):
        refuse(one_variable(lambda x: -(x**2), (0, None)))
    with pytest.raises(sepnc.SepncError, match=r"log\(x\).*unbounded"):
        refuse(one_variable(pyo.log, (0, 1)))
    with pytest.raises(sepnc.SepncError, match="x.y in 'cost' is declared concave, but is not"):
        refuse(on_polygon(lambda x, y: x * y), concave=True)
    with pytest.raises(sepnc.SepncError, match="objectives and constraints.*got 'x'"):
        refuse(on_polygon(harmonic), concave="x")
    with pytest.raises(sepnc.SepncError, match="start must be one of"):
        refuse(on_polygon(harmonic), start="box")
    wide = pyo.ConcreteModel()
    wide.x = pyo.Var(range(8), bounds=(0, 1))
    wide.cost = pyo.Objective(expr=pyo.sqrt(sum(wide.x.values())))
    with pytest.raises(sepnc.SepncError, match="8 variables.*start='simplex'"):
        refuse(wide, start="corners")


def test_three_variables_from_the_simplex_with_a_moderate_big_m():
    model = pyo.ConcreteModel()
    model.x = x = pyo.Var(range(3), bounds=(0, 4))
    model.row = pyo.Constraint(expr=(2, 0.3 * x[0] + 0.9 * x[1] + 0.5 * x[2], 5))
    model.cost = pyo.Objective(expr=-((0.8 * x[0] - 0.3 * x[1] - 0.6 * x[2]) ** 2) - (x[0] + x[1] - x[2]) ** 2)
    result = kkt(model, start="simplex")
    assert (result.status, result.objective) == ("optimal", pytest.approx(sepnc.solve(model).objective, rel=1e-4))
    assert max(only(step.big_m) for step in result.details["steps"]) < 1e4


def test_a_product_is_factored():
    result = kkt(catalog.build("bunin-5"))
    assert (result.status, result.objective) == ("optimal", pytest.approx(-13 / 12, rel=1e-4))
    assert "factored" in result.message


@pytest.mark.parametrize("start", ["corners", "simplex"])
def test_concavity_is_not_proven_from_the_domain_of_another_term(start):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 2)), pyo.Var(bounds=(0, 2))
    m.root, m.twins = pyo.Constraint(expr=pyo.sqrt(m.x + m.y - 3) >= 0.1), pyo.Constraint(expr=m.x == m.y)
    m.cost = pyo.Objective(expr=3 * (m.x + m.y) - (m.x + m.y - 3) ** 3)
    result = sepnc.solve(m, method="kkt", start=start)
    assert (result.status, result.objective) == ("optimal", pytest.approx(3 * 3.01 - 0.01**3))
