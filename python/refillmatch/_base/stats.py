"""Standard errors and confidence intervals of means."""

import math
from typing import Any

from numpy.typing import NDArray

from .checks import share


def spread(values: NDArray[Any]) -> float:
    """The sample standard deviation; NaN for a single value."""
    return float((values - values[0]).std(ddof=1)) if len(values) > 1 else math.nan


def stderr(values: NDArray[Any]) -> float:
    return spread(values) / math.sqrt(len(values))


def interval(centre: float, error: float, count: int, confidence: float) -> tuple[float, float]:
    """Student's interval for a mean of `count` values with this standard error."""
    from scipy.special import stdtrit

    radius = error * float(stdtrit(max(count - 1, 1), (1 + share(confidence, "confidence")) / 2))
    return centre - radius, centre + radius
