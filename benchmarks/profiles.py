"""Draw Dolan and Moré's performance profile, one panel for each CSV file that benchmarks.run wrote."""

from __future__ import annotations

import argparse
import csv
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np


def draw(path: Path, axes: Any) -> None:
    times: dict[str, list[float]] = {}
    with path.open() as file:
        for row in csv.DictReader(file):
            solved = row["status"] in ("optimal", "infeasible")
            times.setdefault(row["tool"], []).append(max(float(row["seconds"]), 0.01) if solved else np.inf)
    fastest, factors = np.minimum(np.min(list(times.values()), axis=0), 1e9), np.geomspace(1, 300, 600)
    for tool, seconds in times.items():
        axes.step(factors, (np.array(seconds) / fastest <= factors[:, None]).mean(axis=1), where="post", label=tool)
    axes.set(title=f"{path.stem} ({len(fastest)} models)", xscale="log", xlim=(1, 300), ylim=(0, 1.02))
    axes.set_xlabel("within this factor of the faster tool")
    axes.grid(alpha=0.3)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", type=Path)
    parser.add_argument("--output", default="profile.png")
    args = parser.parse_args()
    size = (3.6 * len(args.files), 3.2)
    figure, panels = plt.subplots(1, len(args.files), figsize=size, sharey=True, squeeze=False, layout="constrained")
    for path, axes in zip(args.files, panels[0]):
        draw(path, axes)
    panels[0, 0].set_ylabel("share of models solved")
    panels[0, 0].legend(loc="lower right")
    figure.savefig(args.output, dpi=120)


if __name__ == "__main__":
    main()
