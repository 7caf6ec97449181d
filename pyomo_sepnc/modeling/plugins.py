"""Registration with Pyomo's factories, which load no entry points by themselves."""

from __future__ import annotations

import importlib
import pkgutil

from pyomo_sepnc.modeling import transformations


def register() -> None:
    """Each plugin module registers its classes when it is imported."""
    importlib.import_module("pyomo_sepnc.modeling.solver_plugin")
    for module in pkgutil.iter_modules(transformations.__path__, f"{transformations.__name__}."):
        importlib.import_module(module.name)
