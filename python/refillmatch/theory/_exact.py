"""The exact finite-n law of the matching size, from the Markov chain of the level counts."""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._base.checks import Floats, Integers, one_of
from .._base.limits import MAX_EXACT_ENTRIES, MAX_EXACT_WORK
from .._problem.models import ErdosRenyi, require_plain
from .._problem.policies import COUNT_POLICIES

_NEGLIGIBLE = 1e-30


class _Chain(NamedTuple):
    """Operators on laws over the states. A step is `missed` or `matched`, and then each of `refills`."""

    start: int
    missed: Floats
    matched: Any
    refills: list[Any]


def exact_law(model: ErdosRenyi, policy: str = "greedy") -> Floats:
    """The exact law of the matching size at finite n: P(matched = m) for m = 0 … horizon.

    There are C(n + cap, cap) states, and the work grows with them and with horizon².

    Args:
        model: an `ErdosRenyi` without periodic refills.
        policy: `"greedy"` or `"balance"`.

    Raises:
        ValueError: beyond about half a minute's work. With horizon = 10·n, that is near n = 30 at cap 3, and n = 200 at
            cap 1.

    Example:
        >>> rm.theory.exact_law(rm.ErdosRenyi(n=1, horizon=2, degree=0.5, refill_rate=0, cap=1)).round(6).tolist()
        [0.25, 0.75, 0.0]
    """
    chain = _chain(model, policy, with_sizes=True)
    law = np.zeros((len(chain.missed), 1))
    law[chain.start] = 1
    for _ in range(model.horizon):
        law = np.pad(chain.missed[:, None] * law, [(0, 0), (0, 1)]) + np.pad(chain.matched @ law, [(0, 0), (1, 0)])
        for refill in chain.refills:
            law = refill @ law
    return np.asarray(law.sum(0))


def exact_mean(model: ErdosRenyi, policy: str = "greedy") -> float:
    """The exact mean of the matching size at finite n.

    The work grows with the horizon and not its square, so this reaches further than `exact_law`.

    Args:
        model, policy: as for `exact_law`.

    Example:
        >>> rm.theory.exact_mean(rm.ErdosRenyi(n=1, horizon=2, degree=0.5, refill_rate=0, cap=1))
        0.75
    """
    chain = _chain(model, policy, with_sizes=False)
    law, chances = np.zeros(len(chain.missed)), []
    law[chain.start] = 1
    for _ in range(model.horizon):
        matched = chain.matched @ law
        chances.append(matched.sum())
        law = chain.missed * law + matched
        for refill in chain.refills:
            law = refill @ law
    return math.fsum(chances)


def _chain(model: ErdosRenyi, policy: str, with_sizes: bool) -> _Chain:
    # This takes as long to import as the rest of the theory.
    from scipy import stats

    balance = one_of(policy, "policy", COUNT_POLICIES) == "balance"
    n, horizon, q = require_plain(model, "the exact chain").n, model.horizon, model.refill_rate / model.n
    cap = int(max(min(model.cap or math.inf, model.initial + horizon), 1))
    # More refills than this in one step are negligible.
    most = min(n, int(model.refill_rate + 12 * math.sqrt(model.refill_rate) + 25))
    log_states = math.lgamma(n + cap + 1) - math.lgamma(n + 1) - math.lgamma(cap + 1)
    entries = math.exp(min(log_states, 200)) * (min(n, most * cap) + 2 * cap)
    work = horizon * (entries * (horizon / 2 if with_sizes else 2) + 2e4 * (cap + 4))
    if entries > MAX_EXACT_ENTRIES or work > MAX_EXACT_WORK:
        raise ValueError(
            f"n = {n:,}, cap = {model.cap or cap:,} and horizon = {horizon:,} are too large for the exact chain: "
            f"it has {entries:.1e} transitions (limit {MAX_EXACT_ENTRIES:.0e}) and takes {work:.1e} "
            f"operations (limit {MAX_EXACT_WORK:.0e}); use predict or simulate"
        )

    # A state is its tails S_1 >= … >= S_K, numbered by the combinatorial number system.
    tails = np.array(list(itertools.combinations_with_replacement(range(n + 1), cap)))[:, ::-1]
    places = [np.arange(n + 1)]
    while len(places) < cap:
        places.insert(0, np.cumsum(places[0]))
    tails = tails[np.argsort(sum(place[tail] for place, tail in zip(places, tails.T, strict=True)))]
    tails = np.column_stack([np.full(len(tails), n), tails, np.zeros(len(tails), int)])
    counts = tails[:, :-1] - tails[:, 1:]

    def moves(k: int, change: int, chances: Floats) -> tuple[Floats, Integers, Integers]:
        """The entries of an operator that adds `change` to S_k."""
        sources = np.flatnonzero(chances > _NEGLIGIBLE)
        tail = tails[sources, k]
        return chances[sources], sources + places[k - 1][tail + change] - places[k - 1][tail], sources

    def operator(parts: list[tuple[Floats, Integers, Integers]]) -> Any:
        chances, targets, sources = map(np.concatenate, zip(*parts, strict=True))
        return sparse.csr_array((chances, (targets, sources)), shape=(len(tails),) * 2)

    some = np.asarray(stats.binom.sf(0, np.arange(n + 1), model.degree / n))
    none = np.asarray(stats.binom.pmf(0, np.arange(n + 1), model.degree / n))
    if balance:
        taken = none[tails[:, 1:]] * some[counts]
    else:
        taken = (some / np.maximum(np.arange(n + 1), 1))[tails[:, 1:2]] * counts
    raised = np.asarray(stats.binom.pmf(np.arange(most + 1)[:, None], np.arange(n + 1), q))
    return _Chain(
        int(sum(place[n] for place in places[: model.initial])),
        none[tails[:, 1]],
        operator([moves(k, -1, taken[:, k]) for k in range(1, cap + 1)]),
        # From the top down, so that no node moves twice.
        [operator([moves(k + 1, j, row[counts[:, k]]) for j, row in enumerate(raised)]) for k in reversed(range(cap))],
    )
