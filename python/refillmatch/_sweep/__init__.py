"""Many models and policies into one table."""

import contextlib
import itertools
import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._base import seeds
from .._base.checks import Integers, is_sequence, real, thread_count, whole
from .._base.limits import check_memory
from .._base.paths import PathLike, as_path
from .._base.progress import ProgressLike, reporter
from .._problem.models import ErdosRenyi, require_model
from .._problem.policies import Policies, by_name, declared
from . import executors
from .result import PARAMETERS, Sweep
from .tasks import Cell, Part, split

_TASKS_PER_SLOT = 16
_TASK_NANOSECONDS = 2e7, 5e9
"""Shorter tasks cost too much to hand out and store; longer ones lose too much when a worker dies."""

Values = float | Iterable[float]


def grid(
    *,
    n: Values,
    horizon: Values | None = None,
    tau: Values | None = None,
    degree: Values,
    refill_rate: Values,
    cap: Values,
    initial: Values = 1,
) -> list[ErdosRenyi]:
    """A model for every combination, the last argument changing fastest. Each is one value or several.

    Give `horizon`, or `tau` for a horizon of `round(tau * n)`.
    """
    if (horizon is None) == (tau is None):
        raise TypeError("give either horizon or tau")
    given: list[Any] = [n, tau if horizon is None else horizon, degree, refill_rate, cap, initial]
    axes = [list(values) if is_sequence(values) else [values] for values in given]
    check_memory(500 * math.prod(map(len, axes)), "a grid of this many models")
    return [
        ErdosRenyi(size, length if tau is None else round(real(length, "tau") * whole(size, "n")), *rest)
        for size, length, *rest in itertools.product(*axes)
    ]


def sweep(
    models: ErdosRenyi | Iterable[ErdosRenyi],
    policies: Policies = ("greedy", "balance"),
    *,
    replicates: int = 100,
    rng: seeds.RngLike = None,
    optimum: bool = False,
    theory: bool = False,
    executor: Any = None,
    threads: int | None = None,
    store: PathLike | None = None,
    progress: ProgressLike = None,
) -> Sweep:
    """Run every policy on every model.

    A row depends on the seed, its model, its policy and its replicate index alone. A model that is
    listed twice counts once.

    Args:
        policies: names or `Priority` objects, in a list or in a mapping from the names to show.
        optimum: add each replicate's exact optimum. Graphs are then stored and replayed, and the engine
            is called `"instance"`: the same law as without, but other draws.
        theory: add `predicted`, the fluid limit's mean size; NaN where the theory does not reach.
        executor: a `concurrent.futures.Executor` or a Dask `Client`. Each task uses one core.
        threads: without an executor, how many local threads. By default, every core.
        store: a folder that keeps finished chunks, so that a rerun computes only what is missing.
            With `rng=None`, an existing store's seed is used. Rows from an earlier version are kept.
        progress: True for a bar on a terminal, or a function of (done, total) in estimated cost.
    """
    listed: Any = models if is_sequence(models) else [models]
    grid = list(dict.fromkeys(map(require_model, listed)))
    named, count = by_name(policies), whole(replicates, "replicates", 1)
    if not grid:
        raise ValueError("models is empty")
    check_memory(250 * count * len(grid) * len(named), f"replicates = {count:,} of {len(grid):,} models")
    here = executors.is_local(executor)
    cells = [Cell.checked(model, policy, bool(optimum), here) for model in grid for policy in named.values()]
    threads, seed = thread_count(threads), seeds.resolve(rng)
    if optimum and here:
        threads = min(model._size.at_once(threads) for model in grid)

    values = np.full((len(cells), count, 2), -1)
    # A store may hold rows that an earlier version computed, perhaps on another engine.
    origins = np.empty((len(cells), count, 2), object)
    origins[:] = [[(cell.engine, _core.VERSION)] for cell in cells]
    saved, names = None, list(named) * len(grid)
    if store is not None:
        from .store import Store

        saved = Store(as_path(store, "store"), seed, adopt_seed=rng is None)
        seed, stored = saved.seed, saved.load()
        for i, cell in enumerate(cells):
            if (found := stored.get(cell.name())) is not None:
                at = found["replicate"][: np.searchsorted(found["replicate"], count)]
                values[i, at] = np.column_stack([found["matched"], found["optimum"]])[: len(at)]
                origins[i, at] = np.column_stack([found["engine"], found["version"]])[: len(at)]
    missing = [Part(i, cells[i], range(start, end)) for i, start, end in _gaps(values[:, :, 0])]
    shares = _TASKS_PER_SLOT * executors.slots(executor, threads)
    tasks = list(split(missing, lambda total: float(np.clip(total / shares, *_TASK_NANOSECONDS))))

    done = 0

    def finished(task: int, results: list[Integers]) -> None:
        nonlocal done
        cost, parts = tasks[task]
        if saved:
            saved.save(parts, results, names)
        for part, rows in zip(parts, results, strict=True):
            values[part.number, part.replicates.start : part.replicates.stop] = rows
        done += int(cost)

    with reporter(progress, sum(int(cost) for cost, _ in tasks), "Sweeping") as report:
        executors.run(executor, threads, seed, [parts for _, parts in tasks], finished, lambda: report and report(done))

    per_cell: dict[str, list[Any]] = {name: [getattr(cell.model, name) for cell in cells] for name in PARAMETERS}
    columns = {name: np.repeat(column, count) for name, column in {**per_cell, "policy": names}.items()}
    engines, versions = (column.astype(str) for column in origins.reshape(-1, 2).T)
    columns |= {
        "engine": engines,
        "replicate": np.tile(np.arange(count), len(cells)),
        "matched": values[:, :, 0].flatten(),
    }
    if optimum:
        columns["optimum"] = values[:, :, 1].flatten()
    if theory:
        columns["predicted"] = np.repeat([_predicted(cell) for cell in cells], count)
    return _table(columns, seed, versions)


