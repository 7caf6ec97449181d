import itertools
import math

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_sepnc as sepnc
from pyomo_sepnc import catalog
from pyomo_sepnc.methods.reverse_convex import descent, enumeration

COUNTS = ("convex_solves", "lp_solves", "local_solves")


def solve(model, **options):
    return sepnc.solve(model, method="reverse_convex", **options)


def build(bounds, objective, *rows, sense=pyo.minimize):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(len(bounds)), bounds=lambda _, j: bounds[j])
    x = list(model.x.values())
    model.rows = pyo.Constraint(range(len(rows)), rule=lambda _, i: rows[i](*x))
    model.objective = pyo.Objective(expr=objective(*x), sense=sense)
    return model


def listed(result):
    return np.array(sorted([round(v, 6) for _, v in sorted(point.items())] for point in result.details["minima"]))


@pytest.fixture
def tree_only(monkeypatch):
    """Without a start and without the relaxed problem, the answer has to come from the active sets."""
    monkeypatch.setattr(descent.Minima, "sample", lambda *_: None)
    monkeypatch.setattr(enumeration.Enumeration, "_solve_relaxed", lambda _: True)


def test_example_4():
    model = catalog.build("bunin-4")
    result = solve(model)
    assert result.status == "optimal" and result.objective == pytest.approx(-39) and result.bound <= -39 + 1e-9
    assert [x.value for x in model.x.values()] == pytest.approx([1, 0, 0, 1, 1, 1, 0, 1, 1, 1], abs=1e-7)
    assert sum(result.details[name] for name in COUNTS) < math.comb(25, 10)
    assert result.details["termination"] in ("I", "II", "III") and result.details["form"] == "exact"


@pytest.mark.parametrize("upper", [10, None])
def test_example_3_at_100_variables(upper):
    weights = np.random.default_rng(3).uniform(0.1, 1, 100)
    model = build([(0, upper)] * 100, lambda *x: sum(x), lambda *x: sum(w * v**2 for w, v in zip(weights, x)) >= 1)
    result = solve(model)
    assert result.status == "optimal" and result.objective == pytest.approx(weights.max() ** -0.5)
    assert model.x[weights.argmax()].value == pytest.approx(result.objective)
    assert result.details["convex_solves"] <= 100


@pytest.mark.parametrize(
    ("count", "lower", "upper", "point"),
    [
        (10, -1.243056, -1.069325, (1.235, 0.705)),
        (30, -1.093517, -1.0825, (1.15, 0.45)),
        (100, -1.084412, -1.083133, (1.1585, 0.4755)),
    ],
)
def test_example_5_is_bracketed(count, lower, upper, point):
    model = build(
        [(0, 5), (0, 5), (-0.1, 10.1)],
        lambda x, y, z: (z**2 - x**2 - y**2) / 2 - x - y,
        lambda x, y, z: -6 * x + 8 * y <= 3,
        lambda x, y, z: 3 * x - y <= 3,
        lambda x, y, z: z == x + y,
    )
    outer = solve(model, breakpoints=count)
    assert (outer.status, outer.objective) == ("approximate", pytest.approx(-13 / 12))
    assert (outer.approximate_objective, outer.bound) == pytest.approx((lower, lower), abs=1e-6)
    inner = solve(model, breakpoints=count + 1, mode="restrict")
    assert (inner.status, inner.bound) == ("approximate", None)
    assert inner.approximate_objective == pytest.approx(upper, abs=1e-6)
    assert (model.x[0].value, model.x[1].value) == pytest.approx(point, abs=1e-6)


def test_example_5_as_a_product():
    outer, inner = (solve(catalog.build("bunin-5"), tolerance=1e-3, mode=mode) for mode in ("relax", "restrict"))
    assert -13 / 12 - 1.1e-3 <= outer.bound <= -13 / 12 <= inner.approximate_objective <= -13 / 12 + 1.1e-3
    assert "factored" in outer.message


def test_both_minima_of_a_symmetric_problem(solver):
    model = build([(0, 2), (0, 2)], lambda x, y: x + y, lambda x, y: x**2 + y**2 >= 1)
    result = solve(model, solver=solver, all_minima=True)
    assert (result.status, result.details["termination"]) == ("optimal", "III")
    assert listed(result) == pytest.approx(np.array([[0, 1], [1, 0]]))


