"""The adversarial bounds of Theorems 1 and 2."""

import functools
import math
from collections.abc import Callable

import numpy as np

from .._base.checks import Floats, real, whole


def rare_refills_bound(initial: int = 1) -> float:
    """Theorem 1: under rare refills, no deterministic policy's ratio exceeds 1 − (1 + 1/b)^(−b).

    Args:
        initial: the starting budget b.

    Example:
        >>> rm.theory.rare_refills_bound(1)
        0.5
    """
    b = whole(initial, "initial", 1)
    return -math.expm1(-b * math.log1p(1 / b))


@functools.cache
def _rule() -> tuple[Floats, Floats]:
    return np.polynomial.legendre.leggauss(48)


def _integral(weight: Callable[[Floats], Floats | float], end: float) -> float:
    """∫ weight(x)·x·eˣ/(1 − x) dx from 0 to `end`. The pole is far enough for Gauss's rule to be exact."""
    nodes, weights = _rule()
    x = (nodes + 1) * end / 2
    return float(weights @ (weight(x) * x * np.exp(x) / (1 - x))) * end / 2


def frequent_refills_alpha(budget_share: float = 0) -> float:
    """The α of Theorem 2, which solves ∫₀^α x·eˣ/(1 − x) dx = 1 − 1/(2 + r).

    Args:
        budget_share: r, as for `frequent_refills_bound`.

    Example:
        >>> round(rm.theory.frequent_refills_alpha(), 6)
        0.603337
    """
    target, alpha = 1 - 1 / (2 + real(budget_share, "budget_share")), 0.8
    # The integral is convex and starts above the target, so Newton's steps fall straight to the root.
    for _ in range(12):
        alpha -= (_integral(lambda _: 1.0, alpha) - target) * (1 - alpha) / (alpha * math.exp(alpha))
    return alpha


def frequent_refills_limit() -> float:
    """Theorem 2: Balance's ratio against frequent refills tends to 1 − (1 − α)·e^(α − 1).

    Example:
        >>> round(rm.theory.frequent_refills_limit(), 5)
        0.73322
    """
    alpha = frequent_refills_alpha()
    return 1 - (1 - alpha) * math.exp(alpha - 1)


def frequent_refills_bound(budget_share: float = 0) -> float:
    """The appendix's refinement of `frequent_refills_limit` for larger starting budgets.

    The appendix assumes period·initial = o(horizon), so it is a correction for small shares. At 0.1 the game itself
    gives 0.771, and from about 0.5 on the formula exceeds 1.

    Args:
        budget_share: period·initial / floor(horizon / e).

    Example:
        >>> round(rm.theory.frequent_refills_bound(0.1), 3)
        0.785
    """
    r = real(budget_share, "budget_share")
    alpha = frequent_refills_alpha(r)
    lost = (r + 1) / (r + 2) + _integral(lambda x: x, alpha)
    return 1 - lost / math.e + r * (1 - (1 - _integral(lambda x: alpha - x, alpha)) / math.e)
