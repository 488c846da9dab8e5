"""Which Monte Carlo engine runs a model, and what it needs."""

import os

from . import _core
from ._checks import one_of
from ._limits import MAX_INDEX
from ._models import ErdosRenyi
from ._policies import COUNT_POLICIES, Policy

ENGINES = ("auto", "nodes", "counts")

_POLICY_BYTES = {"min-degree": 8, "unit-ranking": 112}


def choose(engine: object, model: ErdosRenyi, policy: Policy) -> str:
    """The engine asked for, if it can run this; `auto` looks at the model and the policy alone."""
    name = one_of(engine, "engine", ENGINES)
    # All caps are equal, so relative-balance is balance.
    chain = isinstance(policy, str) and policy in (*COUNT_POLICIES, "relative-balance")
    if name == "auto":
        name = "counts" if chain else "nodes"
    if name != "nodes" and not chain:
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
    state = _POLICY_BYTES.get(policy, 0) if isinstance(policy, str) else 0
    return (budget + state) * model.n + 40 * (model.degree + model.refill_rate)


def instruction_set() -> str:
    """The widest that the processor has, unless REFILLMATCH_SIMD names one."""
    available = _core.instruction_sets()
    if not (forced := os.environ.get("REFILLMATCH_SIMD")):
        return available[-1]
    if one_of(forced, "REFILLMATCH_SIMD", ("portable", "avx2", "avx512")) not in available:
        raise ValueError(f"REFILLMATCH_SIMD is {forced}, but this processor has only {', '.join(available)}")
    return forced
