"""Several policies and the optimum on one instance, and what they add up to."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from .._base.limits import NO_CAP
from .._problem.instance import Instance
from .._problem.policies import POLICIES, declared
from .match import Matching, match
from .optimum import optimum
from .totals import node_totals

_SHOWN = 5


class Replay(NamedTuple):
    instance: Instance
    results: dict[str, Matching]
    """By policy, and last under "optimum" if it was solved."""
    ties: str
    seed: int

    @classmethod
    def of(cls, instance: Instance, names: Sequence[str] | None, ties: str, seed: int, solve: bool) -> Self:
        """Without `names`, plays every built-in policy that suits the instance."""
        capped = instance.cap is not None and NO_CAP not in instance.cap
        names = names or [name for name in POLICIES if capped or not declared(name).needs_caps]
        results = {name: match(instance, name, ties=ties, rng=seed) for name in names}
        if solve:
            results["optimum"] = optimum(instance)
        return cls(instance, results, ties, seed)

    @property
    def focus(self) -> Matching:
        """The result under which single campaigns are shown."""
        return self.results.get("balance", next(iter(self.results.values())))

    def summary(self) -> dict[str, Any]:
        instance, results, focus = self.instance, self.results, self.focus
        alone = int(np.count_nonzero(np.diff(instance._native.offsets()) == 0))
        best = results["optimum"].size if "optimum" in results else None
        scores = {
            name: {
                "matched": result.size,
                "ratio": None if best is None else result.size / best if best else 1.0,
                "no_neighbor": alone,
                "no_budget": instance.horizon - alone - result.size,
                "overflow": sum(result.overflow.tolist()),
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
            "optimum": best,
            "policies": {name: score for name, score in scores.items() if name != "optimum"},
            "campaigns_under": focus.policy,
            "most_starved": worst("starved", "eligible"),
            "most_wasteful": worst("overflow", "refills"),
            "ties": self.ties,
            "seed": self.seed,
        }
