"""Several policies and the optimum on one instance, and what they add up to."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np

from .._base.limits import NO_CAP
from .._problem.instance import Instance
from .._problem.policies import POLICIES, Policy, declared
from .bound import Bound, bound
from .match import Matching, match, total
from .optimum import optimum
from .totals import node_totals

_SHOWN = 5


def suitable(instance: Instance) -> list[str]:
    """The named policies that can play on an instance, less those that only repeat another there."""
    capped = instance.cap is not None and bool((instance.cap < NO_CAP).all())
    unit = not instance.decimals and not instance._native.has_terms()[0]
    return [
        policy.name
        for policy in map(declared, POLICIES)
        if (capped or not policy.needs_caps)
        and (unit or not policy.needs_unit_costs)
        and (instance.priced or not policy.for_values)
    ]


class Replay(NamedTuple):
    instance: Instance
    results: dict[str, Matching]
    """By policy, and last under "optimum" if it was solved."""
    ties: str
    seed: int
    top: Bound | None = None
    """In place of the optimum, if the instance has costs or values."""

    @classmethod
    def of(cls, instance: Instance, policies: Mapping[str, Policy], ties: str, seed: int, solve: bool) -> Self:
        results = {name: match(instance, policy, ties=ties, rng=seed) for name, policy in policies.items()}
        if solve and not instance.priced:
            results["optimum"] = optimum(instance)
        return cls(instance, results, ties, seed, bound(instance, progress=True) if solve and instance.priced else None)

    @property
    def focus(self) -> Matching:
        """The result under which single campaigns are shown."""
        return self.results.get("balance", next(iter(self.results.values())))

    def summary(self) -> dict[str, Any]:
        instance, results, focus = self.instance, self.results, self.focus
        alone = int(np.count_nonzero(np.diff(instance._native.offsets()) == 0))
        best = results["optimum"].size if "optimum" in results else None
        top = best if self.top is None else self.top.value
        scores = {
            name: {
                "matched": result.size,
                **({"value": result.value} if instance.priced else {}),
                "ratio": None if top is None else min(result.value / top, 1.0) if top else 1.0,
                "no_neighbor": alone,
                "no_budget": instance.horizon - alone - result.size,
                "overflow": total(result.overflow),
            }
            for name, result in results.items()
        }
        totals = node_totals(instance, focus)

        def worst(column: str, beside: str) -> list[dict[str, Any]]:
            values = np.asarray(totals[column])
            nodes = [node for node in np.argsort(-values, kind="stable")[:_SHOWN] if values[node]]
            return [{"campaign": totals["node"][u], column: values[u], beside: totals[beside][u]} for u in nodes]

        return {
            "read": instance.read_summary,
            "horizon": instance.horizon,
            "n": instance.n,
            "edges": instance.edges,
            "priced": instance.priced,
            "optimum": best,
            "bound": self.top and self.top.value,
            "bound_gap": self.top and self.top.gap,
            "policies": {name: score for name, score in scores.items() if name != "optimum"},
            "campaigns_under": focus.policy,
            "most_starved": worst("starved", "eligible"),
            "most_wasteful": worst("overflow", "refills"),
            "ties": self.ties,
            "seed": self.seed,
        }
