"""The settings that meet an operator's long-run targets."""

import bisect
from collections.abc import Callable

from .._base.checks import real
from .._base.limits import MAX_PLANNED_CAP, MAX_THEORY_RATE
from ._stationary import Stationary, stationary


def smallest_cap(
    *,
    degree: float,
    refill_rate: float,
    match_rate: float | None = None,
    overflow_share: float | None = None,
    policy: str = "greedy",
) -> int:
    """The smallest cap that matches at least `match_rate` of the arrivals, and loses at most
    `overflow_share` of the refills. Give one target or both."""
    if match_rate is None and overflow_share is None:
        raise TypeError("give a target: match_rate, overflow_share or both")
    least = 0 if match_rate is None else real(match_rate, "match_rate", 0, 1)
    most = 1 if overflow_share is None else real(overflow_share, "overflow_share", 0, 1)

    def state(cap: int | None) -> Stationary:
        return stationary(degree=degree, refill_rate=refill_rate, cap=cap, policy=policy)

    def meets(cap: int) -> bool:
        return (found := state(cap)).match_rate >= least and found.overflow_share <= most

    if meets(1):
        return 1
    # Finite caps approach these and never reach them.
    best = state(None)
    waste = 1 - best.match_rate / best.refill_rate if best.refill_rate else 0
    if least and least >= best.match_rate:
        raise ValueError(f"no cap reaches match_rate = {least}: large caps approach {best.match_rate:.10g}")
    if most < 1 and most <= waste:
        raise ValueError(f"no cap reaches overflow_share = {most}: large caps approach {waste:.10g}")
    high = 2
    while not meets(high):
        if high == MAX_PLANNED_CAP:
            raise ValueError(
                f"no cap up to {high:,} meets the target: that one has match_rate = "
                f"{state(high).match_rate:.10g} and overflow_share = {state(high).overflow_share:.10g}"
            )
        high = min(2 * high, MAX_PLANNED_CAP)
    return bisect.bisect_left(range(high), True, high // 2, key=meets)


def smallest_refill_rate(
    *,
    degree: float,
    cap: int | None,
    match_rate: float,
    overflow_share: float | None = None,
    policy: str = "greedy",
) -> float:
    """The smallest refill rate that matches at least `match_rate` of the arrivals.

    Overflow grows with the rate, so if this one loses more than `overflow_share`, no rate meets both.
    """
    least = real(match_rate, "match_rate", 0, 1)
    most = 1 if overflow_share is None else real(overflow_share, "overflow_share", 0, 1)

    def state(rate: float) -> Stationary:
        return stationary(degree=degree, refill_rate=rate, cap=cap, policy=policy)

    if (best := state(MAX_THEORY_RATE).match_rate) < least:
        raise ValueError(f"no refill_rate reaches match_rate = {least}: the best is {best:.10g}")
    # Each match takes a refill, so no lower rate can do.
    rate = least and _threshold(lambda rate: state(rate).match_rate >= least, least)[1]
    if rate and (waste := state(rate).overflow_share) > most:
        raise ValueError(
            f"no refill_rate reaches match_rate = {least} with overflow_share = {most}: the best is {waste:.10g}"
        )
    return rate


def largest_refill_rate(*, degree: float, cap: int, overflow_share: float, policy: str = "greedy") -> float:
    """The largest refill rate, up to 10⁶, that loses at most `overflow_share` of the refills."""
    most = real(overflow_share, "overflow_share", 0, 1)

    def exceeds(rate: float) -> bool:
        return stationary(degree=degree, refill_rate=rate, cap=cap, policy=policy).overflow_share > most

    if exceeds(1e-300) or most == 0:
        return 0.0
    return _threshold(exceeds, 1e-300)[0] if exceeds(MAX_THEORY_RATE) else MAX_THEORY_RATE


def _threshold(holds: Callable[[float], bool], low: float) -> tuple[float, float]:
    """Two rates within 1e-12 of each other, between which `holds` turns true."""
    high = MAX_THEORY_RATE
    while high > low * (1 + 1e-12):
        middle = low**0.5 * high**0.5
        low, high = (low, middle) if holds(middle) else (middle, high)
    return low, high
