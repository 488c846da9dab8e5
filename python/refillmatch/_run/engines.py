"""Which Monte Carlo engine runs a model, and what it needs."""

import math
import os

from .. import _core
from .._base.checks import one_of
from .._base.limits import MAX_INDEX
from .._problem.models import ErdosRenyi
from .._problem.policies import Policy, declared

ENGINES = ("auto", "nodes", "counts", "leap")

_MOST_NODES_BY_CHOICE = 10**8


def _nanoseconds(model: ErdosRenyi, policy: Policy) -> dict[str, float]:
    """The rough cost of one replicate on each engine that can run it.

    The constants are fitted to the tables in docs/performance.md. They only rank engines and split work.
    """
    a, beta, cap, steps = model.degree, model.refill_rate, model.cap, model.horizon
    uncached = 1 + min(model.n / 2e7, 2)
    costs = {"nodes": (12 + 5 * a + 14 * beta) * uncached * steps + 2 * model.n + 2000}
    if not declared(policy).chain:
        return costs
    if model.n > _MOST_NODES_BY_CHOICE:
        del costs["nodes"]
    # The levels that hold nodes: a few near 0 when refills are scarce, or else a spreading band.
    scarce = beta < 0.9 * -math.expm1(-a) and model.initial < 8
    levels = min(cap + 1, 8 if scarce else 8 + 5 * math.sqrt(model.tau * (beta + min(a, 1))))
    if _core.uses_lanes(model):
        # Half-filled lanes: between one replicate alone and a full vector.
        costs["counts"] = (3.5 + 1.3 * cap) * (beta + math.exp(-beta)) * steps + 500
    else:
        costs["counts"] = (50 + 58 * min(beta, levels + 1)) * steps + 500
    block = 6000 * levels**1.2 * max((a + beta) / 2.5, 0.1) ** 0.4
    costs["leap"] = block / model.n ** (2 / 3) * steps + 5000
    return costs


def cheapest(model: ErdosRenyi, policy: Policy) -> tuple[str, float]:
    """The engine that `auto` picks, from the model and the policy alone, and its cost."""
    name, cost = min(_nanoseconds(model, policy).items(), key=lambda pair: pair[1])
    return _able(name, model, policy), cost


def choose(engine: object, model: ErdosRenyi, policy: Policy) -> str:
    name = one_of(engine, "engine", ENGINES)
    return cheapest(model, policy)[0] if name == "auto" else _able(name, model, policy)


def _able(name: str, model: ErdosRenyi, policy: Policy) -> str:
    if name != "nodes" and not declared(policy).chain:
        raise ValueError(f"engine {name!r} runs greedy and balance only; use engine 'nodes' for this policy")
    if name == "nodes" and model.n > MAX_INDEX:
        raise ValueError(
            f"n = {model.n:,} is too large for engine 'nodes', which keeps every node in memory: its limit "
            f"is {MAX_INDEX:,}, and the other engines run greedy and balance only"
        )
    return name


def bytes_per_thread(engine: str, model: ErdosRenyi, policy: Policy) -> float:
    if engine != "nodes":
        return 64 * model.cap
    budget = 1 if model.cap < 2**8 else 2 if model.cap < 2**16 else 4
    return (budget + declared(policy).bytes_per_node) * model.n + 40 * (model.degree + model.refill_rate)


def instruction_set() -> str:
    """The widest that the processor has, unless REFILLMATCH_SIMD names one."""
    available = _core.instruction_sets()
    if not (forced := os.environ.get("REFILLMATCH_SIMD")):
        return available[-1]
    if one_of(forced, "REFILLMATCH_SIMD", ("portable", "avx2", "avx512")) not in available:
        raise ValueError(f"REFILLMATCH_SIMD is {forced}, but this processor has only {', '.join(available)}")
    return forced
