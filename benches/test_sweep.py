"""What a sweep costs beyond its simulations, how it scales on Dask, and the cost of the import."""

import subprocess
import sys

import numpy as np
import pytest

import refillmatch as rm
from cluster import cluster
from conftest import report


@pytest.mark.parametrize(("n", "replicates"), [(20, 1), (100, 10), (1000, 16)])
def test_small_cells(race, n, replicates):
    models = rm.grid(n=n, tau=10, degree=np.linspace(1, 4, 50), refill_rate=np.linspace(0.1, 1, 20), cap=3)

    def loop():
        return sum(rm.simulate(m, "greedy", replicates=replicates, rng=i, threads=1).mean for i, m in enumerate(models))

    def bare():
        return [rm.simulate(model, "greedy", replicates=replicates, rng=1, threads=1) for model in models]

    table = race.run(lambda: rm.sweep(models, "greedy", replicates=replicates, rng=1, threads=1), loop=bare)
    assert table.columns["matched"].sum() / replicates == pytest.approx(loop(), rel=0.02)
    ours, plain = race.times["ours"], race.times["loop"]
    report(
        f"sweep, 1,000 cells, n = {n}, {replicates} replicates",
        f"{ours:.3g} s, loop {plain:.3g}",
        plain / ours,
        1 / 1.2,
    )


@pytest.mark.filterwarnings("ignore")
def test_two_dask_workers(race, tmp_path_factory):
    models = rm.grid(n=10**9, tau=10, degree=2, refill_rate=[0.4, 0.5], cap=3)

    def sweep(client):
        return rm.sweep(models, "greedy", replicates=24, rng=1, executor=client)

    with (
        cluster(tmp_path_factory.mktemp("two")) as (two, _),
        cluster(tmp_path_factory.mktemp("one"), 1) as (one, _),
    ):
        assert race.run(lambda: sweep(two), 3, one=lambda: sweep(one)) == race.results["one"]
    ours, single = race.times["ours"], race.times["one"]
    report("sweep on two Dask workers", f"{ours:.3g} s, one worker {single:.3g}", single / ours, 1.7)


def test_import(race):
    def load(module):
        return subprocess.run([sys.executable, "-c", f"import {module}"], check=True)

    race.run(lambda: load("refillmatch"), 15, numpy=lambda: load("numpy"))
    ours, numpy = race.times["ours"] * 1e3, race.times["numpy"] * 1e3
    report("python -c 'import refillmatch'", f"{ours:.0f} ms, NumPy {numpy:.0f}", numpy / ours, 0.5)
