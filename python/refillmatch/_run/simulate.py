"""Monte Carlo on the Erdős–Rényi model."""

from collections.abc import Iterable

import numpy as np

from .. import _core
from .._base import seeds, stats
from .._base.checks import Integers, is_sequence, thread_count, whole, wholes
from .._base.limits import MAX_COUNT, check_memory
from .._base.progress import ProgressLike, reporter
from .._base.record import Record, record
from .._problem import policies
from .._problem.models import ErdosRenyi, possible_sizes, require_model
from . import engines

_HEADER = 3
"""A snapshot from the core holds matched, refills and overflow, then the level counts."""


@record
class Trace(Record):
    """The state of every replicate at each checkpoint."""

    steps: Integers
    """The number of steps played, per checkpoint."""
    matched: Integers
    """Indexed by replicate and checkpoint."""
    levels: Integers
    """The nodes per budget, indexed by replicate, checkpoint and budget."""

    def to_dict(self) -> dict[str, Integers]:
        """A table with a row per replicate, counted from 0, and checkpoint."""
        replicates, checkpoints = self.matched.shape
        return {
            "replicate": np.repeat(np.arange(replicates), checkpoints),
            "step": np.tile(self.steps, replicates),
            "matched": self.matched.ravel(),
        }


@record
class Simulation(Record):
    """Independent runs of one policy on one model. Arrays have an entry per replicate."""

    model: ErdosRenyi
    policy: str
    matched: Integers
    refills: Integers
    """The units sent, overflow included."""
    overflow: Integers
    levels: Integers
    """The nodes per final budget, indexed by replicate and budget."""
    trace: Trace | None
    """None unless checkpoints were asked for."""
    first_replicate: int
    seed: int
    """Replays this result when given as `rng`, with the same `version`."""
    engine: str
    version: str

    _shown = ("policy", "replicates", "mean", "stderr", "engine")

    @property
    def replicates(self) -> int:
        return len(self.matched)

    @property
    def mean(self) -> float:
        """The mean matching size."""
        return float(self.matched.mean())

    @property
    def std(self) -> float:
        """The standard deviation of one run's size; NaN for one replicate."""
        return stats.spread(self.matched)

    @property
    def stderr(self) -> float:
        """The standard error of `mean`; NaN for one replicate."""
        return stats.stderr(self.matched)

    def interval(self, confidence: float = 0.95) -> tuple[float, float]:
        """A confidence interval for the expected size: Student's, widened if most runs have the same size.

        It stays within the sizes that are possible, and has no width only if the size is not random.
        """
        function = self.policy not in (*policies.POLICIES, "priority")
        return stats.interval(self.matched, confidence, *possible_sizes(self.model, may_decline=function))

    def to_dict(self) -> dict[str, Integers]:
        """A table with a row per replicate."""
        return {
            "replicate": self.first_replicate + np.arange(self.replicates),
            "matched": self.matched,
            "refills": self.refills,
            "overflow": self.overflow,
        }


def simulate(
    model: ErdosRenyi,
    policy: policies.Policy = "greedy",
    *,
    replicates: int = 1,
    first_replicate: int = 0,
    rng: seeds.RngLike = None,
    engine: str = "auto",
    threads: int | None = None,
    checkpoints: int | Iterable[int] | None = None,
    progress: ProgressLike = None,
) -> Simulation:
    """Run `policy` on independent draws of `model`, with random ties.

    Args:
        replicates: how many runs. Run `i` depends on `rng` and `i` alone, whatever else is run with it.
        first_replicate: the index of the first run, to split or extend a batch.
        engine: `"nodes"` for any policy; `"counts"` or `"leap"` for greedy and balance; or `"auto"`,
            which picks from the model and the policy. All sample the same law.
        threads: by default, every core. A policy function always runs on the calling thread.
        checkpoints: the increasing steps after which to record the state, or a number of evenly spaced ones.
            On the `leap` engine they end blocks, so they change a seed's draws but not their law.
        progress: True for a bar on a terminal, or a function of (steps done, steps in all).
    """
    require_model(model)
    name, chooser = policies.name_of(policy), policies.for_core(policy)
    count = whole(replicates, "replicates", 1)
    first = whole(first_replicate, "first_replicate", 0, MAX_COUNT - count)
    engine = engines.choose(engine, model, policy)
    threads = min(thread_count(threads), 1 if callable(policy) else count)
    steps = _steps(checkpoints, model.horizon)
    stops = steps if steps[-1:] == [model.horizon] else [*steps, model.horizon]
    width = _HEADER + model.cap + 1
    check_memory(
        8 * count * len(stops) * (width + _HEADER) + threads * engines.bytes_per_thread(engine, model, policy),
        f"replicates = {count:,} with n = {model.n:,}, cap = {model.cap:,} and {len(steps):,} checkpoints",
    )
    simd, seed = engines.instruction_set(), seeds.resolve(rng)
    with reporter(progress, count * model.horizon, f"Simulating {name}") as report:
        flat = _core.simulate(model, chooser, engine, simd, seeds.key(seed), stops, (first, count), threads, report)
    flat.flags.writeable = False
    table = flat.reshape(count, len(stops), width)
    trace = None
    if checkpoints is not None:
        seen = table[:, : len(steps)]
        trace = Trace(np.array(steps, np.int64), seen[:, :, 0].copy(), seen[:, :, _HEADER:])
    matched, refills, overflow = table[:, -1, :_HEADER].T.copy()
    levels = table[:, -1, _HEADER:]
    return Simulation(model, name, matched, refills, overflow, levels, trace, first, seed, engine, _core.VERSION)


def _steps(checkpoints: object, horizon: int) -> list[int]:
    if checkpoints is None:
        return []
    if not is_sequence(checkpoints):
        count = min(whole(checkpoints, "checkpoints", 1), max(horizon, 1))
        check_memory(100 * count, f"checkpoints = {count:,}")
        return [horizon * i // count for i in range(1, count + 1)]
    steps = wholes(checkpoints, "checkpoints", 0, horizon)
    if len(back := np.flatnonzero(steps[1:] <= steps[:-1])):
        raise ValueError(f"checkpoints must increase, but {steps[back[0] + 1]} follows {steps[back[0]]}")
    return list(steps.tolist())
