"""The drift of the fluid limit, in the tails s_k: the share of nodes with budget at least k.

In these variables, s_k' = β·(s_{k-1} − s_k) − μ_k, where μ_k is the rate of matches at level k. The
Jacobian is tridiagonal for Balance. For Greedy it also has a full first column, through g(s_1).
"""

import math
from typing import NamedTuple, Self

import numpy as np

from .._base.checks import Floats, one_of, real
from .._base.limits import MAX_THEORY_RATE
from .._problem.policies import COUNT_POLICIES


class Drift(NamedTuple):
    degree: float
    refill_rate: float
    policy: str

    @classmethod
    def checked(cls, degree: object, refill_rate: object, policy: object) -> Self:
        return cls(
            real(degree, "degree", 0, MAX_THEORY_RATE),
            real(refill_rate, "refill_rate", 0, MAX_THEORY_RATE),
            one_of(policy, "policy", COUNT_POLICIES),
        )

    def match_rate(self, funded: float) -> float:
        """The chance that an arrival is matched, when this share of the nodes has budget."""
        return -math.expm1(min(-self.degree * funded, 50))

    def g(self, funded: float) -> float:
        """Greedy's matches per unit of time and of share, at any level."""
        return self.degree if abs(self.degree * funded) < 1e-17 else self.match_rate(funded) / funded

    def g_slope(self, funded: float) -> float:
        a, x = self.degree, self.degree * funded
        if abs(x) < 1e-3:
            return -a * a * (1 / 2 - x / 3 + x**2 / 8 - x**3 / 30 + x**4 / 144)
        return (a * math.exp(min(-x, 50)) - self.g(funded)) / funded

    def _missed(self, tails: Floats) -> Floats:
        """exp(−a·s) − 1. The bound keeps a solver's wild trial finite."""
        exponents = np.minimum(-self.degree * tails, 50)
        return np.expm1(exponents, out=exponents)

    @property
    def surplus(self) -> float:
        """Refills less matches per step, when every node has budget: β − (1 − e^(−a))."""
        if self.degree > 1:
            return (self.refill_rate - 1) + math.exp(-self.degree)
        return self.refill_rate + math.expm1(-self.degree)

    # Below, `tails` is a stretch of levels with only ones before it and zeros after it.
    # `funded` is s_1: the first of the tails if the stretch starts at level 1, and 1 otherwise.

    def matches(self, tails: Floats, funded: float) -> Floats:
        """The rates μ_k at which these levels are matched."""
        if self.policy == "greedy":
            return self.g(funded) * steps_down(tails)
        return -steps_down(self._missed(tails))

    def refills(self, tails: Floats) -> Floats:
        """The rates at which nodes rise to these levels."""
        rates = np.empty_like(tails)
        rates[0] = 1 - tails[0]
        np.subtract(tails[:-1], tails[1:], out=rates[1:])
        rates *= self.refill_rate
        return rates

    def losses(self, tails: Floats, funded: float) -> Floats:
        """The derivative of μ_k in s_k, and of −μ_{k-1} too, with g held fixed."""
        if self.policy == "greedy":
            return np.full(len(tails), self.g(funded))
        return self.degree * np.exp(np.clip(-self.degree * tails, -700, 50))

    def column(self, tails: Floats) -> Floats:
        """What g(s_1) adds to the Jacobian's first column. The tails start at level 1."""
        return steps_down(tails) * (-self.g_slope(tails[0]) if self.policy == "greedy" else 0.0)

    def band(self, tails: Floats, from_first: bool) -> Floats:
        """The three central diagonals of the Jacobian of (h, s), in LAPACK's band layout."""
        funded = tails[0] if from_first else 1.0
        losses = self.losses(tails, funded)
        band = np.zeros((3, len(tails) + 1))
        band[0, 2:] = losses[1:]
        band[1, 1:] = -self.refill_rate - losses
        band[2, 1:-1] = self.refill_rate
        if from_first:
            band[0, 1] = self.degree * (1 - self.match_rate(funded))
            column = self.column(tails)[:2]
            band[1 : 1 + len(column), 1] += column
        return band

    def jacobian(self, tails: Floats) -> Floats:
        """The whole Jacobian of (h, s). The tails start at level 1."""
        above, diagonal, below = self.band(tails, True)
        matrix: Floats = np.diag(diagonal) + np.diag(above[1:], 1) + np.diag(below[:-1], -1)
        matrix[3:, 1] += self.column(tails)[2:]
        return matrix


def steps_down(values: Floats) -> Floats:
    """Each entry less the next, with 0 after the last."""
    result = values.copy()
    result[:-1] -= values[1:]
    return result
