"""The fluid limit in the units of one model."""

import functools
import math
from typing import Any

from .._base.checks import real
from .._base.record import Record, record
from .._problem.models import ErdosRenyi, require_model
from ._fluid import fluid
from ._variance import variance


def scaled(model: ErdosRenyi, policy: str) -> dict[str, Any]:
    """The arguments of `fluid` for a model."""
    fields = {name: getattr(model, name) for name in ("degree", "refill_rate", "cap", "initial", "tau")}
    return {**fields, "policy": policy}


@record
class Prediction(Record):
    """The matching size is close to normal with this mean and standard deviation, when n is large."""

    model: ErdosRenyi
    policy: str
    mean: float

    _shown = ("policy", "mean")

    @functools.cached_property
    def std(self) -> float:
        """Computed on first use, within the limits of `theory.variance`."""
        return math.sqrt(self.model.n * variance(**scaled(self.model, self.policy)))


def predict(model: ErdosRenyi, policy: str = "greedy") -> Prediction:
    """The theory's mean and standard deviation of the matching size, for greedy or balance."""
    limit = fluid(**scaled(require_model(model), policy), times=())
    return Prediction(model, policy, model.n * limit.matched)


@record
class Band(Record):
    """With at least this `probability`, the whole path stays within `width` of n·h."""

    width: float
    probability: float
    informative: bool
    """False if the band is at least as wide as the horizon, or its probability is 0: then it says nothing."""


def wormald_band(model: ErdosRenyi, *, epsilon: float = 0.01) -> Band:
    """The paper's finite-n band for Greedy, from the improved Wormald theorem, for any `epsilon` > 0."""
    a, n = require_model(model).degree, model.n
    if (slack := real(epsilon, "epsilon")) == 0:
        raise ValueError("epsilon must be positive, not 0")
    growth = a * math.exp(min(a * slack, 600)) * model.tau
    width = 3 * a * n**0.75 * (math.exp(growth) if growth < 650 else math.inf)
    probability = max(1 - 2 * math.exp(-(a**2) * n**1.5 / (8 * model.horizon)), 0.0) if model.horizon else 1.0
    return Band(width, probability, width < model.horizon and probability > 0)
