"""Standard errors and confidence intervals of means.

Student's interval trusts the sample's spread. When most runs give one and the same count, that spread rests on
a few rare events or on none, and the interval is far too short. It is then widened to hold Fay and Feuer's gamma
interval for a sum of rare events of unequal size (Statistics in Medicine 16, 1997), on each side of that count.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .checks import share

_AMPLE = 50
"""This many runs away from the most common count show the spread well enough."""
_UNSEEN = 4
"""Losses come in bursts, so until runs show their size, an event is taken to be this large."""


def spread(values: NDArray[Any]) -> float:
    """The sample standard deviation; NaN for a single value."""
    return float((values - values[0]).std(ddof=1)) if len(values) > 1 else math.nan


def stderr(values: NDArray[Any]) -> float:
    return spread(values) / math.sqrt(len(values))


def student(centre: float, error: float, count: int, confidence: float) -> tuple[float, float]:
    """Student's interval for a mean of `count` values with this standard error."""
    from scipy.special import stdtrit

    radius = error * float(stdtrit(max(count - 1, 1), (1 + share(confidence, "confidence")) / 2))
    return centre - radius, centre + radius


def margins(counts: NDArray[Any], confidence: float, error: float | None = None) -> tuple[float, float]:
    """How far below and above the mean of these whole numbers their expectation may lie; NaN for one number.

    `error` stands in for their standard error.
    """
    from scipy.special import gammaincinv

    runs = len(counts)
    radius = student(0, stderr(counts) if error is None else error, runs, confidence)[1]
    values, repeats = np.unique(counts, return_counts=True)
    if math.isnan(radius) or repeats.max() < max(min(3, runs), 0.4 * runs) or runs - repeats.max() >= _AMPLE:
        return radius, radius

    def reach(events: NDArray[Any]) -> float:
        """The upper end counts one more event, as large as any."""
        largest = max(float(events.max()), _UNSEEN / (1 + np.count_nonzero(events) / 3), 1)
        total, variance = float(events.sum()) + largest, runs * float(events.var()) + largest**2
        upper = float(gammaincinv(total**2 / variance, (1 + confidence) / 2)) * variance / total
        return max((upper - total + largest) / runs, radius)

    departures = (counts - values[repeats.argmax()]).astype(float)
    return reach(np.maximum(-departures, 0)), reach(np.maximum(departures, 0))


def interval(
    counts: NDArray[Any], confidence: float, least: float = -math.inf, most: float = math.inf
) -> tuple[float, float]:
    """For the expectation of whole numbers that always lie from `least` to `most`."""
    below, above = margins(counts, confidence)
    low, high = (least, most) if least == most else np.clip(counts.mean() + np.array([-below, above]), least, most)
    return float(low), float(high)
