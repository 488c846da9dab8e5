"""The paper's worst cases, as games against any policy.

There is no cap, and every node gains one unit at times `period`, 2·`period`, and so on. The adversary
watches the policy's budgets and shrinks the set of nodes that arrivals see. No edge is stored.
"""

import decimal

import numpy as np

from . import _bounds, _core, _policies, _seeds
from ._checks import Integers, whole
from ._instance import Instance
from ._limits import MAX_GAME_HORIZON, MAX_INDEX, Size, check_memory
from ._progress import ProgressLike, reporter
from ._record import Record, record
from ._refills import Periodic

__all__ = ["Game", "frequent_refills", "rare_refills"]

_MARKS = 400


@record
class Game(Record):
    """A game that has been played."""

    adversary: str
    policy: str
    period: int
    horizon: int
    initial: int
    matched: int
    optimum: int
    """The offline optimum of the graph that was played, in closed form."""
    bound: float
    """The theorem's limit for the ratio. A finite game's ratio is usually a little above it."""
    joins: Integers
    leaves: Integers
    """Node u was adjacent to the arrivals from index `joins[u]` up to, not including, `leaves[u]`."""
    steps: Integers
    matched_path: Integers
    """The matching size after each of `steps`."""
    seed: int

    _shown = ("adversary", "policy", "matched", "optimum", "ratio")

    @property
    def n(self) -> int:
        return len(self.joins)

    @property
    def ratio(self) -> float:
        return self.matched / self.optimum

    def to_dict(self) -> dict[str, Integers]:
        """A table with a row per recorded step."""
        live = np.searchsorted(np.sort(self.joins), self.steps) - np.searchsorted(np.sort(self.leaves), self.steps)
        return {"step": self.steps, "matched": self.matched_path, "live_nodes": live}

    def instance(self) -> Instance:
        """The graph that was played. Raises MemoryError or ValueError if it is too large to store."""
        spans = self.leaves - self.joins
        size = Size(self.n, self.horizon, float(spans.sum(dtype=float)))
        check_memory(size.bytes() + 48 * size.edges, f"this game is too large to store: its {size.edges:,.0f} edges")
        size.check()
        arrivals = np.arange(spans.sum()) + np.repeat(self.leaves - spans.cumsum(), spans)
        nodes = np.repeat(np.arange(self.n), spans)
        refills = Periodic(self.period)
        return Instance.from_edges(arrivals, nodes, self.n, None, self.initial, None, refills, horizon=self.horizon)


def rare_refills(
    policy: _policies.Policy = "balance",
    *,
    period: int,
    horizon: int,
    initial: int = 1,
    ties: str = "first",
    rng: _seeds.RngLike = None,
    progress: ProgressLike = None,
) -> Game:
    """Theorem 1: copies of Kalyanasundaram and Pruhs' game until the first refill, then one emptied node.

    With b = `initial`, it needs b·(b + 1)**b <= period <= horizon. Ties go to the first by default, so
    that `match(game.instance(), policy, ties="first")` replays a deterministic policy.
    """
    m, horizon, b = _sizes(period, horizon, initial)
    if b > 20 or not (copy := b * (b + 1) ** b) <= m <= horizon:
        raise ValueError(
            f"rare_refills needs initial * (initial + 1)**initial <= period <= horizon, "
            f"but initial = {b}, period = {m:,} and horizon = {horizon:,}"
        )
    arrivals = m // copy * copy
    best = arrivals + (horizon - 1) // m
    sizes = arrivals // b, m, horizon, b
    return _play(
        "rare_refills",
        sizes,
        None,
        arrivals,
        best,
        _bounds.rare_refills_bound(b),
        policy,
        ties,
        rng,
        progress,
    )


def frequent_refills(
    policy: _policies.Policy = "balance",
    *,
    period: int,
    horizon: int,
    initial: int = 1,
    ties: str = "first",
    rng: _seeds.RngLike = None,
    progress: ProgressLike = None,
) -> Game:
    """Theorems 2 and 3: all nodes until horizon / e, then the poorest `period - 1`, less one each phase.

    It needs 2 <= period <= floor(horizon / e). Ties are as in `rare_refills`.
    """
    m, horizon, b = _sizes(period, horizon, initial)
    exact = decimal.Context(prec=60)
    opening = int(exact.divide(horizon, exact.exp(1)))
    if not 2 <= m <= opening:
        raise ValueError(
            f"frequent_refills needs 2 <= period <= floor(horizon / e), but period = {m:,} "
            f"and floor(horizon / e) = {opening:,}"
        )
    refills = opening // m
    n = m - 1 + max(-(-opening // (b + refills)), -(-m * refills // (b + refills - 1)))
    _check_nodes(n)
    ends = [opening]
    while len(ends) < m and ends[-1] < horizon:
        ends.append(min(ends[-1] + b - 1 - (-(b + ends[-1]) // (m - 1)), horizon))
    last = ends[-1]
    best = last + (horizon - 1) // m - (last - 1) // m
    bound = _bounds.frequent_refills_limit()
    return _play("frequent_refills", (n, m, horizon, b), ends, opening, best, bound, policy, ties, rng, progress)


def _sizes(period: object, horizon: object, initial: object) -> tuple[int, int, int]:
    most = MAX_GAME_HORIZON
    return (
        whole(period, "period", 0, most),
        whole(horizon, "horizon", 0, most),
        whole(initial, "initial", 1, most),
    )


def _check_nodes(n: int) -> None:
    check_memory(100 * n, f"a game on the {n:,} nodes that this period takes")
    whole(n, "the number of nodes for this period", 0, MAX_INDEX)


def _play(
    name: str,
    sizes: tuple[int, int, int, int],
    phase_ends: list[int] | None,
    opening: int,
    best: int,
    bound: float,
    policy: _policies.Policy,
    ties: str,
    rng: _seeds.RngLike,
    progress: ProgressLike,
) -> Game:
    n, period, horizon, initial = sizes
    _check_nodes(n)
    chooser, random, seed = _policies.for_core(policy), _policies.random_ties(ties), _seeds.resolve(rng)
    # The opening may be a sliver of the horizon, so it gets marks of its own.
    marks = sorted({end * i // parts for end, parts in [(horizon, _MARKS), (opening, 50)] for i in range(parts + 1)})
    with reporter(progress, horizon, "Playing") as report:
        played = _core.play_game(chooser, random, _seeds.key(seed), sizes, phase_ends, marks, report)
    joins, leaves, path = (array.view(np.int64) for array in played)
    outcome = int(path[-1]), best, bound, joins, leaves, np.array(marks), path
    return Game(name, _policies.name_of(policy), period, horizon, initial, *outcome, seed)
