"""Buy 990 tonnes of steel from three mills, each of which lowers its price on the whole order past a threshold.

The cost drops at each threshold, so it can pay to buy more than is needed. The figures are invented.
"""

import pyomo.environ as pyo

import pyomo_sepnc as sepnc

NEED = 990
CAPACITY = {"Aldmoor": 600, "Brenwick": 500, "Corvale": 450}
# The price of a tonne, by the least order that earns it.
PRICES = {
    "Aldmoor": {0: 720, 300: 680, 600: 630},
    "Brenwick": {0: 700, 200: 685, 400: 640},
    "Corvale": {0: 690, 250: 670},
}


def invoice(tonnes, prices):
    total = prices[0] * tonnes
    for least, price in list(prices.items())[1:]:
        total = pyo.Expr_if(tonnes >= least, price * tonnes, total)
    return total


model = pyo.ConcreteModel()
model.order = pyo.Var(list(PRICES), bounds=lambda _, mill: (0, CAPACITY[mill]))
model.enough = pyo.Constraint(expr=sum(model.order.values()) >= NEED)
model.cost = pyo.Objective(expr=sum(invoice(model.order[mill], PRICES[mill]) for mill in PRICES))

if __name__ == "__main__":
    print(sepnc.solve(model))
    for mill, order in model.order.items():
        print(f"{mill:9} {order.value:5.0f} t")
    print(f"Bought beyond the need: {pyo.value(model.enough.body) - NEED:.0f} t")
