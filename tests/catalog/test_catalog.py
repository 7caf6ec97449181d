import importlib.util
import math
import pickle
import random

import pyomo.environ as pyo
import pytest

import pyomo_sepnc as sepnc
from pyomo_sepnc import catalog
from pyomo_sepnc.catalog import examples

OPTIMAL_POINTS = {
    "mahasinghe-example": (1.7181863, 1.7181863**3 - 3, 0),
    "mahasinghe-index": (0, math.pi / 2),
    **{f"mahasinghe-p{k}": (-4, 0) for k in range(1, 11)},
    "mahasinghe-p2": (-0.75, 0),
    "mahasinghe-p11": (-4, -4),
    "mahasinghe-p12": (-4, -4),
    "li-yu-1": ((4 + 10**0.5) / 3,),
    "li-yu-2": (1.5,),
    "li-yu-3": (2.5,),
    "li-yu-4": ((4 + 10**0.5) / 3, (4 + 7**0.5) / 3),
    "li-yu-5-q450": (200, 250),
    "li-yu-5-q400": (150, 250),
    "li-yu-5-q350": (142, 208),
    "li-yu-5-q300": (99, 201),
    "li-yu-5-q250": (49, 201),
    "li-yu-6": (870 / 73, 75 / 73, 1655 / 73),
    "chikhaoui-example": (2.5,),
    "chikhaoui-coupling": (2.5, 0.5),
    "chikhaoui-constants": (0,),
    "chikhaoui-vertices": (1,),
    "chikhaoui-neighbours": (3, 3),
    "sinha-a": (2, 3),
    "sinha-b": (0.2 + math.log(2.1), -2.1, 1),
    "bunin-4": (1, 0, 0, 1, 1, 1, 0, 1, 1, 1),
    "bunin-5": (7 / 6, 1 / 2),
}


def parts(model, kind):
    return list(model.component_data_objects(kind))


@pytest.mark.parametrize("name", examples.ENTRIES)
def test_the_reference_is_attained_at_the_known_optimal_point(name):
    model = pickle.loads(pickle.dumps(catalog.build(name)))
    for variable, level in zip(parts(model, pyo.Var), OPTIMAL_POINTS[name], strict=True):
        assert variable.lb <= level <= (math.inf if variable.ub is None else variable.ub)
        variable.value = level
    assert all(row.slack() >= -1e-9 for row in parts(model, pyo.Constraint))
    assert pyo.value(model.objective) == pytest.approx(catalog.reference(name), abs=1e-6)


@pytest.mark.parametrize(
    "name",
    [
        *(f"knapsack-{kind}-12x3-s2" for kind in ("quadratic", "quartic", "log")),
        "knapsack-cubic-60x10-s1",
        "transport-multi-10x50-a60-s1",
        "transport-single-5x7-a75-s3",
        "sigmoid-1000-s1",
        "dispatch-3-850",
        "dispatch-13-1800",
        "dispatch-40-10500-x2",
    ],
)
def test_family_members_are_the_benchmark_instances(shared, name):
    spec = importlib.util.spec_from_file_location("instances", shared / "instances.py")
    instances = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(instances)

    def fingerprint(model):
        draw = random.Random(0).uniform
        for variable in parts(model, pyo.Var):
            variable.set_value(draw(*variable.bounds), skip_validation=True)
        labels = [(v.name, v.bounds, v.is_integer()) for v in parts(model, pyo.Var)]
        labels += [(row.name, row.has_lb(), row.has_ub()) for row in parts(model, pyo.Constraint)]
        numbers = [row.slack() for row in parts(model, pyo.Constraint)]
        return labels, [*numbers, model.objective.sense * pyo.value(model.objective)]

    ours, theirs = fingerprint(catalog.build(name)), fingerprint(instances.build(name))
    assert ours[0] == theirs[0]
    assert ours[1] == pytest.approx(theirs[1], rel=1e-12)


def test_every_listed_name_has_a_reference_and_a_source():
    assert all(math.isfinite(catalog.reference(name)) and catalog.source(name) for name in catalog.names())
    assert catalog.reference("sigmoid-7-s9") is None


def test_the_seed_fixes_the_model():
    first, again, other = (str(catalog.build(f"sigmoid-3-s{seed}").objective.expr) for seed in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize("name", ["sinha_a", "dispatch-5-100", "sigmoid-0-s1", "", None, ["sinha-a"]])
def test_an_unknown_name_is_refused_with_the_way_out(name):
    with pytest.raises(sepnc.SepncError, match=r"no model .*catalog\.names\(\).*sigmoid-"):
        catalog.build(name)
