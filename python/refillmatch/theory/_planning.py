"""The settings that meet an operator's long-run targets."""

import bisect
import math
from collections.abc import Callable

from scipy.optimize import brentq

from .._base.checks import real
from .._base.limits import MAX_PLANNED_CAP, MAX_THEORY_RATE
from ._drift import Drift
from ._stationary import Stationary, overshoot, stationary

_SHOT_WHOLE = 10**5
"""Beyond this cap, a pass over all levels costs more than a solve over those that hold nodes."""
_NEARLY = 1 - 1e-15
"""A target within rounding of a limit counts as that limit."""


def smallest_cap(
    *,
    degree: float,
    refill_rate: float,
    match_rate: float | None = None,
    overflow_share: float | None = None,
    policy: str = "greedy",
) -> int:
    """The smallest cap that meets one or both of two targets in the long run.

    Args:
        degree, refill_rate: as for `fluid`.
        match_rate: the least share of the arrivals to match.
        overflow_share: the largest share of the refills to lose.
        policy: `"greedy"` or `"balance"`.

    Raises:
        ValueError: if no cap is enough, with the best value that can be had.

    Example:
        >>> rm.theory.smallest_cap(degree=2, refill_rate=0.5, overflow_share=0.01)
        4
    """
    if match_rate is None and overflow_share is None:
        raise TypeError("give a target: match_rate, overflow_share or both")
    least = 0 if match_rate is None else real(match_rate, "match_rate", 0, 1)
    most = 1 if overflow_share is None else real(overflow_share, "overflow_share", 0, 1)

    def state(cap: int | None) -> Stationary:
        return stationary(degree=degree, refill_rate=refill_rate, cap=cap, policy=policy)

    def meets(cap: int) -> bool:
        return (found := state(cap)).match_rate >= least and found.overflow_share <= most

    # Finite caps approach these and never reach them.
    best = state(None)
    waste = best.overflow_share
    if least and least >= best.match_rate * _NEARLY:
        raise ValueError(f"no cap reaches match_rate = {least}: large caps approach {best.match_rate:.10g}")
    if most < 1 and best.refill_rate and most * _NEARLY <= waste:
        raise ValueError(f"no cap reaches overflow_share = {most}: large caps approach {waste:.10g}")
    if meets(1):
        return 1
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
    """The smallest refill rate that matches a share of the arrivals in the long run.

    Args:
        degree, cap: as for `fluid`.
        match_rate, overflow_share, policy: as for `smallest_cap`.

    Raises:
        ValueError: if no rate is enough. Overflow grows with the rate, so also if the smallest one loses more than
            `overflow_share`.

    Example:
        >>> round(rm.theory.smallest_refill_rate(degree=2, cap=3, match_rate=0.6), 3)
        0.641
    """
    least = real(match_rate, "match_rate", 0, 1)
    most = 1 if overflow_share is None else real(overflow_share, "overflow_share", 0, 1)

    def state(rate: float) -> Stationary:
        return stationary(degree=degree, refill_rate=rate, cap=cap, policy=policy)

    # Under a cap some nodes are always empty, so the share of arrivals with a neighbour is never reached.
    ceiling = -math.expm1(-(best := state(MAX_THEORY_RATE)).degree)
    if least * _NEARLY > best.match_rate or (cap is not None and least and least >= ceiling * _NEARLY):
        reach = "approached" if best.match_rate >= ceiling * _NEARLY else f"reached at {MAX_THEORY_RATE:g}"
        raise ValueError(f"no refill_rate reaches match_rate = {least}: the best is {best.match_rate:.10g}, {reach}")
    # Each match takes a refill, so no lower rate can do.
    rate = least
    if least and cap is not None and state(least).match_rate < least:
        rate = _threshold(lambda rate: state(rate).match_rate - least, least, MAX_THEORY_RATE, at_zero=1)[1]
    if rate and (waste := state(rate).overflow_share) > most:
        raise ValueError(
            f"no refill_rate reaches match_rate = {least} with overflow_share = {most}: the best is {waste:.10g}"
        )
    return rate


def largest_refill_rate(*, degree: float, cap: int, overflow_share: float, policy: str = "greedy") -> float:
    """The largest refill rate, up to 10⁶, that loses at most a share of the refills in the long run.

    Args:
        degree, cap: as for `fluid`.
        overflow_share, policy: as for `smallest_cap`.

    Example:
        >>> round(rm.theory.largest_refill_rate(degree=2, cap=3, overflow_share=0.05), 3)
        0.598
    """
    most = real(overflow_share, "overflow_share", 0, 1)

    least = stationary(degree=degree, refill_rate=1e-300, cap=cap, policy=policy)
    if least.overflow_share > most or most == 0:
        return 0.0
    if most == 1:
        return MAX_THEORY_RATE

    def excess(rate: float) -> float:
        if policy == "balance" and least.cap and least.cap <= _SHOT_WHOLE:
            # Whether the share is too high shows without solving for it.
            return -overshoot(Drift(least.degree, rate, policy), least.cap, math.log(most))
        return stationary(degree=degree, refill_rate=rate, cap=cap, policy=policy).overflow_share - most

    # What no arrival can use is lost under any cap, which bounds the rate.
    high = min(-math.expm1(-least.degree) / (1 - most) * 1.001, MAX_THEORY_RATE)
    # The last factor keeps the answer clear of rounding.
    return high if excess(high) <= 0 else _threshold(excess, 1e-300, high, at_zero=-1)[0] * (1 - 1e-12)


def _threshold(rising: Callable[[float], float], low: float, high: float, at_zero: int) -> tuple[float, float]:
    """Two rates within 1e-12 of each other, between which `rising` changes sign. A zero has the sign `at_zero`."""
    ends = [low, high]

    def tried(rate: float) -> float:
        value = rising(rate) or at_zero * 1e-300
        ends[value > 0] = rate
        return value

    while ends[1] > 2 * ends[0]:
        tried(ends[0] ** 0.5 * ends[1] ** 0.5)
    brentq(tried, ends[0], ends[1], xtol=5e-324, rtol=5e-13, maxiter=500)
    return ends[0], ends[1]
