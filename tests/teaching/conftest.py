import pyomo.environ as pyo
import pytest


@pytest.fixture
def odd_names():
    """Names that HTML, LaTeX and matplotlib would each take for markup."""
    model = pyo.ConcreteModel("<script>alert(1)</script>")
    model.x = pyo.Var([r"$\nonesuch{", "<img src=x> & 50%_#^~é", "α]"], bounds=(0, 2))
    first, second, third = model.x.values()
    model.add_component("_<i>$row$", pyo.Constraint(expr=first + second + third <= 3))
    model.cost = pyo.Objective(expr=first**3 - 3 * first - second**2 + third)
    return model
