"""Online bipartite matching with budget refills.

Requests arrive one at a time, and each goes to an eligible campaign that has budget. Budgets refill
over time, up to a cap.
"""

import importlib
from typing import TYPE_CHECKING, Any

from ._compare import Comparison, PolicyScore, compare
from ._core import VERSION as __version__
from ._instance import Instance
from ._match import Matching, match, verify
from ._matcher import Matcher
from ._models import ErdosRenyi, IidArrivals
from ._optimum import Optimum, optimum, verify_optimum
from ._policies import POLICIES, Priority
from ._refills import Periodic, RefillEvents
from ._simulate import Simulation, Trace, simulate
from ._totals import node_totals

if TYPE_CHECKING:
    from . import adversary, plot, reference, theory
    from ._io.graph import read_graph
    from ._io.log import read_log
    from ._sweep import grid, read_sweep, sweep
    from ._sweep.result import Sweep
    from .theory import predict

__all__ = [
    "POLICIES",
    "Comparison",
    "ErdosRenyi",
    "IidArrivals",
    "Instance",
    "Matcher",
    "Matching",
    "Optimum",
    "Periodic",
    "PolicyScore",
    "Priority",
    "RefillEvents",
    "Simulation",
    "Sweep",
    "Trace",
    "__version__",
    "adversary",
    "compare",
    "grid",
    "match",
    "node_totals",
    "optimum",
    "plot",
    "predict",
    "read_graph",
    "read_log",
    "read_sweep",
    "reference",
    "simulate",
    "sweep",
    "theory",
    "verify",
    "verify_optimum",
]

# These load on first use, because most of them bring in SciPy, Polars or Matplotlib.
_MODULES = ("adversary", "plot", "reference", "theory")
_HOMES = {
    "sweep": "._sweep",
    "grid": "._sweep",
    "read_sweep": "._sweep",
    "Sweep": "._sweep.result",
    "read_log": "._io.log",
    "predict": ".theory",
    "read_graph": "._io.graph",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name in _MODULES:
            return importlib.import_module(f".{name}", __name__)
        if name in _HOMES:
            return getattr(importlib.import_module(_HOMES[name], __name__), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*__all__, *_MODULES})
