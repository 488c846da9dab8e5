"""Which budgets are worth raising, and which could be cut."""

import functools
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base import seeds
from .._base.checks import Floats, Integers, share
from .._base.progress import ProgressLike, reporter
from .._base.record import Record, record
from .._problem.instance import Instance, require_instance
from .._problem.policies import Policy
from .bound import Bound, bound
from .match import Matching, labelled, match
from .optimum import Optimum, optimum

RAISES = 14
_CUTS = 4
"""The most replays that are spent on each question."""


@record
class Advice(Record):
    """The nodes where more budget gains most, best first, and the nodes that could do with less.

    Attributes:
        nodes: the nodes that gained from a raise.
        extra_budget: what raising each node's budget, cap and refills by `step` adds up to over the whole instance.
        extra_share: that amount as a share of all that the node had. Each amount is rounded up, so this can be well
            above `step` where they are small.
        gain: what the policy then serves or earns beyond `value`, if that node alone is raised.
        spare: nodes whose budgets can all be cut by `step` together, with no loss.
        saving: what cutting each of the `spare` nodes saves over the whole instance.
        value: what the policy serves or earns with the budgets as they are.
        labels: the names of the nodes, if they have names.
        policy: the name of the policy.
        step: the share by which budgets were raised and cut.
        seed: replays this result when it is given as `rng`.
    """

    nodes: Integers
    extra_budget: NDArray[Any]
    extra_share: Floats
    gain: NDArray[Any]
    spare: Integers
    saving: NDArray[Any]
    value: float
    labels: tuple[Hashable, ...] | None
    policy: str | None
    step: float
    seed: int

    def to_dict(self) -> dict[str, Any]:
        """A table with a row for each node that is worth raising."""
        return {"campaign": labelled(self.nodes, self.labels), "extra_budget": self.extra_budget, "gain": self.gain}

    def cuts(self) -> dict[str, Any]:
        """A table with a row for each node that could be cut."""
        return {"campaign": labelled(self.spare, self.labels), "saving": self.saving}

    def __repr__(self) -> str:
        gains = ", ".join(
            f"{name}: +{gain}" for name, gain in zip(labelled(self.nodes[:3], self.labels), self.gain, strict=False)
        )
        return f"Advice({gains or 'nothing gains'}{', ...' * (len(self.nodes) > 3)}; spare={len(self.spare)})"


def advise(
    instance: Instance,
    policy: Policy = "balance",
    step: float = 0.1,
    *,
    ties: str = "random",
    rng: seeds.RngLike = None,
    progress: ProgressLike = None,
) -> Advice:
    """Find the nodes where a little more budget would gain the most, and those where a little less would lose nothing.

    The optimum's cut or the bound's prices pick up to 14 likely nodes. Each gain is then measured by a replay with the
    same seed, so it is what the policy really gets. Under random ties it has some noise, which `ties="first"` avoids.

    Args:
        instance: the arrivals and the budgets.
        policy: as for `match`.
        step: the share by which a node's budget, cap and refills are raised. Amounts are rounded up.
        ties: `"random"`, or `"first"` to give a tie to the lowest node.
        rng: an integer seed, a `SeedSequence` or a `Generator`. By default a new seed is drawn, and the result records
            it.
        progress: True for a bar on a terminal, or a function of (replays done, replays in all).

    Returns:
        An `Advice`, with the largest gain first.

    Raises:
        ValueError: if `step` is not between 0 and 1.

    Example:
        >>> rm.advise(rm.Instance([[0]] * 30 + [[1]] * 5, initial=20, labels=["busy", "quiet"]))
        Advice(busy: +2; spare=1)
    """
    step, seed = share(step, "step"), seeds.resolve(rng)
    play = functools.partial(match, policy=policy, ties=ties, rng=seed)
    result = play(require_instance(instance))
    solve = functools.partial(bound, instance, 1e-2) if instance.priced else functools.partial(optimum, instance)
    return advice_on(instance, result, solve, play, step, progress)


