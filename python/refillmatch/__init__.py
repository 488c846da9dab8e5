"""Online bipartite matching with budget refills.

Requests arrive one at a time, and each goes to an eligible campaign that has budget. Budgets refill
over time, up to a cap.
"""

import importlib
from typing import TYPE_CHECKING, Any

from ._core import VERSION as __version__
from ._instance import Instance
from ._match import Matching, match, verify
from ._models import ErdosRenyi
from ._policies import POLICIES, Priority
from ._refills import Periodic, RefillEvents
from ._simulate import Simulation, Trace, simulate

if TYPE_CHECKING:
    from . import reference, theory
    from ._io.graph import read_graph

__all__ = [
    "POLICIES",
    "ErdosRenyi",
    "Instance",
    "Matching",
    "Periodic",
    "Priority",
    "RefillEvents",
    "Simulation",
    "Trace",
    "__version__",
    "match",
    "read_graph",
    "reference",
    "simulate",
    "theory",
    "verify",
]

# These load on first use, because most of them bring in SciPy, Polars or Matplotlib.
_MODULES = ("reference", "theory")
_HOMES = {"read_graph": "._io.graph"}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name in _MODULES:
            return importlib.import_module(f".{name}", __name__)
        if name in _HOMES:
            return getattr(importlib.import_module(_HOMES[name], __name__), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*__all__, *_MODULES})
