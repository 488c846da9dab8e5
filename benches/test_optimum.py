"""The whole `optimum` call against the solve alone of OR-Tools and SciPy; and the long adversary game."""

import time
import warnings

import numpy as np
import pytest
from ortools.graph.python.max_flow import SimpleMaxFlow
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_bipartite_matching, maximum_flow

import refillmatch as rm
from conftest import report
from support import public
from workloads import peak_bytes, traffic

SETTINGS = [(2, 0.5, 3), (3, 0.9, 5)]
TRAFFIC = [(8, 3, 1), (8, 3, 3), (300, 3, 3), (300, 8, 1), (10**4, 5, 3), (10**4, 20, 1)]


def epoch_network(instance):
    """Tails, heads and capacities, with edgeless epochs merged. Source 0, sink 1."""
    refills, span = instance.refills[0], instance.horizon + 1
    arrivals, nodes = np.repeat(np.arange(instance.horizon), np.diff(instance.indptr)), instance.indices
    if isinstance(refills, rm.Periodic):
        landed, amounts = arrivals // refills.every, refills.amount
    else:
        keys, amounts = np.sort(refills.nodes * span + refills.times), np.ones(instance.n, int)
        landed = np.searchsorted(keys, nodes * span + arrivals, "right") - np.searchsorted(keys, nodes * span)
    epochs, of_edge = np.unique(nodes * span + landed, return_inverse=True)
    node, count = np.divmod(epochs, span)
    later, total, cap = np.append(False, node[1:] == node[:-1]), count * amounts[node], instance.cap[node]
    supply = np.minimum(np.where(later, np.diff(total, prepend=0), total + instance.initial[node]), cap)
    ids, every = 2 + instance.horizon + np.arange(len(epochs)), 2 + np.arange(instance.horizon)
    arcs = [
        (0, ids, supply),
        (ids[later] - 1, ids[later], (cap - supply)[later]),
        (ids[of_edge], 2 + arrivals, 1),
        (every, 1, 1),
    ]
    return np.hstack([np.broadcast_arrays(*part) for part in arcs]).astype(np.int32)


def against_ortools(race, instance, rounds, tails, heads, capacities):
    solvers = [SimpleMaxFlow() for _ in range(rounds)]
    for solver in solvers:
        solver.add_arcs_with_capacity(tails, heads, capacities.astype(np.int64))

    def ortools():
        (solver := solvers.pop()).solve(0, 1)
        return solver.optimal_flow()

    size = race.run(lambda: rm.optimum(instance), rounds, ortools=ortools).size
    assert size == race.results["ortools"]
    return size


@pytest.mark.parametrize("shape", TRAFFIC, ids=str)
def test_real_traffic(race, shape):
    instance = traffic(*shape)
    against_ortools(race, instance, 2, *epoch_network(instance))
    ours, theirs = race.times["ours"], race.times["ortools"]
    work = "optimum, {} campaigns, {} neighbours, cap of {} refills".format(*shape)
    report(work, f"{ours:.3g} s, OR-Tools {theirs:.3g}", theirs / ours, 8)


@pytest.mark.parametrize("setting", SETTINGS, ids=str)
def test_with_refills(race, setting):
    instance = rm.ErdosRenyi(10**5, 10**6, *setting).sample(1)
    tails, heads, capacities = epoch_network(instance)
    matrix = csr_array((capacities, (tails, heads)), shape=(heads.max() + 1,) * 2)
    start = time.perf_counter()
    scipy_size, scipy = maximum_flow(matrix, 0, 1).flow_value, time.perf_counter() - start
    assert against_ortools(race, instance, 5, tails, heads, capacities) == scipy_size
    ours, theirs = race.times["ours"], race.times["ortools"]
    figure = f"{ours:.3g} s, OR-Tools {theirs:.3g}, SciPy {scipy:.3g}"
    report(f"optimum, n = 1e5, horizon = 1e6, {setting}", figure, min(theirs, scipy) / ours, 5)


@pytest.mark.parametrize(
    "name",
    [
        "socfb-Caltech36.txt",
        "socfb-Caltech36.mtx",
        "bio-CE-GN.txt",
        "econ-beause.txt",
        "out.unicodelang",
        "nist_ex1_more_freeformat.mtx",
        "n = horizon = 1e6, degree 3",
    ],
)
def test_plain_matching(race, name):
    large = name.startswith("n =")
    with warnings.catch_warnings(action="ignore"):
        instance = rm.ErdosRenyi(10**6, 10**6, 3, 0, 1).sample(1) if large else rm.read_graph(public(name))
    matrix = instance.to_scipy()
    best = race.run(lambda: rm.optimum(instance), 3 if large else 300, scipy=lambda: maximum_bipartite_matching(matrix))
    assert best.size == (race.results["scipy"] >= 0).sum()
    ours, scipy = race.times["ours"] * 1e3, race.times["scipy"] * 1e3
    report(f"optimum, {name}", f"{ours:.4g} ms, SciPy {scipy:.4g}", scipy / ours, 1)


@pytest.mark.parametrize("setting", SETTINGS, ids=str)
def test_growth(race, setting):
    small, large = (rm.ErdosRenyi(n, 10 * n, *setting).sample(1) for n in (10**5, 10**6))
    best = race.run(lambda: rm.optimum(large), 2, small=lambda: rm.optimum(small))
    rm.verify_optimum(large, best.assignment, best.cut)
    peak = peak_bytes(f"rm.optimum(rm.ErdosRenyi(10**6, 10**7, *{setting}).sample(1))")[1]
    seconds, growth = race.times["ours"], race.times["ours"] / race.times["small"]
    report(
        f"optimum, n = 1e6, horizon = 1e7, {setting}",
        f"{seconds:.3g} s, {growth:.1f} times n = 1e5; {peak / 1e9:.2f} GB",
    )
    assert peak < 2e9


def test_frequent_refills(race):
    def play(period, horizon):
        return rm.adversary.frequent_refills("balance", period=period, horizon=horizon)

    assert race.run(lambda: play(1000, 10**9), 1, short=lambda: play(100, 10**8)).matched == 733_056_821
    before, after = peak_bytes("rm.adversary.frequent_refills('balance', period=1000, horizon=10**9)")
    long, short = race.times["ours"], race.times["short"] * 10
    figure = f"{long:.3g} ns a step, {short:.3g} at period 100; {(after - before) / 1e6:.1f} MB"
    report("frequent_refills, period 1000, horizon 1e9", figure)