def advice_on(
    instance: Instance,
    result: Matching,
    solve: Callable[[], Matching | Bound | None],
    play: Callable[[Instance], Matching],
    step: float,
    progress: ProgressLike,
) -> Advice:
    """`result` is what `play` gives on the instance. `solve` is called only if there are too many nodes to try."""
    funding, supply, n = instance._funding, instance.initial + result.refills, instance.n
    by_raise, by_cut, spare, saving = [], _slack(instance, result, step), np.empty(0, np.int64), supply[:0]

    def changed(nodes: Any, factor: float) -> tuple[float, NDArray[Any]]:
        """The gain, and the change in each node's supply."""
        factors = np.ones(n)
        factors[nodes] = factor
        after = play(other := instance._funded(funding.scaled(factors, up=factor > 1)))
        change = (other.initial + after.refills - supply)[nodes]
        return _difference(after.value, result.value), np.round(change, instance.decimals)

    shortlist = np.flatnonzero(supply)
    if len(shortlist) > RAISES:
        shortlist = _shortlist(instance, result, solve(), changed(slice(None), 1 + step)[1])
    with reporter(progress, len(shortlist) + 1, "Advising") as report:
        for done, node in enumerate(shortlist.tolist(), 1):
            gain, extra = changed(node, 1 + step)
            by_raise += [(-gain, extra, node)] * (gain > 0)
            if report:
                report(done)
        by_cut = by_cut[~np.isin(by_cut, [node for *_, node in by_raise])]
        for count in dict.fromkeys(-(-len(by_cut) // 2**halvings) for halvings in range(_CUTS if len(by_cut) else 0)):
            gain, change = changed(by_cut[:count], 1 - step)
            if gain >= 0:
                order = np.argsort(change, kind="stable")[: np.count_nonzero(change)]
                spare, saving = by_cut[order], -change[order]
                break
    losses, extras, nodes = zip(*sorted(by_raise), strict=True) if by_raise else ((), (), ())
    raised, extra = np.array(nodes, np.int64), np.array(extras, supply.dtype)
    raises = raised, extra, extra / supply[raised], -np.array(losses, type(result.value))
    return Advice(*raises, spare, saving, result.value, instance.labels, result.policy, step, result.seed or 0)


def _difference(after: float, before: float) -> float:
    """Without the digits that neither has."""
    return (
        after - before if isinstance(after, int) else round(after - before, 13 - int(np.log10(max(after, before, 1))))
    )


def _shortlist(instance: Instance, result: Matching, solved: Matching | Bound | None, extra: NDArray[Any]) -> Integers:
    """Adds up two guesses at each gain: what the node could take of the unserved, and what the optimum would gain."""
    n, supply = instance.n, instance.initial + result.refills
    unserved = np.repeat(result.assignment < 0, np.diff(instance._native.offsets()))
    nodes = instance._native.nodes()[unserved]
    terms = (instance.costs[unserved], instance.values[unserved]) if instance.priced else (None, None)
    costs, values = (np.bincount(nodes, weights, n) for weights in terms)
    guesses = values * np.minimum(extra * result.spent / supply.clip(1e-300) / costs.clip(1e-300), 1)
    guesses = guesses + extra * _mean_prices(solved, n)
    best = np.argpartition(-guesses, RAISES)[:RAISES]
    return np.asarray(best[guesses[best] > 0])


def _mean_prices(solved: Matching | Bound | None, n: int) -> Floats:
    if isinstance(solved, Bound):
        return np.asarray(np.bincount(solved.nodes, solved.prices, n) / np.bincount(solved.nodes, minlength=n).clip(1))
    if isinstance(solved, Optimum):
        return np.asarray(np.bincount(solved.assignment[solved.cut] + 1, minlength=n + 1)[1:] / solved.spent.clip(1))
    return np.zeros(n)


def _slack(instance: Instance, result: Matching, step: float) -> Integers:
    """The nodes that left at least `step` of their supply unspent, with the largest share first."""
    supply = instance.initial + result.refills
    unspent = (supply - result.spent) / np.where(supply > 0, supply, 1)
    nodes = np.flatnonzero(unspent >= step * (1 - 1e-12))
    return nodes[np.argsort(-unspent[nodes], kind="stable")]
