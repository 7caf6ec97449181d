"""Share 850 MW among three steam turbines. Each valve that opens puts a ripple, and local minima, into the cost."""

import pyomo.environ as pyo

import pyomo_sepnc as sepnc

# The standard three-unit test system: least and most MW, quadratic fuel cost, height and frequency of the ripple.
UNITS = {
    "north": (100, 600, 0.001562, 7.92, 561, 300, 0.0315),
    "river": (100, 400, 0.00194, 7.85, 310, 200, 0.042),
    "harbour": (50, 200, 0.00482, 7.97, 78, 150, 0.063),
}


def fuel(p, least, most, a, b, c, height, frequency):
    return a * p**2 + b * p + c + abs(height * pyo.sin(frequency * (least - p)))


model = pyo.ConcreteModel()
model.p = pyo.Var(list(UNITS), bounds=lambda _, unit: UNITS[unit][:2])
model.demand = pyo.Constraint(expr=sum(model.p.values()) == 850)
model.cost = pyo.Objective(expr=sum(fuel(model.p[unit], *UNITS[unit]) for unit in UNITS))

if __name__ == "__main__":
    print(sepnc.solve(model))
    for unit in UNITS:
        print(f"{unit:8} {model.p[unit].value:6.1f} MW")
