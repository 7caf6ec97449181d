"""The errors that the package raises on purpose."""

from __future__ import annotations

from collections.abc import Iterable


class SepncError(Exception):
    """The base of every deliberate error. The message names the user's component and the way out."""


class ModelError(SepncError):
    """The model is ill-formed: NaN data, a missing value, several objectives."""


class UnsupportedError(SepncError):
    """The model is outside the class that the package, or the chosen method, handles."""


class MissingBoundsError(SepncError):
    """A variable needs a bound that neither the user nor the rows give."""


class DomainError(SepncError):
    """A function is undefined on its whole range, or unbounded where that matters."""


class OptionError(SepncError):
    """An option is unknown, or its value is not valid."""


class SolverError(SepncError):
    """The chosen solver is missing, or cannot do what is asked."""


class LimitError(SepncError):
    """The model is past a stated limit on size."""


def listing(names: Iterable[str], most: int = 50) -> str:
    """Distinct names for a message, cut short only where nobody would read on."""
    distinct = list(dict.fromkeys(names))
    rest = f" and {len(distinct) - most} more" if len(distinct) > most else ""
    return ", ".join(distinct[:most]) + rest
