"""Spend an advertising budget on five channels whose sales follow S-curves.

A small spend goes unnoticed and a large one saturates, so the best plan drops some channels altogether. A method that
only climbs uphill ends with the wrong ones. The figures are invented.
"""

import pyomo.environ as pyo

import pyomo_sepnc as sepnc

BUDGET = 300
# The most sales that a channel can bring, and the spend that brings half of them.
CHANNELS = {
    "television": (1000, 150),
    "search": (380, 40),
    "social": (300, 45),
    "radio": (260, 60),
    "posters": (150, 35),
}


def sales(spend, ceiling, half):
    return ceiling * spend**3 / (half**3 + spend**3)


model = pyo.ConcreteModel()
model.spend = pyo.Var(list(CHANNELS), bounds=(0, BUDGET))
model.budget = pyo.Constraint(expr=sum(model.spend.values()) <= BUDGET)
model.sales = pyo.Objective(expr=sum(sales(model.spend[c], *CHANNELS[c]) for c in CHANNELS), sense=pyo.maximize)

if __name__ == "__main__":
    print(f"{'':8}", *(f"{channel:>10}" for channel in CHANNELS), f"{'sales':>8}")
    for name, method in (("uphill", "rber"), ("global", "global")):
        result = sepnc.solve(model, method=method)
        print(f"{name:8}", *(f"{spend.value:10.1f}" for spend in model.spend.values()), f"{result.objective:8.1f}")
    print(f"No plan sells more than {result.bound:.1f}.")