def test_all_corners_of_a_cube_are_maxima(tree_only):
    model = build([(-1, 1)] * 3, lambda *x: sum(v**2 for v in x), sense=pyo.maximize)
    result = solve(model, all_minima=True)
    assert result.status == "optimal" and (result.objective, result.bound) == pytest.approx((3, 3))
    assert listed(result).tolist() == [list(corner) for corner in itertools.product((-1, 1), repeat=3)]


def test_a_split_equality_with_two_minima():
    model = build([(-3, 3), (-2, 2)], lambda x, y: y**2 - 0.1 * x**2, lambda x, y: y == pyo.sin(2 * x))
    x = np.linspace(-3, 3, 600_001)
    truth = (np.sin(2 * x) ** 2 - 0.1 * x**2).min()
    result = solve(model, breakpoints=60)
    assert (result.status, result.details["termination"]) == ("approximate", "III")
    assert truth - 0.05 < result.bound <= truth and result.objective == pytest.approx(truth)
    assert np.sign(listed(result)[:, 0]).tolist() == [-1, 1]


def random_balls(seed, size):
    """Minimise a linear cost over the unit cube, outside balls that cover its cheapest corner."""
    random = np.random.default_rng(seed)
    cost, centres = random.uniform(0.2, 1, size), random.uniform(-0.1, 0.6, (2 * size + 2, size))
    radii = random.uniform(0.25, 0.5, len(centres)) * math.sqrt(size / 2)
    centres[0] = random.uniform(0, 0.1, size)
    rows = [lambda *x, c=c, r=r: sum((v - a) ** 2 for v, a in zip(x, c)) >= r**2 for c, r in zip(centres, radii)]
    return build([(0, 1)] * size, lambda *x: sum(a * v for a, v in zip(cost, x)), *rows), cost, centres, radii


def brute_enumeration(cost, centres, radii):
    """Every row is a·x + b |x|² = d. With s = |x|², each active set is a linear system and one quadratic equation."""
    size, best = len(cost), math.inf
    table = np.r_[
        np.c_[-2 * centres, np.ones(len(radii)), radii**2 - (centres**2).sum(axis=1)],
        np.c_[np.tile(np.eye(size), (2, 1)), np.zeros(2 * size), np.repeat([0, 1], size)],
    ]
    systems = np.array(list(itertools.combinations(table, size)))
    for system in systems[np.abs(np.linalg.det(systems[:, :, :size])) > 1e-12]:
        along, start = np.linalg.solve(system[:, :size], system[:, size:]).T
        for s in np.roots([along @ along, -2 * along @ start - 1, start @ start]):
            x = start - along * s.real
            outside = (np.linalg.norm(x - centres, axis=1) >= radii - 1e-9).all()
            if not s.imag and outside and (np.abs(x - 0.5) <= 0.5 + 1e-9).all():
                best = min(best, cost @ x)
    return best, len(systems)


@pytest.mark.parametrize(("seed", "size"), [*((seed, 3) for seed in range(6)), (6, 4), (16, 3)])
def test_random_problems_agree_with_brute_enumeration_and_global(seed, size):
    model, *data = random_balls(seed, size)
    truth, subproblems = brute_enumeration(*data)
    result = solve(model)
    assert result.status == "optimal" and result.objective == pytest.approx(truth, rel=1e-4)
    assert result.bound <= truth + 1e-9
    assert sepnc.solve(model).objective == pytest.approx(result.objective, rel=2e-4)
    assert sum(result.details[name] for name in COUNTS) < subproblems


@pytest.mark.parametrize("seed", range(10, 16))
def test_the_tree_alone_finds_and_proves_the_optimum(seed, tree_only):
    model, *data = random_balls(seed, 2 + seed % 2)
    truth, subproblems = brute_enumeration(*data)
    result = solve(model, all_minima=True)
    assert (result.status, result.details["termination"]) == ("optimal", "III")
    assert result.objective == pytest.approx(truth) and result.bound <= truth + 1e-9
    assert 0 < result.details["convex_solves"] < subproblems


