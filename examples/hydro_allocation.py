"""Divide a river's flow among three turbines, whose output is known only from test measurements.

A turbine gives next to nothing at a low flow, so an even split wastes water in a dry season. The figures are invented.
"""

import pyomo.environ as pyo

import pyomo_sepnc as sepnc

# MW at each tested flow, in m³/s.
CURVES = {
    "old": {0: 0, 20: 1, 40: 9, 60: 20, 80: 28, 100: 32},
    "new": {0: 0, 20: 2, 40: 13, 60: 24, 80: 33, 100: 39, 120: 42},
    "small": {0: 0, 10: 1, 20: 6, 30: 11, 40: 14},
}

model = pyo.ConcreteModel()
model.river = pyo.Param(initialize=110, mutable=True)
model.flow = pyo.Var(list(CURVES), bounds=lambda _, turbine: (0, max(CURVES[turbine])))
model.water = pyo.Constraint(expr=sum(model.flow.values()) <= model.river)
model.power = pyo.Objective(
    expr=sum(sepnc.tabulated(model.flow[turbine], curve) for turbine, curve in CURVES.items()), sense=pyo.maximize
)

if __name__ == "__main__":
    print("river", *(f"{turbine:>6}" for turbine in CURVES), "    MW")
    for river in (30, 70, 110, 150, 190, 230):
        model.river = river  # each solve reads the model afresh
        result = sepnc.solve(model)
        print(f"{river:5}", *(f"{flow.value:6.1f}" for flow in model.flow.values()), f"{result.objective:6.1f}")