def read_sweep(store: PathLike) -> Sweep:
    """Every row in a store, sorted, whichever version of refillmatch wrote it. Nothing is computed.

    If only some rows have an optimum, the others have NaN.
    """
    from .store import read_cells, read_manifest

    stamp = read_manifest(folder := as_path(store, "store"))
    names = [*PARAMETERS, "policy", "engine", "replicate", "matched"]
    if not (cells := list(read_cells(folder, seed := int(stamp["seed"])))):
        return Sweep({name: np.empty(0, np.int64) for name in names}, seed, stamp["version"])
    for rows in cells:
        # If a policy was renamed while the store grew, its later name counts.
        rows["policy"] = np.full(len(rows["policy"]), rows["policy"][-1])
    cells.sort(key=lambda rows: [rows[name][0] for name in (*names[:-2], "cell")])
    columns = {name: np.concatenate([rows[name] for rows in cells]) for name in (*names, "optimum", "version")}
    optima, versions = columns.pop("optimum"), columns.pop("version")
    if optima.max() >= 0:
        columns["optimum"] = optima if optima.min() >= 0 else np.where(optima < 0, np.nan, optima)
    return _table(columns, seed, versions)


def _table(columns: dict[str, Any], seed: int, versions: NDArray[np.str_]) -> Sweep:
    if (versions == versions[0]).all():
        return Sweep(columns, seed, str(versions[0]))
    from .store import version_order

    return Sweep({**columns, "version": versions}, seed, max(np.unique(versions).tolist(), key=version_order))


def _gaps(matched: Integers) -> list[list[int]]:
    """The cell, start and end of each run of replicates that have no value yet."""
    cells, edges = np.nonzero(np.diff(matched < 0, prepend=False, append=False))
    return list(np.column_stack([cells[::2], edges[::2], edges[1::2]]).tolist())


def _predicted(cell: Cell) -> float:
    from ..theory import predict

    if chain := declared(cell.policy).chain:
        with contextlib.suppress(ValueError):
            return predict(cell.model, chain).mean
    return math.nan
