"""The model in plain Python, for reading and for checking. It imports nothing but the standard library.

A refill at time s is available to arrivals at time s and later. Without timestamps, the arrival of
index i has time i.
"""

import math
import random
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

__all__ = ["Market", "Result", "match", "simulate", "simulate_blocks"]


@dataclass(frozen=True)
class Result:
    """An assignment, with -1 for an unmatched arrival, and each node's account."""

    assignment: list[int]
    spent: list[int]
    overflow: list[int]
    final_budgets: list[int]

    @property
    def size(self) -> int:
        return sum(self.spent)


def _each(value: Any, n: int) -> list[Any]:
    return list(value) if isinstance(value, Sequence) else [value] * n


class Market:
    """Budgets, and a policy that spends them. `policy` is a name, or a fixed score per node.

    The policy "index" takes a `table` of scores by budget for each node. A table's last entry serves larger budgets.
    """

    def __init__(
        self,
        n: int,
        policy: str | Sequence[float] = "greedy",
        *,
        initial: int | Sequence[int] = 1,
        cap: int | Sequence[int | None] | None = None,
        ties: str = "random",
        rng: int | None = None,
        table: Sequence[Sequence[float]] = (),
    ) -> None:
        self.budgets: list[int] = _each(initial, n)
        self.spent = [0] * n
        self.overflow = [0] * n
        self._caps = _each(cap, n)
        self._ties = ties
        self._random = random.Random(rng)
        self._appearances = [0] * n
        self._places = self._random.sample(range(n), n) if policy == "ranking" else []
        self._ranks: list[list[float]] = []
        if policy == "unit-ranking":
            self._ranks = [[self._random.random() for _ in range(budget)] for budget in self.budgets]
        scores: dict[str, Callable[[int], Any]] = {
            "greedy": lambda u: 0,
            "balance": lambda u: self.budgets[u],
            "relative-balance": lambda u: Fraction(self.budgets[u], self._caps[u]),
            "ranking": lambda u: self._places[u],
            "unit-ranking": lambda u: max(self._ranks[u]),
            "min-degree": lambda u: -self._appearances[u],
            "index": lambda u: table[u][min(self.budgets[u], len(table[u]) - 1)],
        }
        if isinstance(policy, str) and policy not in scores:
            raise ValueError(f"unknown policy {policy!r}: choose from {', '.join(scores)}")
        self._score = scores[policy] if isinstance(policy, str) else policy.__getitem__

    def arrive(self, neighbors: Iterable[int]) -> int | None:
        """Give an arrival to its best neighbour with budget, if it has one."""
        offers = {}
        for u in sorted(set(neighbors)):
            self._appearances[u] += 1
            if self.budgets[u] > 0:
                offers[u] = self._score(u)
        if not offers:
            return None
        best = max(offers.values())
        tied = [u for u, score in offers.items() if score == best]
        u = tied[0] if self._ties == "first" else self._random.choice(tied)
        self.budgets[u] -= 1
        self.spent[u] += 1
        if self._ranks:
            self._ranks[u].remove(best)
        return u

    def refill(self, node: int, amount: int = 1) -> None:
        """Add to a budget. What the cap cuts off is overflow."""
        cap = self._caps[node]
        kept = amount if cap is None else min(amount, cap - self.budgets[node])
        self.budgets[node] += kept
        self.overflow[node] += amount - kept
        if self._ranks:
            self._ranks[node] += [self._random.random() for _ in range(kept)]


