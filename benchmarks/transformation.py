"""Time sepnc.incremental beside Pyomo's own route to the same formulation.

    python benchmarks/transformation.py [--model sigmoid-1000-s1] [--breakpoints 17] [--repeats 3]

Each run transforms a newly built model, and the shortest time counts. Building the model is not timed.
"""

from __future__ import annotations

import argparse
import gc
import time
from collections.abc import Callable
from typing import Any

import pyomo.environ as pyo
from pyomo.contrib.piecewise.transform.nonlinear_to_pwl import DomainPartitioningMethod

from pyomo_sepnc import catalog


def with_sepnc(model: Any, breakpoints: int) -> None:
    pyo.TransformationFactory("sepnc.incremental").apply_to(model, breakpoints=breakpoints)


def with_pyomo(model: Any, breakpoints: int) -> None:
    pyo.TransformationFactory("contrib.piecewise.nonlinear_to_pwl").apply_to(
        model,
        num_points=breakpoints,
        domain_partitioning_method=DomainPartitioningMethod.UNIFORM_GRID,
        additively_decompose=True,
    )
    pyo.TransformationFactory("contrib.piecewise.incremental").apply_to(model)


def measure(transform: Callable[[Any, int], None], name: str, breakpoints: int) -> tuple[float, int]:
    """The seconds that one transformation takes, and the binaries that it makes."""
    model = catalog.build(name)
    gc.collect()
    start = time.perf_counter()
    transform(model, breakpoints)
    seconds = time.perf_counter() - start
    return seconds, sum(variable.is_binary() for variable in model.component_data_objects(pyo.Var))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--model", default="sigmoid-1000-s1", help="a name from pyomo_sepnc.catalog")
    parser.add_argument("--breakpoints", type=int, default=17)
    parser.add_argument("--repeats", type=int, default=3)
    asked = parser.parse_args()
    times = []
    for label, transform in (("sepnc.incremental", with_sepnc), ("nonlinear_to_pwl + incremental", with_pyomo)):
        seconds, binaries = min(measure(transform, asked.model, asked.breakpoints) for _ in range(asked.repeats))
        print(f"{label:<32}{seconds:8.2f} s {binaries:>10,} binaries")
        times.append(seconds)
    print(f"speed-up {times[1] / times[0]:.1f}")


if __name__ == "__main__":
    main()
