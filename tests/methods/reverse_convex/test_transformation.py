import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_sepnc as sepnc
from pyomo_sepnc import catalog

transformation = pyo.TransformationFactory("sepnc.reverse_convex")


def mixed_model():
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(0, 3)), pyo.Var(bounds=(-1, 2))
    x, y = model.x, model.y
    model.concave = pyo.Constraint(expr=(x - y) ** 2 - pyo.sqrt(x) >= -0.5)
    model.ring = pyo.Constraint(expr=(1, x**2 + y**2, 6))
    model.wave = pyo.Constraint(expr=pyo.sin(2 * x) + pyo.log(2 + y) <= 1.2)
    model.gain = pyo.Objective(expr=pyo.exp(y) - (x - 1) ** 2, sense=pyo.maximize)
    return model


def active(model, kind=pyo.Constraint):
    return list(model.component_data_objects(kind, active=True))


def assert_standard_form(model):
    """Concavity is checked on the written expressions, at the middles of random segments."""
    variables, random = list(model.component_data_objects(pyo.Var)), np.random.default_rng(0)
    assert [objective.expr.polynomial_degree() for objective in active(model, pyo.Objective)] == [1]
    curved = [row for row in active(model) if row.body.polynomial_degree() not in (0, 1)]
    assert curved and all(row.has_lb() != row.has_ub() for row in curved)

    def levels(point):
        for variable, level in zip(variables, point):
            variable.set_value(level, skip_validation=True)
        return np.array([pyo.value(row.body) * (1 if row.has_ub() else -1) for row in curved])

    for _ in range(20):
        a, b = random.uniform(*np.array([variable.bounds for variable in variables]).T, (2, len(variables)))
        assert (levels((a + b) / 2) >= (levels(a) + levels(b)) / 2 - 1e-9).all()


@pytest.mark.parametrize("mode", ["relax", "restrict", "interpolate"])
def test_the_result_is_in_standard_form_and_can_be_reversed(mode):
    model = mixed_model()
    before = [str(row.expr) for row in active(model)]
    token = transformation.apply_to(model, breakpoints=6, mode=mode)
    assert_standard_form(model)
    assert model.concave.active and not model.ring.active and not model.wave.active
    transformation.apply_to(model, reverse=token)
    assert [str(row.expr) for row in active(model)] == before and model.gain.active


def test_outer_and_inner_forms_bracket_the_optimum_and_agree_with_the_method():
    truth, found = sepnc.solve(mixed_model(), rel_gap=1e-7).objective, {}
    for mode in ("relax", "restrict"):
        model = transformation.create_using(mixed_model(), breakpoints=5, mode=mode)
        found[mode] = sepnc.solve(model, rel_gap=1e-6).objective
        method = sepnc.solve(mixed_model(), method="reverse_convex", breakpoints=5, mode=mode)
        assert method.approximate_objective == pytest.approx(found[mode], rel=2e-4)
    assert found["restrict"] < truth < found["relax"]
    assert all(row.slack() >= -1e-6 for row in (model.concave, model.ring, model.wave))


def test_a_concave_cost_only_moves_into_its_epigraph():
    model = catalog.build("bunin-4")
    transformation.apply_to(model)
    assert_standard_form(model)
    assert len(active(model)) == 6 and sepnc.reformulation(model).error_bound == 0
    assert sepnc.solve(model).objective == pytest.approx(-39)


@pytest.mark.parametrize(("mode", "lines", "height"), [("relax", 3, 2), ("restrict", 2, 3)])
def test_a_convex_term_gets_tangents_or_chords(solver, mode, lines, height):
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(0, 4)), pyo.Var()
    model.row, model.floor = pyo.Constraint(expr=model.y >= model.x**2), pyo.Constraint(expr=model.x >= 1.5)
    model.cost = pyo.Objective(expr=model.y)
    transformation.apply_to(model, breakpoints=[0, 2, 4], mode=mode)
    pyo.SolverFactory(solver).solve(model)
    assert len(model.sepnc.at_least) == lines and model.y.value == pytest.approx(height)


def test_an_equality_is_split():
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(0, 6)), pyo.Var(bounds=(-2, 2))
    model.curve = pyo.Constraint(expr=model.y == pyo.sin(model.x))
    model.cost = pyo.Objective(expr=model.y)
    with pytest.raises(sepnc.SepncError, match=r"sin\(x\) in 'curve' from both sides.*mode='relax'"):
        transformation.apply_to(model, mode="restrict")
    assert model.curve.active and not hasattr(model, "sepnc")
    transformation.apply_to(model, tolerance=0.2)
    assert_standard_form(model)
    (term,) = sepnc.reformulation(model).terms
    assert term.error <= 0.2 and (term.values <= term(term.breakpoints)).all()
    for x in np.linspace(0, 6, 50):
        for offset in (0, 0.21, -0.21):
            model.x.value = x
            term.variable.set_value(term(x) + offset, skip_validation=True)
            holds = all(row.slack() >= 0 for row in (*model.sepnc.at_least.values(), *model.sepnc.at_most.values()))
            assert holds == (offset == 0)


def test_a_derived_range_is_enforced():
    model = pyo.ConcreteModel()
    model.x = pyo.Var()
    model.row = pyo.Constraint(expr=pyo.exp(model.x) + model.x**2 <= 3)
    model.cost = pyo.Objective(expr=model.x)
    truth = sepnc.solve(model).objective
    transformation.apply_to(model, breakpoints=2, mode="restrict")
    result = sepnc.solve(model)
    assert result.status == "infeasible" or result.objective >= truth - 1e-6
    assert len(model.sepnc.range_from) == len(model.sepnc.range_to) == 1


def test_targets_and_bad_options():
    model = mixed_model()
    with pytest.raises(sepnc.SepncError, match="limit of 100,000 pieces"):
        transformation.apply_to(model, tolerance=1e-6)
    with pytest.raises(sepnc.SepncError, match="mode must be one of"):
        transformation.apply_to(model, mode="outer")
    transformation.apply_to(model, targets=[model.wave], breakpoints=4)
    assert model.ring.active and model.gain.active and not model.wave.active
