"""Plays a policy on an instance, or checks an assignment."""

from collections.abc import Hashable, Sequence
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._base import seeds
from .._base.checks import Integers, wholes
from .._base.record import Record, record
from .._problem import policies
from .._problem.instance import Instance, require_instance


@record
class Matching(Record):
    """An assignment and what it does to budgets.

    For each node, `initial + refills == spent + overflow + final_budgets`.
    """

    assignment: Integers
    """The node of each arrival, or -1."""
    spent: Integers
    refills: Integers
    """The units sent to each node, overflow included."""
    overflow: Integers
    """The units that each node's cap cut off."""
    final_budgets: Integers
    labels: tuple[Hashable, ...] | None
    """The instance's labels."""
    policy: str | None
    seed: int | None
    """Replays this result when given as `rng`."""

    _shown: ClassVar[tuple[str, ...]] = ("size", "policy")

    @property
    def size(self) -> int:
        """The number of matched arrivals."""
        return int(self.spent.sum())

    @property
    def assigned(self) -> list[Hashable | None]:
        """The label of each arrival's node (its index if there are no labels), or None."""
        names = [*(self.labels or range(len(self.spent))), None]
        return [names[node] for node in self.assignment.tolist()]

    def to_dict(self) -> dict[str, Sequence[Any] | NDArray[Any]]:
        """A table with a row per node."""
        return {
            "node": np.arange(len(self.spent)) if self.labels is None else list(self.labels),
            "spent": self.spent,
            "refills": self.refills,
            "overflow": self.overflow,
            "final_budget": self.final_budgets,
        }


def match(
    instance: Instance,
    policy: policies.Policy = "greedy",
    *,
    ties: str = "random",
    rng: seeds.RngLike = None,
) -> Matching:
    """Give each arrival in turn to the neighbour that `policy` prefers among those with budget.

    `policy` is one of `POLICIES`, a `Priority`, an `IndexPolicy`, or a function `policy(nodes, budgets, time)`.
    The function gets the neighbours that have budget, in increasing order, with their budgets, and returns
    one of them or None. `ties` is `"random"`, or `"first"` for the lowest node.
    """
    chooser = policies.for_core(policy, require_instance(instance)._show_time)
    random, seed = policies.random_ties(ties), seeds.resolve(rng)
    assignment, accounts = instance._native.replay(chooser, random, seeds.key(seed))
    return Matching(assignment, *accounts, instance.labels, policies.name_of(policy), seed)


def verify(instance: Instance, assignment: ArrayLike) -> Matching:
    """Replay an assignment, with -1 for unmatched arrivals. Raises ValueError at its first illegal step."""
    nodes = wholes(assignment, "assignment", -(2**63)).copy()
    return Matching(nodes, *require_instance(instance)._native.verify(nodes), instance.labels, None, None)