def match(
    neighbors: Sequence[Iterable[int]],
    n: int,
    policy: str | Sequence[float] = "greedy",
    *,
    times: Sequence[float] | None = None,
    initial: int | Sequence[int] = 1,
    cap: int | Sequence[int | None] | None = None,
    refills: Iterable[tuple[float, int, int]] = (),
    every: float | Sequence[float | None] | None = None,
    amount: int | Sequence[int] = 1,
    ties: str = "random",
    rng: int | None = None,
    table: Sequence[Sequence[float]] = (),
) -> Result:
    """Play a policy on given arrivals.

    `refills` holds (time, node, amount). With `every`, each node also gets `amount` at the multiples
    of its period that come after the first arrival's time.
    """
    market = Market(n, policy, initial=initial, cap=cap, ties=ties, rng=rng, table=table)
    # The final state is at time T, or at the last timestamp.
    clock = range(len(neighbors) + 1) if times is None else [*times, *times[-1:]]
    events = list(refills)
    for u, (period, units) in enumerate(zip(_each(every, n), _each(amount, n), strict=True)):
        if period is not None and clock:
            first, last = (int(time // period) for time in (clock[0], clock[-1]))
            events += [(k * period, u, units) for k in range(first + 1, last + 1)]
    events.sort(reverse=True)
    assignment = []
    for i, time in enumerate(clock):
        while events and events[-1][0] <= time:
            market.refill(*events.pop()[1:])
        if i < len(neighbors):
            choice = market.arrive(neighbors[i])
            assignment.append(-1 if choice is None else choice)
    return Result(assignment, market.spent, market.overflow, market.budgets)


def _subset(n: int, p: float, source: random.Random) -> list[int]:
    """Each of n nodes independently with probability p. The gaps between members are geometric."""
    if p in (0, 1):
        return list(range(n if p else 0))
    members, u = [], -1
    while (gap := math.log(1 - source.random()) / math.log1p(-p)) < n - 1 - u:
        u += 1 + int(gap)
        members.append(u)
    return members


def simulate(
    n: int,
    horizon: int,
    degree: float,
    refill_rate: float,
    cap: int | None,
    initial: int = 1,
    policy: str | Sequence[float] = "greedy",
    *,
    rng: int | None = None,
    every: int | None = None,
    amount: int = 1,
) -> Result:
    """One run of the Erdős–Rényi model, with random ties."""
    funds: dict[str, Any] = {"refill_rate": refill_rate, "cap": cap, "initial": initial, "every": every}
    return simulate_blocks([n], horizon, [[degree]], **funds, amount=amount, policy=policy, rng=rng)


def simulate_blocks(
    sizes: Sequence[int],
    horizon: int,
    degrees: Sequence[Sequence[float]],
    mix: Sequence[float] | None = None,
    refill_rate: float | Sequence[float] = 0,
    cap: int | Sequence[int | None] | None = None,
    initial: int | Sequence[int] = 1,
    policy: str | Sequence[float] = "greedy",
    *,
    every: int | Sequence[int | None] | None = None,
    amount: int | Sequence[int] = 1,
    table: Sequence[Sequence[float]] = (),
    rng: int | None = None,
) -> Result:
    """One run of a block model, with random ties. Values are given by class, and so is the `table` of "index"."""
    source, starts = random.Random(rng), [sum(sizes[:c]) for c in range(len(sizes))]

    def by_node(values: Any) -> list[Any]:
        return [value for value, size in zip(_each(values, len(sizes)), sizes, strict=True) for _ in range(size)]

    def subset(means: Sequence[float]) -> list[int]:
        classes = zip(starts, sizes, means, strict=True)
        return [start + u for start, size, mean in classes for u in _subset(size, mean / size, source)]

    funds: dict[str, Any] = {"initial": by_node(initial), "cap": by_node(cap), "table": by_node(table or None)}
    market, assignment = Market(sum(sizes), policy, **funds, rng=source.getrandbits(128)), []
    periodic = [(u, *pair) for u, pair in enumerate(zip(by_node(every), by_node(amount), strict=True)) if pair[0]]
    rates = _each(refill_rate, len(sizes))
    for step in range(1, horizon + 1):
        choice = market.arrive(subset(source.choices(degrees, mix)[0] if len(degrees) > 1 else degrees[0]))
        assignment.append(-1 if choice is None else choice)
        for u in subset(rates):
            market.refill(u)
        for u, period, units in periodic:
            market.refill(u, units * (step % period == 0))
    return Result(assignment, market.spent, market.overflow, market.budgets)
