"""`refillmatch simulate`."""

import time
from typing import Annotated

from .. import _core
from .._base.checks import thread_count
from .._problem.models import ErdosRenyi
from .._run import engines
from .._run.simulate import simulate as run
from . import options as flag
from .output import describe, figure, number, print_json, print_table, span


def simulate(
    n: flag.N = 10_000,
    horizon: flag.Horizon = None,
    degree: flag.Degree = 2.0,
    refill_rate: flag.RefillRate = 0.5,
    cap: flag.Cap = 3,
    initial: flag.Initial = 1,
    policy: flag.Policy = "greedy",
    replicates: Annotated[int | None, flag.counting("Independent runs.  [default: 8 to 1,000, by size]")] = None,
    first_replicate: Annotated[int, flag.counting("Index of the first run.")] = 0,
    engine: flag.Engine = "auto",
    threads: flag.Threads = None,
    seed: flag.Seed = None,
    json: flag.Json = False,
    plot: flag.Plot = None,
) -> None:
    """Monte Carlo on the Erdos-Renyi model, beside its ODE prediction."""
    model = flag.model(n, horizon, degree, refill_rate, cap, initial)
    if replicates is None:
        replicates = min(max(10**8 // max(model.horizon, model.n, (1000 if plot else 10) * model.cap), 8), 1000)
    with figure(plot, 3) as axes:
        start = time.perf_counter()
        runs = run(
            model,
            policy,
            replicates=replicates,
            first_replicate=first_replicate,
            rng=seed,
            engine=engine,
            threads=threads,
            checkpoints=sorted({model.horizon * i // 100 for i in range(101)}) if axes else None,
            progress=True,
        )
        seconds = time.perf_counter() - start
        if axes:
            from .. import plot as draw

            draw.paths(runs, axes[0])
            draw.paths(runs, axes[1], centred=True)
            draw.levels(runs, axes[2])
    speed = replicates * model.horizon / seconds
    simd = engines.instruction_set() if runs.engine == "counts" and _core.count_method(model) != "search" else None
    threads = min(thread_count(threads), replicates)
    fluid = _fluid(model, policy)
    if json:
        print_json(
            {
                **model._fields(),
                **{name: getattr(runs, name) for name in ("policy", "replicates", "mean", "stderr", "std")},
                "interval": runs.interval(),
                "fluid": fluid,
                "engine": runs.engine,
                "simd": simd,
                "threads": threads,
                "seconds": seconds,
                "arrivals_per_second": speed,
                "first_replicate": first_replicate,
                "seed": runs.seed,
            }
        )
        return
    rows = [
        ("Mean matched", f"{number(runs.mean)} over {replicates:,} replicates"),
        ("95% interval", span(runs.interval())),
        ("Fluid prediction", "none for this policy or size" if fluid is None else number(fluid)),
        ("Engine", f"{runs.engine} (vector lanes up to {simd})" if simd else runs.engine),
        ("Speed", f"{speed / 1e6:,.1f} million arrivals/s ({seconds:.2f} s, threads: {threads})"),
        ("Seed", str(runs.seed)),
    ]
    print_table(f"{policy}: {describe(model)}", None, rows)


def _fluid(model: ErdosRenyi, policy: str) -> float | None:
    """None for a policy or a size that the theory does not cover."""
    from ..theory import predict

    try:
        return predict(model, policy).mean
    except ValueError:
        return None
