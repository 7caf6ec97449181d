"""What the catalog knows about one model."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

MAHASINGHE = "Mahasinghe, Lakshitha, Bakare and Erandi (2024)"
LI_YU = "Li and Yu (1999)"
CHIKHAOUI = "Chikhaoui, Djebbar, Mokhtari and Belabbaci"
SINHA = "Sinha, Das, Anand and Jayaswal (2021)"
BUNIN = "Bunin (2013)"


class Entry(NamedTuple):
    build: Callable[[], Any]
    reference: float | None
    source: str
