"""From the user's choice of solver to a backend."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from pyomo_sepnc.backends.highs import HighsBackend
from pyomo_sepnc.backends.program import Backend
from pyomo_sepnc.errors import OptionError


def backend_for(solver: Any, options: Mapping[str, Any] | None = None) -> Backend:
    if options is not None and not isinstance(options, Mapping):
        raise OptionError(f"solver_options must be a mapping from names to values, got {options!r}.")
    if isinstance(solver, Backend):
        return solver
    if solver == "highs":
        return HighsBackend(options)
    raise NotImplementedError
