"""The GNU Linear Programming Kit."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pyomo_sepnc.backends.cold import is_discrete
from pyomo_sepnc.backends.executable import ExecutableBackend, flags, rounded_down, run_process
from pyomo_sepnc.backends.program import Ending, LinearProgram, Request, Solution
from pyomo_sepnc.errors import OptionError

_PRUNING = 2e-7  # GLPK prunes within half of this, relatively, of the incumbent
_MILP = {"nointopt": None, "pcost": None}
_UNSOUND = ("max", "nomip", "minisat", "objbnd", "interior", "check")


class GlpkBackend(ExecutableBackend):
    name = "glpk"

    def __init__(self, executable: str, options: Mapping[str, Any] | None = None) -> None:
        super().__init__(executable, options)
        self.options.pop("threads", None)  # GLPK has one thread, and no such option
        if isinstance(self.options.get("tmlim"), float):
            self.options["tmlim"] = math.ceil(min(self.options["tmlim"], 1e6))
        for name, value in self.options.items():
            ended = run_process([executable, *flags("--", {name: value}), "--version"], 10)
            if ended.code or name in _UNSOUND:
                raise OptionError(
                    f"GLPK cannot be used with the option {name}={value!r}. Correct it in solver_options."
                )

    def arguments(self, model: Path, program: LinearProgram, request: Request) -> list[str]:
        settings: dict[str, Any] = {"nopresol": None}  # the presolvers break bounds by up to 1e-3, and hide the status
        if request.time_limit < 1e6:
            settings["tmlim"] = max(1, math.floor(request.time_limit + 0.3))  # only whole seconds are taken
        if is_discrete(program):
            settings |= {**_MILP, "mipgap": request.rel_gap}
        if request.careful:
            settings |= {"dual": None, "noscale": None, "std": None}
        solution = str(model.with_suffix(".txt"))
        return ["--freemps", str(model), *flags("--", {**settings, **self.options}), "--write", solution]

    def read(self, model: Path, log: str, program: LinearProgram, request: Request) -> Solution:
        lines = [line.split() for line in model.with_suffix(".txt").read_text().splitlines()]
        if lines[-1][0] != "e":
            raise ValueError("the solution is cut off")
        (status,) = (words[4:-1] for words in lines if words[0] == "s")
        discrete = is_discrete(program)
        x = np.array([float(words[2 if discrete else 3]) for words in lines if words[0] == "j"])
        objective = float(program.cost @ x)
        if status == ["f", "f"]:
            duals = np.array([float(words[4]) for words in lines if words[0] == "i"])
            return Solution(Ending.OPTIMAL, x, objective, row_duals=duals)
        if status == ["o"]:
            return Solution(Ending.OPTIMAL, x, objective, _pruned(objective))
        if "GAP TOLERANCE REACHED" in log and status == ["f"]:
            gap = float(self.options.get("mipgap", request.rel_gap)) * abs(objective)
            return Solution(Ending.OPTIMAL, x, objective, max(self.logged_bound(log), _pruned(objective - gap)))
        if "LIMIT EXCEEDED" in log:
            return Solution(Ending.STOPPED, x if status == ["f"] else None, bound=self.logged_bound(log))
        if status[0] == "n" or "NO PRIMAL FEASIBLE" in log:
            return Solution(Ending.INFEASIBLE)
        if re.search("UNBOUNDED|NO DUAL FEASIBLE", log):
            return Solution(Ending.UNBOUNDED)
        raise ValueError(status)

    def logged_bound(self, log: str) -> float:
        bounds = re.findall(r"obj = +(\S+) .*\nOPTIMAL LP SOLUTION FOUND", log)[:1]
        bounds += re.findall(r"^\+.* >= +(-?\d\.\d+e[-+]\d+) ", log, re.M)
        return _pruned(rounded_down(bounds[-1], 10)) if bounds else -math.inf


def _pruned(bound: float) -> float:
    return bound - _PRUNING * (1 + abs(bound))
