"""Time pyomo_sepnc beside SCIP on the generated families, or on a folder of Pyomo model files.

    python -m benchmarks.run                          # the 24 applied models
    python -m benchmarks.run --seed 2                 # the same families, drawn anew
    python -m benchmarks.run --folder my_models       # each *.py file there defines one model
    python -m benchmarks.run --only sigmoid-10000-s1  # any catalog names
    python -m benchmarks.run --output times.csv && python -m benchmarks.profiles times.csv

Each time runs from a built Pyomo model to an answer, in a process of its own, one at a time.
The exit status is 1 if a bound of ours passes a point that SCIP found, or a run crashes or hangs.
"""

from __future__ import annotations

import argparse
import csv
import importlib.util
import multiprocessing
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

import pyomo_sepnc as sepnc
from pyomo_sepnc.cli.loading import load_model

REL_GAP, ABS_GAP = 1e-4, 1e-6
SEEDED = {
    "knapsack": ["quadratic-80x10", "quadratic-40x15", "cubic-60x10", "cubic-30x15", "quartic-100x10", "log-50x10"],
    "transport-multi": ["10x50-a60", "10x100-a60", "15x75-a60", "20x100-a75", "25x100-a75", "25x100-a90"],
    "transport-single": ["5x100-a75", "10x25-a60", "10x50-a75", "15x25-a60"],
    "sigmoid": ["10", "100", "1000"],
}
DISPATCH = ["3-850", "13-1800", "13-2520", "40-10500", "40-10500-x2"]


class Timing(NamedTuple):
    """`objective` and `bound` are those of the minimised model."""

    status: str
    seconds: float
    objective: float = np.inf
    bound: float = -np.inf


def applied_models(seed: int) -> list[str]:
    seeded = [f"{family}-{size}-s{seed}" for family, sizes in SEEDED.items() for size in sizes]
    return seeded + [f"dispatch-{size}" for size in DISPATCH]


def _sense(model: Any) -> int:
    return int(next(model.component_data_objects(pyo.Objective, active=True)).sense)


def time_ours(model: Any, args: argparse.Namespace) -> Timing:
    start = time.perf_counter()
    try:
        result = sepnc.solve(model, solver=args.solver, time_limit=args.time_limit, rel_gap=REL_GAP, abs_gap=ABS_GAP)
    except sepnc.SepncError:
        return Timing("refused", args.time_limit)
    seconds, sense = time.perf_counter() - start, _sense(model)
    objective = np.inf if result.objective is None else sense * result.objective
    bound = sense * result.bound if result.bound is not None else np.inf if result.status == "infeasible" else -np.inf
    return Timing(str(result.status), seconds, objective, bound)


def time_scip(model: Any, args: argparse.Namespace) -> Timing:
    import pyscipopt

    start, scip = time.perf_counter(), pyscipopt.Model()
    scip.hideOutput()
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder, "model.nl"))
        model.write(path)
        scip.readProblem(path)
    for name, setting in (("time", args.time_limit), ("gap", REL_GAP), ("absgap", ABS_GAP)):
        scip.setParam(f"limits/{name}", setting)
    scip.optimize()
    status = scip.getStatus().replace("gaplimit", "optimal").replace("timelimit", "time_limit")
    return Timing(status, time.perf_counter() - start, _sense(model) * scip.getObjVal() if scip.getNSols() else np.inf)


def _build_and_time(timer: Callable[..., Timing], source: str, args: argparse.Namespace) -> Timing:
    return timer(load_model(source), args)


def in_own_process(timer: Callable[..., Timing], source: str, args: argparse.Namespace) -> Timing:
    with multiprocessing.Pool(1) as pool:
        try:
            return pool.apply_async(_build_and_time, (timer, source, args)).get(2 * args.time_limit + 60)
        except Exception as error:
            print(f"{source}: {error!r}", file=sys.stderr)
            return Timing("crashed", args.time_limit)


def shifted_mean(seconds: np.ndarray) -> float:
    """The geometric mean, shifted by one second."""
    return float(np.expm1(np.log1p(seconds).mean()))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--folder", type=Path)
    parser.add_argument("--only", nargs="+", metavar="NAME")
    parser.add_argument("--solver", default="highs")
    parser.add_argument("--time-limit", type=float, default=20.0)
    parser.add_argument("--no-scip", action="store_true")
    parser.add_argument("--output", type=Path, help="a CSV file for the times")
    args = parser.parse_args()
    sources = sorted(map(str, args.folder.glob("*.py"))) if args.folder else args.only or applied_models(args.seed)
    if not sources:
        parser.error(f"{args.folder} holds no *.py file")
    timers = {"pyomo_sepnc": time_ours}
    if not args.no_scip and importlib.util.find_spec("pyscipopt"):
        timers["SCIP"] = time_scip

    records, faults = [], 0
    for source in sources:
        found = {name: in_own_process(timer, source, args) for name, timer in timers.items()}
        ours, best = found["pyomo_sepnc"], min(timing.objective for timing in found.values())
        wrong = ours.bound > best + 2e-5 * max(1, abs(best))
        faults += wrong or ours.status == "crashed"
        records += [
            (Path(source).stem, name, timing.status, round(timing.seconds, 3)) for name, timing in found.items()
        ]
        cells = [f"{name} {timing.status:11}{timing.seconds:6.2f} s" for name, timing in found.items()]
        print(f"{Path(source).stem:32}", " | ".join(cells), "CONTRADICTED" * bool(wrong), flush=True)
    for name in timers:
        own = [(status in ("optimal", "infeasible"), seconds) for _, who, status, seconds in records if who == name]
        mean = shifted_mean(np.array([seconds if solved else args.time_limit for solved, seconds in own]))
        print(f"{name}: {sum(solved for solved, _ in own)} of {len(own)} solved, mean {mean:.2f} s")
    if args.output:
        with args.output.open("w", newline="") as file:
            csv.writer(file).writerows([("model", "tool", "status", "seconds"), *records])
    return int(faults > 0)


if __name__ == "__main__":
    sys.exit(main())