def test_every_solver_enumerates(solver, tree_only):
    model, *data = random_balls(10, 2)
    result = solve(model, solver=solver, all_minima=True)
    assert result.status == "optimal" and result.objective == pytest.approx(brute_enumeration(*data)[0])


def test_a_whole_edge_of_minima(tree_only):
    """The form is not regular: each reverse problem with the optimal value also has infeasible solutions."""
    model = build([(0, 4), (0, 1)], lambda x, y: y, lambda x, y: x**2 + y**2 >= 2, lambda x, y: (x - 4) ** 2 >= 4)
    result = solve(model)
    assert result.status == "optimal" and result.objective == pytest.approx(0, abs=1e-9)
    assert 2**0.5 - 1e-6 <= model.x[0].value <= 2 + 1e-6


def test_an_answer_that_rests_on_regularity_is_not_optimal(monkeypatch):
    model, *data = random_balls(5, 2)  # some reverse problems have cheap solutions that are infeasible
    assert solve(model).status == "optimal"
    monkeypatch.setattr(enumeration, "is_refuted", lambda *_: False)
    truth, result = brute_enumeration(*data)[0], solve(model)
    assert result.status == "approximate" and result.details["assumes_regularity"] and "regular" in result.message
    assert result.bound < truth - 1e-3 and result.objective == pytest.approx(truth)


def test_infinite_slopes_dependent_equalities_and_a_free_line(tree_only):
    model = build(
        [(0, 4), (0, 4), (None, None), (None, None)],
        lambda x, y, u, v: 3 * pyo.sqrt(x) + 2 * pyo.sqrt(y) + u - v,
        lambda x, y, u, v: x + y == 4,
        lambda x, y, u, v: 2 * x + 2 * y == 8,
        lambda x, y, u, v: u - v >= y / 4,
    )
    result = solve(model, all_minima=True)
    assert result.status == "optimal" and result.objective == pytest.approx(5)


def test_only_an_exact_or_outer_form_proves_infeasibility():
    covered = [lambda x, y, a=a, b=b: (x - a) ** 2 + (y - b) ** 2 >= 0.6 for a in (0, 1) for b in (0, 1)]
    assert solve(build([(0, 1)] * 2, lambda x, y: x + y, *covered)).status == "infeasible"
    narrow = build([(-1, 1)], lambda x: x, lambda x: (x - 0.3) ** 2 <= 0.01)
    assert solve(narrow, breakpoints=3, mode="restrict").status == "no_solution"
    assert solve(narrow, breakpoints=3).bound <= 0.2


@pytest.mark.parametrize("limit", [0, 1, 5, 40])
def test_iteration_limit_keeps_a_valid_bound(limit):
    result = solve(catalog.build("bunin-4"), iteration_limit=limit)
    assert result.status == "iteration_limit" and result.details["termination"] is None
    assert result.details["convex_solves"] <= limit and result.objective >= -39 - 1e-6
    assert result.bound is None or result.bound <= -39


def test_time_limit():
    result = solve(random_balls(0, 14)[0], time_limit=0.3, all_minima=True)
    assert result.status == "time_limit"


def test_integers_are_refused():
    model = build([(0, 3)] * 2, lambda x, y: -(x**2) - y)
    model.x[1].domain = pyo.Integers
    with pytest.raises(sepnc.SepncError, match=r"no integer variables.*'x\[1\]'.*method='global'"):
        solve(model)
    assert model.x[0].value is None


@pytest.mark.parametrize(
    ("bounds", "objective", "message"),
    [
        ([(0, None), (0, 1)], lambda x, y: y - x**2, r"Missing bounds: 'x\[0\]'"),
        ([(0, 1), (None, 0)], lambda x, y: y - x**2, r"bounded feasible region.*'x\[1\]'"),
        ([(0, 1), (0, 1)], lambda x, y: y + pyo.log(x), "is unbounded"),
        ([(0, 2), (0, 1)], lambda x, y: y + pyo.floor(x) - x, "jump or a hole"),
    ],
)
def test_models_outside_the_assumptions_are_refused(bounds, objective, message):
    with pytest.raises(sepnc.SepncError, match=message):
        solve(build(bounds, objective))
