"""Worked examples from the literature and seeded instance families, each a plain Pyomo model."""

from __future__ import annotations

import difflib
from typing import Any

from pyomo_sepnc.catalog import examples, families
from pyomo_sepnc.catalog.entry import Entry
from pyomo_sepnc.errors import OptionError

__all__ = ["build", "names", "reference", "source"]


def names() -> list[str]:
    """The worked examples, then the family members that have a reference value. Other members build too."""
    return [*examples.ENTRIES, *families.LISTED]


def build(name: str) -> Any:
    """A new ConcreteModel. One name always gives the same model."""
    model = _entry(name).build()
    model.name = name
    return model


def reference(name: str) -> float | None:
    """The optimum of a worked example, or the best known value of a family member. None where none is known."""
    return _entry(name).reference


def source(name: str) -> str:
    """Where the model comes from."""
    return _entry(name).source


def _entry(name: str) -> Entry:
    found = examples.ENTRIES.get(name) or families.member(name) if isinstance(name, str) else None
    if found is None:
        near = difflib.get_close_matches(str(name), names(), n=1)
        guess = f" Did you mean '{near[0]}'?" if near else ""
        raise OptionError(
            f"The catalog has no model {name!r}.{guess} Use one of catalog.names(), or a name of the form "
            f"{', '.join(family.form for family in families.FAMILIES)}."
        )
    return found
