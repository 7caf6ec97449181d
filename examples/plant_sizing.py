"""Where should five towns treat their waste water, and how large should the plants be?

By the six-tenths rule a plant of twice the size costs only half as much again, which argues for one large plant.
Pumping costs grow with distance, which argues for five small ones. The figures are invented.
"""

import math

import pyomo.environ as pyo

import pyomo_sepnc as sepnc

PLACE = {"Ashby": (0, 0), "Bexley": (6, 3), "Colne": (9, -2), "Denby": (28, 8), "Eyam": (33, 4)}  # km
LOAD = {"Ashby": 12, "Bexley": 30, "Colne": 8, "Denby": 22, "Eyam": 10}  # thousand m³ a day
BUILDING, PUMPING = 100, 1.5  # yearly cost of a plant of size 1, and of moving one unit one km

model = pyo.ConcreteModel()
model.towns = pyo.Set(initialize=list(PLACE))
model.size = pyo.Var(model.towns, bounds=(0, sum(LOAD.values())))
model.sent = pyo.Var(model.towns, model.towns, domain=pyo.NonNegativeReals)
model.treated = pyo.Constraint(model.towns, rule=lambda m, town: sum(m.sent[town, :]) == LOAD[town])
model.capacity = pyo.Constraint(model.towns, rule=lambda m, site: sum(m.sent[:, site]) <= m.size[site])
model.cost = pyo.Objective(
    expr=sum(BUILDING * size**0.6 for size in model.size.values())
    + sum(PUMPING * math.dist(PLACE[town], PLACE[site]) * sent for (town, site), sent in model.sent.items())
)

if __name__ == "__main__":
    print(sepnc.solve(model))
    for site, size in model.size.items():
        if served := [town for town in model.towns if model.sent[town, site].value > 1e-6]:
            print(f"A plant of size {size.value:.0f} at {site} serves {', '.join(served)}.")
