"""The Monte Carlo engines against the Numba baseline, the plain-Python reference and rebop."""

import functools
import itertools
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
import rebop

import refillmatch as rm
from conftest import report
from refillmatch import _core
from refillmatch._problem.models import arguments
from workloads import BOTH, assert_agrees, peak_bytes, standard, yardstick


def against_baseline(race, model, policy, engine, replicates, target, note="", rounds=5):
    """The baseline runs 10^7 arrivals at the same n, or at 10^6 for the leap engine."""
    theirs = standard(10**6) if engine == "leap" else model
    peer = yardstick(theirs, policy, 10**7 // theirs.horizon)
    runs = race.run(
        lambda: rm.simulate(model, policy, replicates=replicates, engine=engine, threads=1, rng=1),
        rounds,
        baseline=peer,
    )
    assert_agrees(runs.matched, model, policy)
    assert_agrees(race.results["baseline"], theirs, policy)
    ours, base = race.times["ours"] / (replicates * model.horizon) * 1e9, race.times["baseline"] * 100
    work = f"{engine}{note}, {policy}, n = {model.n:.0e}, {replicates} replicates"
    report(work, f"{ours:.3g} ns per arrival, baseline {base:.3g}", base / ours, target)


@pytest.mark.parametrize("policy", BOTH)
def test_nodes(race, policy):
    against_baseline(race, standard(10**6), policy, "nodes", 1, 4, rounds=9)


@pytest.mark.parametrize("policy", BOTH)
@pytest.mark.parametrize("simd", _core.instruction_sets())
def test_counts(race, policy, simd, monkeypatch):
    monkeypatch.setenv("REFILLMATCH_SIMD", simd)
    against_baseline(race, standard(10**4), policy, "counts", 256, 25 if simd == "avx512" else None, f" {simd}", 3)


@pytest.mark.parametrize("policy", BOTH)
@pytest.mark.parametrize(("power", "target"), [(6, 30), (8, 500), (10, 5000), (12, 150_000)])
def test_leap(race, policy, power, target):
    against_baseline(race, standard(10**power), policy, "leap", 1, target, rounds=2 if power == 12 else 5)


@pytest.mark.parametrize("policy", BOTH)
def test_one_replicate(race, policy):
    against_baseline(race, standard(10**5), policy, "auto", 1, 15, rounds=9)


@pytest.mark.parametrize("policy", BOTH)
@pytest.mark.parametrize(
    ("engine", "n", "replicates"), [("nodes", 10**6, 4), ("counts", 10**4, 2048), ("leap", 10**8, 16)]
)
def test_two_threads(race, policy, engine, n, replicates):
    """Two processes that share nothing show how much the machine has to give."""
    run = functools.partial(rm.simulate, standard(n), policy, engine=engine, rng=1)
    half = functools.partial(run, replicates=replicates // 2, threads=1)
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        two = race.run(
            lambda: run(replicates=replicates, threads=2),
            7,
            one=lambda: run(replicates=replicates, threads=1),
            apart=lambda: [future.result() for future in [pool.submit(half), pool.submit(half)]],
        )
    assert two == race.results["one"]
    two, one, apart = (race.times[name] for name in ("ours", "one", "apart"))
    report(f"two threads, {engine}, {policy}", f"{two:.3g} s; two processes {one / apart:.2f}x", one / two, 1.8)


def reaction_network(model):
    """Greedy's level counts in continuous time, with one arrival per unit of time on average."""
    network, levels = rebop.Gillespie(), [f"Y{k}" for k in range(model.cap + 1)]
    funded = f"({' + '.join(levels[1:])})"
    chance = f"(1 - exp({np.log1p(-model.degree / model.n):.20f} * {funded})) / {funded}"
    for lower, upper in itertools.pairwise(levels):
        network.add_reaction(model.refill_rate / model.n, [lower], [upper])
        network.add_reaction(f"{upper} * {chance}", [upper], [lower, "M"])
    start = {level: model.n * (k == model.initial) for k, level in enumerate(levels)}
    return lambda: [int(network.run(start, tmax=model.horizon, nb_steps=1, rng=1)["M"][-1])]


@pytest.mark.parametrize(("peer", "policy"), [("reference", "greedy"), ("reference", "balance"), ("rebop", "greedy")])
def test_other_peers(race, peer, policy):
    model = standard(10**6 if peer == "rebop" else 10**4)

    def reference():
        return [rm.reference.simulate(**arguments(model), policy=policy, rng=1).size]

    run = reaction_network(model) if peer == "rebop" else reference
    assert_agrees(race.run(run, 3, baseline=yardstick(model, policy)), model, policy)
    theirs, base = (race.times[name] / model.horizon * 1e9 for name in ("ours", "baseline"))
    report(
        f"{peer}, {policy}, n = {model.n:.0e}",
        f"{theirs:.4g} ns per arrival, baseline {base:.3g}",
        base / theirs,
    )


@pytest.mark.parametrize(
    ("engine", "n", "horizon", "limit"),
    [
        ("nodes", 10**8, 10**6, 2 * 10**8),
        ("nodes", 10**8, 10**8, 2 * 10**8),
        ("counts", 10**4, 10**5, 10**7),
        ("counts", 10**13, 10**8, 10**7),
        ("leap", 10**13, 10**12, 10**7),
    ],
)
def test_memory(engine, n, horizon, limit):
    before, after = peak_bytes(f"rm.simulate(rm.ErdosRenyi({n}, {horizon}, 2, 0.5, 3), engine={engine!r})")
    report(f"memory, {engine}, n = {n:.0e}, horizon = {horizon:.0e}", f"{(after - before) / 1e6:.1f} MB")
    assert after - before < limit
