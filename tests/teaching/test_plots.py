import matplotlib.pyplot as plt
import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_sepnc as sepnc
from pyomo_sepnc import catalog, plots


@pytest.fixture
def ax():
    plt.switch_backend("agg")
    yield plt.subplots()[1]
    plt.close("all")


def drawn(ax, marker):
    return [line.get_xydata() for line in ax.lines if line.get_marker() == marker and len(line.get_xydata())]


def test_a_term_has_its_curve_pieces_ranges_band_and_solution(ax):
    model = catalog.build("li-yu-1")
    model.x[1].value = 2
    assert plots.term(model, model.x[1], breakpoints=[0, 1, 5], ax=ax) is ax
    x, y = drawn(ax, "None")[0].T
    assert y == pytest.approx(x**3 - 4 * x**2 + 2 * x)
    assert drawn(ax, "o")[0].tolist() == [[0, 0], [1, -1], [5, 35]] and drawn(ax, "*")[0].tolist() == [[2, -4]]
    convex, concave, band = (np.vstack([path.vertices for path in part.get_paths()]) for part in ax.collections)
    assert [concave[:, 0].max(), convex[:, 0].min()] == pytest.approx([4 / 3, 4 / 3], abs=1e-3)
    assert band[:, 1].max() - 35 == pytest.approx((np.interp(x, [0, 1, 5], [0, -1, 35]) - y).max(), rel=1e-3)
    assert model.objective.active and not hasattr(model, "sepnc")


def test_quadratic_pieces_are_parabolas(ax):
    model = catalog.build("chikhaoui-constants")
    pyo.TransformationFactory("sepnc.quadratic").apply_to(model, breakpoints=5)
    x, y = drawn(plots.term(model, ax=ax), "None")[1].T
    assert np.nanmax(abs(y - (x - 2.5) ** 2)) < 1e-9


def test_no_line_crosses_a_jump(ax):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(0, 2))
    model.cost = pyo.Objective(expr=pyo.Expr_if(model.x >= 1, model.x + 10, model.x))
    for line in drawn(plots.term(model, breakpoints=3, ax=ax), "None"):
        assert np.nanmax(abs(np.diff(line[:, 1]))) <= 1 + 1e-9


def test_a_region_has_the_true_area_and_the_papers_path(ax):
    model = catalog.build("mahasinghe-example")
    plots.region(model, sepnc.solve(model, method="rber", breakpoints=[0, 2, 4, 5]), ax=ax)
    assert drawn(ax, "o")[0] == pytest.approx(np.array([[0, 0], [0.75, 0], [1.25, 2]]))
    points = np.random.default_rng(0).uniform(0, 5, (500, 2))
    x, y = points.T
    inside = np.any([path.contains_points(points) for path in ax.collections[0].get_paths()], axis=0)
    assert (inside == ((x + y <= 5) & (x**3 - y <= 3))).all()


def test_an_integer_region_is_its_points(ax):
    points = drawn(plots.region(catalog.build("sinha-a"), ax=ax), "o")[0]
    assert sorted(points.tolist()) == [[x, y] for x in (1, 2) for y in (1, 2, 3)]


def test_progress_ends_at_the_result(ax):
    result = sepnc.solve(catalog.build("li-yu-4"))
    assert [line[-1, 1] for line in drawn(plots.progress(result, ax=ax), "None")] == [result.bound, result.objective]


def test_refinement_follows_the_papers_samples(ax):
    model = catalog.build("sinha-b")
    plots.refinement(sepnc.solve(model, method="kkt"), model.x[1], ax=ax)
    assert drawn(ax, "*")[0][:2, 0] == pytest.approx([0.918050, 0.941248], abs=1e-4)
    assert drawn(ax, "|")[1][0] == pytest.approx([0.918050, -1], abs=1e-4)


def test_names_stay_text(ax, odd_names):
    sepnc.solve(odd_names)
    plots.region(odd_names, ax=ax).figure.canvas.draw()
    assert any("_<i>$row$" in text.get_text() for text in ax.get_legend().get_texts())
    plots.term(odd_names, breakpoints=3).figure.canvas.draw()


@pytest.mark.parametrize(
    ("draw", "words"),
    [
        (lambda m: plots.term(m, "y"), "no such term"),
        (lambda m: plots.term(m, ax=[]), "one matplotlib Axes"),
        (lambda m: plots.region(m), "variables="),
        (lambda m: plots.region(m, variables=(m.p[0], m.p[1])), "'p\\[2\\]'"),
        (lambda m: plots.progress(m), "Expected the Result"),
        (lambda m: plots.refinement(sepnc.solve(m, method="rber", breakpoints=3)), "refined no grid"),
    ],
)
def test_bad_input(draw, words):
    with pytest.raises(sepnc.SepncError, match=words):
        draw(catalog.build("dispatch-3-850"))


def test_each_step_keeps_its_piece(ax):
    model = pyo.ConcreteModel()
    model.q = pyo.Var(bounds=(0, 300))
    model.cost = pyo.Objective(expr=50 * pyo.ceil(model.q / 70) + model.q)
    x = drawn(plots.term(model, tolerance=1, ax=ax), "None")[1][:, 0]
    assert np.nansum(np.diff(x)) == pytest.approx(300)
