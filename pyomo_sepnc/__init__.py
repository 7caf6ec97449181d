"""Separable nonconvex programming for Pyomo. Importing the package registers its plugins."""

import importlib
from typing import Any

from pyomo_sepnc.errors import SepncError
from pyomo_sepnc.modeling import plugins
from pyomo_sepnc.modeling.solve import solve
from pyomo_sepnc.result import Result, Status

_LAZY = {
    "analyze": "teaching.analysis",
    "compare": "teaching.comparison",
    "explain": "teaching.explanation",
    "to_latex": "teaching.latex",
    "solve_many": "modeling.sweeps",
    "minimum": "modeling.helpers",
    "maximum": "modeling.helpers",
    "tabulated": "modeling.helpers",
    "find_conflict": "modeling.conflict",
    "reformulation": "modeling.reformulation",
    "adjacency_violations": "modeling.adjacency",
}
__all__ = ["Result", "SepncError", "Status", "solve"]


def __getattr__(name: str) -> Any:
    if name in _LAZY:
        return getattr(importlib.import_module(f"{__name__}.{_LAZY[name]}"), name)
    raise AttributeError(name)


plugins.register()
