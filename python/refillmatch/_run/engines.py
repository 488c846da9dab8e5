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


def _occupied_levels(model: ErdosRenyi, chain: str) -> float:
    """Roughly how many levels hold nodes at once."""
    a, beta, tails = model.degree, model.refill_rate, math.log(model.n + 1)
    widths = [model.cap + 1, 3 + math.sqrt(tails * model.tau * (min(beta, 2) + min(a, 1))) * (1 + (model.initial > 3))]
    if 0 < beta < -math.expm1(-a):
        # Budgets settle near 0, with shares that fall by a constant factor.
        factor = beta / a if chain == "balance" else -math.log1p(-beta) / a
        widths.append(3 + model.initial + tails / max(-math.log(factor or 1e-300), 1e-9))
    return min(widths)


def _nanoseconds(model: ErdosRenyi, policy: Policy) -> dict[str, float]:
    """The rough cost of one replicate on each engine that can run it.

    The constants are fitted to `test_auto` in the benchmarks, with AVX2. They only rank engines and split work.
    """
    n, a, beta, steps, chain = model.n, model.degree, model.refill_rate, model.horizon, declared(policy).chain
    costs = {"nodes": (14 + 4 * a + 5 * beta) * (1 + min(n / 2e7, 2)) * steps + 2 * n + 2000}
    if not chain:
        return costs
    if n > _MOST_NODES_BY_CHOICE:
        del costs["nodes"]
    levels, method = _occupied_levels(model, chain), _core.count_method(model)
    if method == "lanes":
        step = (4 + 1.5 * model.cap) * (beta + math.exp(-beta))
    elif method == "search":
        step = 50 + 58 * min(beta, levels + 1)
    elif n < max(128, 15 * levels, 16 * a) or levels > 190:
        step = 35 + 35 * beta
    else:
        doubts = (150 + 12 * levels) / math.sqrt(n) * (1.3 if chain == "greedy" else 1)
        step = (1 + beta) * (0.9 + 0.085 * levels + doubts) + 100 * a * levels / n
    costs["counts"] = step * steps + 1500
    # Blocks are shorter while the state drifts.
    blocks = steps / n ** (2 / 3) + min(steps, n) / n**0.5 / 15
    pace = max((a + beta) / 2.5, 0.1)
    costs["leap"] = 6800 * (levels - 0.8) * pace ** (0.7 if pace < 1 else 0.25) * min(blocks, steps / 4) + 5000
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
