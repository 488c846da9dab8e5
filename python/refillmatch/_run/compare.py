"""Policies against the optimum, on the same draws."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from .. import _core
from .._base import seeds, stats
from .._base.checks import Integers, thread_count, whole
from .._base.limits import MAX_COUNT, check_memory
from .._base.progress import ProgressLike, reporter
from .._base.record import Record, record
from .._problem.instance import Instance
from .._problem.models import ErdosRenyi, IidArrivals, possible_sizes
from .._problem.policies import Policies, Policy, by_name, for_core, random_ties


@record
class PolicyScore(Record):
    """One policy's sizes beside the optimum's, draw by draw."""

    policy: str
    matched: Integers
    optimum: Integers
    random: bool = True
    """False if neither the draws nor the policy left anything to chance."""

    _shown = ("policy", "mean", "ratio")
    _format = 2

    @property
    def mean(self) -> float:
        """The mean matching size."""
        return float(self.matched.mean())

    @property
    def stderr(self) -> float:
        """The standard error of `mean`; NaN for one replicate."""
        return stats.stderr(self.matched)

    @property
    def ratio(self) -> float:
        """The mean size over the mean optimum; 1 if nothing could be matched."""
        return self.mean / best if (best := float(self.optimum.mean())) else 1.0

    @property
    def ratio_stderr(self) -> float:
        """By the delta method on the pairs, so luck that a draw gives to both cancels out."""
        return stats.stderr(self.matched - self.ratio * self.optimum) / (float(self.optimum.mean()) or math.inf)

    def interval(self, confidence: float = 0.95) -> tuple[float, float]:
        """The paired confidence interval for `ratio`, within [0, 1], and widened if losses are rare.

        It has no width only if the ratio is not random.
        """
        best = float(self.optimum.mean())
        # More loss is a lower ratio.
        less, more = stats.margins(self.optimum - self.matched, confidence, self.ratio_stderr * best)
        if not self.random:
            return self.ratio, self.ratio
        low, high = np.clip(self.ratio + np.array([-more, less]) / (best or 1e-300), 0, 1)
        return float(low), float(high)


@record
class Comparison(Record, Mapping[str, PolicyScore]):
    """A mapping from each policy's name to its score."""

    scores: tuple[PolicyScore, ...]
    optimum: Integers
    """The optimum of each replicate."""
    ties: str
    seed: int
    version: str

    def __getitem__(self, policy: str) -> PolicyScore:
        return {score.policy: score for score in self.scores}[policy]

    def __iter__(self) -> Iterator[str]:
        return (score.policy for score in self.scores)

    def __len__(self) -> int:
        return len(self.scores)

    def __repr__(self) -> str:
        ratios = "".join(f"{name}: {score.ratio:.4f}, " for name, score in self.items())
        return f"Comparison({ratios}replicates={len(self.optimum)})"

    def to_dict(self, confidence: float = 0.95) -> dict[str, Any]:
        """A table with a row per policy."""
        low, high = np.array([score.interval(confidence) for score in self.scores]).T
        return {
            "policy": list(self),
            **{name: np.array([getattr(s, name) for s in self.scores]) for name in ("mean", "stderr", "ratio")},
            "ratio_low": low,
            "ratio_high": high,
            "optimum": np.full(len(self), self.optimum.mean()),
        }


def compare(
    source: Instance | ErdosRenyi | IidArrivals,
    policies: Policies = ("greedy", "balance"),
    *,
    replicates: int = 100,
    first_replicate: int = 0,
    ties: str = "random",
    rng: seeds.RngLike = None,
    threads: int | None = None,
    progress: ProgressLike = None,
) -> Comparison:
    """Play each policy, and find the optimum, on the same draws of `source`.

    `policies` is a list, or a mapping from the names to show. With an `Instance`, only the policies'
    own choices vary between replicates. Replicates run on all cores, unless a policy is a function;
    `progress` counts them.
    """
    if not isinstance(source, Instance | ErdosRenyi | IidArrivals):
        raise TypeError(f"source must be an Instance, an ErdosRenyi or an IidArrivals, not {source!r:.60}")
    named = by_name(policies)
    count = whole(replicates, "replicates", 1)
    first = whole(first_replicate, "first_replicate", 0, MAX_COUNT - count)
    source._size.check(solved=True)
    check_memory(16 * count * (len(named) + 1), f"replicates = {count:,}")
    threads = min(source._size.at_once(thread_count(threads)), 1 if any(map(callable, named.values())) else count)
    fixed = source.instance if isinstance(source, IidArrivals) else source
    native, show_time = (fixed._native, fixed._show_time) if isinstance(fixed, Instance) else (fixed, None)
    horizon = source.horizon if isinstance(source, IidArrivals) else None
    choosers = [for_core(policy, show_time) for policy in named.values()]
    random, seed = random_ties(ties), seeds.resolve(rng)
    with reporter(progress, count, "Comparing") as report:
        flat, drew = _core.compare(native, horizon, choosers, random, seeds.key(seed), (first, count), threads, report)
    best, *sizes = flat.reshape(count, -1).T.copy()
    scores = tuple(
        PolicyScore(name, matched, best, _is_random(source, policy, chance, matched, best))
        for (name, policy), chance, matched in zip(named.items(), drew, sizes, strict=True)
    )
    return Comparison(scores, best, ties, seed, _core.VERSION)


def _is_random(
    source: Instance | ErdosRenyi | IidArrivals, policy: Policy, drew: bool, matched: Integers, best: Integers
) -> bool:
    """`drew` says whether the policy took a random number. A function's own show only as sizes that differ."""
    if isinstance(source, ErdosRenyi):
        least, most = possible_sizes(source, may_decline=callable(policy))
        return least < most
    if isinstance(source, IidArrivals):
        return bool(source.horizon and source.instance.edges)
    return bool(best[0] and (drew or (matched != matched[0]).any()))
