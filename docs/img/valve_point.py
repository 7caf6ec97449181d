"""Draws valve_point.png, the README's picture: the cost of every way to run the units of the README's example."""

import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy.ndimage import minimum_filter

import pyomo_sepnc as sepnc
from pyomo_sepnc import plots

HERE = Path(__file__).resolve().parent


def draw():
    example = runpy.run_path(str(HERE.parents[1] / "examples" / "valve_point_dispatch.py"))
    model, units = example["model"], example["UNITS"]
    result = sepnc.solve(model)
    figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.2), layout="constrained")

    plots.term(model, model.p["north"], tolerance=310, ax=left)
    left.set(title="One unit's fuel cost, and straight pieces for it", xlabel="north, MW", ylabel="$ an hour")

    river, harbour = np.meshgrid(*(np.linspace(*units[name][:2], 301) for name in ("river", "harbour")))
    outputs = {"north": model.demand.ub - river - harbour, "river": river, "harbour": harbour}
    cost = sum(np.vectorize(example["fuel"])(outputs[name], *units[name]) for name in units)
    cost[outputs["north"] > units["north"][1]] = np.inf
    is_local = np.isfinite(cost) & (cost == minimum_filter(cost, size=25))
    figure.colorbar(right.contourf(river, harbour, cost, 14, cmap="Blues_r"), label="$ an hour")
    marks = {"linestyle": "", "markeredgecolor": "white", "clip_on": False}
    right.plot(river[is_local], harbour[is_local], marker="o", color="#d55e00", label="local minima", **marks)
    best = model.p["river"].value, model.p["harbour"].value
    right.plot(*best, marker="*", markersize=20, color="#009e73", label=f"proven best: {result.objective:.2f}", **marks)
    right.set(title="The total cost of three units that share 850 MW", xlabel="river, MW", ylabel="harbour, MW")
    right.legend(loc="upper center", bbox_to_anchor=(0.5, -0.16), ncols=2, frameon=False, fontsize="small")
    return figure


if __name__ == "__main__":
    draw().savefig(HERE / "valve_point.png", dpi=110)
