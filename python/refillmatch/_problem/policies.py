"""What a policy can be, and the form in which the core takes it."""

import operator
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._base.checks import column, is_sequence, one_of, real
from .._base.record import Record, record


class Declaration(NamedTuple):
    """What a policy needs and costs. Each built-in one states it in its file under `rust/core/src/policy/`."""

    name: str
    takes_table: bool = False
    needs_caps: bool = False
    bytes_per_node: int = 0
    chain: str | None = None
    """The policy whose count chain it follows when all nodes are alike."""
    compared_by_default: bool = False


_DECLARED = {fields["name"]: Declaration(**fields) for fields in _core.declarations()}

POLICIES: tuple[str, ...] = tuple(name for name, policy in _DECLARED.items() if not policy.takes_table)
"""The names of the built-in policies."""

COUNT_POLICIES = tuple(name for name, policy in _DECLARED.items() if policy.chain == name)
"""The policies that each define a Markov chain on the number of nodes per budget."""


@record
class Priority(Record):
    """The policy that takes the neighbour of highest fixed score. `scores` has one number per node."""

    scores: NDArray[Any]

    def __init__(self, scores: Iterable[float]) -> None:
        array = column(scores, "scores")
        if array.dtype.kind not in "iufb":
            for i, score in enumerate(array):
                if not isinstance(score, float):
                    real(score, f"scores[{i}]", -np.inf)
        if len(missing := np.flatnonzero(array != array)):
            raise ValueError(f"scores[{missing[0]}] is NaN")
        self._set(scores=array.copy())

    def _ranks(self) -> NDArray[np.uint64]:
        """Positive integers in the order of the scores."""
        return (np.unique(self.scores, return_inverse=True)[1] + 1).astype(np.uint64)


PolicyFunction: TypeAlias = Callable[[list[int], list[int], Any], int | None]
Policy: TypeAlias = str | Priority | PolicyFunction
Policies: TypeAlias = Policy | Iterable[Policy] | Mapping[str, Policy]
CorePolicy: TypeAlias = tuple[str, NDArray[np.uint64] | None] | PolicyFunction


def name_of(policy: Policy) -> str:
    """How results and tables call a policy. Fails unless it is one."""
    if isinstance(policy, Priority):
        return "priority"
    if callable(policy):
        return str(getattr(policy, "__name__", type(policy).__name__))
    if not isinstance(policy, str):
        raise TypeError(f"policy must be a name, a Priority or a function, not {policy!r:.60}")
    return one_of(policy, "policy", POLICIES)


def declared(policy: Policy) -> Declaration:
    return Declaration(name_of(policy)) if callable(policy) else _DECLARED[name_of(policy)]


def for_core(policy: Policy, show_time: Callable[[Any], Any] | None = None) -> CorePolicy:
    """`show_time` turns the core's time into the one that a policy function expects."""
    name = name_of(policy)
    if not callable(policy):
        return name, policy._ranks() if isinstance(policy, Priority) else None

    def choose(nodes: list[int], budgets: list[int], time: Any) -> int | None:
        choice = policy(nodes, budgets, show_time(time) if show_time else time)
        if choice is None:
            return None
        if isinstance(choice, bool) or not isinstance(choice, int | np.integer) or abs(choice) >= 2**63:
            raise TypeError(f"policy {name} must return a node or None, not {choice!r:.60}")
        return operator.index(choice)

    return choose


def random_ties(ties: object) -> bool:
    return one_of(ties, "ties", ("random", "first")) == "random"


def by_name(policies: Policies) -> dict[str, Policy]:
    """One policy or several, under distinct names."""
    if isinstance(policies, Mapping):
        named = {str(name): policy for name, policy in policies.items() if name_of(policy)}
    else:
        named = {}
        listed: Any = policies if is_sequence(policies) else [policies]
        for policy in listed:
            if (name := name_of(policy)) in named:
                raise ValueError(f"policies has two named {name!r}; pass a mapping from distinct names")
            named[name] = policy
    if not named:
        raise ValueError("policies is empty")
    return named
