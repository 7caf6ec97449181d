"""Supply three towns with gas at the least cost, through a network with a loop.

Gas cannot be routed at will: by Weymouth's law, a pipe's flow q obeys q·|q| = C²(p_from² − p_to²), and may run either
way. With the squared pressures as variables, q·|q| is the only nonlinear term. The figures are invented.
"""

import pyomo.environ as pyo

import pyomo_sepnc as sepnc

PRICE = {"terminal": 2.0, "storage": 3.1}
DEMAND = {"Aston": 8, "Burley": 11, "Crewe": 7}  # million m³ a day
PRESSURE = {"terminal": (40, 70), "storage": (40, 66), "Aston": (45, 70), "Burley": (50, 70), "Crewe": (45, 70)}  # bar
PIPES = {  # C²
    ("terminal", "Aston"): 0.20,
    ("Aston", "Burley"): 0.05,
    ("Aston", "Crewe"): 0.04,
    ("Burley", "Crewe"): 0.06,
    ("storage", "Crewe"): 0.09,
}

model = pyo.ConcreteModel()
model.bought = pyo.Var(list(PRICE), bounds=(0, 30))
model.flow = pyo.Var(list(PIPES), bounds=(-30, 30))
model.squared = pyo.Var(list(PRESSURE), bounds=lambda _, node: tuple(bar**2 for bar in PRESSURE[node]))
model.cost = pyo.Objective(expr=sum(PRICE[source] * model.bought[source] for source in PRICE))


@model.Constraint(list(PRESSURE))
def balance(m, node):
    arriving = sum(m.flow[:, node]) - sum(m.flow[node, :])
    return arriving + m.bought[node] == 0 if node in PRICE else arriving == DEMAND[node]


@model.Constraint(list(PIPES))
def weymouth(m, start, end):
    q = m.flow[start, end]
    return q * abs(q) == PIPES[start, end] * (m.squared[start] - m.squared[end])


if __name__ == "__main__":
    print(sepnc.solve(model))
    for (start, end), flow in model.flow.items():
        print(f"{start:>8} to {end:7} {flow.value:6.2f}")
    for node, squared in model.squared.items():
        print(f"{node:>8} {squared.value**0.5:5.1f} bar")
