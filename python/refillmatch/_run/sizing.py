"""How much budget is enough."""

import math

import numpy as np

from .._base import amounts, seeds
from .._base.checks import real
from .._base.record import Record, record
from .._problem.instance import Instance, require_instance
from .._problem.policies import Policy
from .match import Matching, match

_PRECISION = 1e-3


@record
class Sizing(Record):
    """The smallest budgets that serve a share of the arrivals.

    Attributes:
        factor: what every budget, cap and refill was multiplied by.
        instance: the same arrivals with those budgets.
        result: the policy's replay of that instance.
        share: the share that `result` serves of the arrivals that have a neighbour.
    """

    factor: float
    instance: Instance
    result: Matching
    share: float

    _shown = ("factor", "share")


def with_neighbor(instance: Instance) -> int:
    return int(np.count_nonzero(np.diff(instance._native.offsets())))


def smallest_budget(
    instance: Instance,
    policy: Policy = "balance",
    share: float = 0.99,
    *,
    ties: str = "random",
    rng: seeds.RngLike = None,
) -> Sizing:
    """Find the factor on all budgets, caps and refills at which a policy serves a given share of the arrivals.

    The search is by bisection, with one seed for all replays. The factor that it returns reaches the share, and one
    that is within 0.1% of it falls short. A policy can do a little worse with more budget, so a still smaller factor
    might reach the share by luck.

    Args:
        instance: the arrivals and the budgets.
        policy: as for `match`.
        share: from 0 to 1. It is a share of the arrivals that have a neighbour, since no budget serves the others.
        ties: `"random"`, or `"first"` to give a tie to the lowest node.
        rng: an integer seed, a `SeedSequence` or a `Generator`. By default a new seed is drawn, and the result records
            it.

    Returns:
        A `Sizing`, with the factor and a replay that reaches the share.

    Raises:
        ValueError: if no factor is enough, with the best share that can be had.

    Example:
        >>> rm.smallest_budget(rm.Instance([[0]] * 200, initial=100), share=0.9).instance.initial.tolist()
        [180]
    """
    share, seed, possible = real(share, "share", 0, 1), seeds.resolve(rng), with_neighbor(require_instance(instance))

    def sized(factor: float) -> Sizing:
        result = match(other := instance.with_budgets(scale=factor), policy, ties=ties, rng=seed)
        return Sizing(factor, other, result, result.size / possible if possible else 1.0)

    if not share or not possible:
        return sized(0.0)
    high = sized(1.0)
    most = max(
        float((instance.initial + high.result.refills).max()), 0 if instance.cap is None else _largest_cap(instance)
    )
    units = max(most / amounts.shown(1, instance.decimals), 1)
    # Below `low` every amount rounds to 0. At `enough`, the smallest amount pays for every edge.
    low, enough = 0.49 / units, _total_cost(instance) / amounts.shown(1, instance.decimals) + 1
    if high.share < share:
        low, enough = 1.0, max(min(enough, 2.0**61 / units), 1)
        if (high := sized(min(4.0, enough))).share < share:
            low, high = high.factor, sized(enough)
        if high.share < share:
            best = math.floor(1e6 * high.share) / 1e6
            raise ValueError(
                f"no factor lets {high.result.policy} serve a share of {share:g}; the best attainable is {best:g}. "
                "A factor cannot help a campaign whose budget or refill is 0"
            )
    while high.factor > low * (1 + _PRECISION):
        middle = sized(float(f"{math.sqrt(low * high.factor):.5g}"))
        low, high = (low, middle) if middle.share >= share else (middle.factor, high)
    return high


def _largest_cap(instance: Instance) -> float:
    caps = np.asarray(instance.cap, float)
    return float(caps[caps < 2.0**63].max(initial=0))


def _total_cost(instance: Instance) -> float:
    return float(instance.costs.sum(dtype=float)) if instance.priced else instance.edges
