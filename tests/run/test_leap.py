"""The leap engine where it really leaps. Each statistical check has the false-alarm rate `ALARM`."""

import dataclasses
import math

import numpy as np
import pytest
from scipy import stats

import refillmatch as rm
from support import ALARM, EXPECTED, conserved, same_law

MODELS = [
    rm.ErdosRenyi(10**3, 10**3, 2, 0.5, 1, 1),
    rm.ErdosRenyi(10**3, 10**3, 0.5, 0.2, 3, 2),
    rm.ErdosRenyi(10**4, 2 * 10**4, 2, 0.5, 3, 1),
    rm.ErdosRenyi(10**4, 10**4, 3, 0.8, 3, 0),
    rm.ErdosRenyi(10**4, 6 * 10**4, 2, 0, 3, 2),
    rm.ErdosRenyi(10**4, 3 * 10**4, 1, 3.5, 3, 0),
    rm.ErdosRenyi(10**4, 10**3, 30, 40, 3, 0),
    rm.ErdosRenyi(10**5, 10**5, 2, 0.5, 1, 0),
    rm.ErdosRenyi(10**5, 10**5, 2, 0.5, 3, 1),
    rm.ErdosRenyi(10**5, 4 * 10**4, 2, 1.5, 50, 48),
    rm.ErdosRenyi(10**4, 2 * 10**4, 2, 0.7, 50, 1),
]


def agree(a, b):
    levels = np.flatnonzero(a.levels.mean(0) > 0.1)
    pairs = [(a.matched, b.matched), (a.overflow, b.overflow), (a.refills, b.refills)]
    return all(same_law(x, y) for x, y in pairs + [(a.levels[:, k], b.levels[:, k]) for k in levels])


@pytest.mark.parametrize("policy", ["greedy", "balance"])
@pytest.mark.parametrize("model", MODELS, ids=lambda model: "-".join(map(str, model._fields().values())))
@pytest.mark.parametrize("steps", [3e7, pytest.param(1e9, marks=pytest.mark.slow)])
def test_leap_agrees_with_counts(model, policy, steps):
    replicates = int(steps / model.horizon / (1 + model.refill_rate / 2))
    leapt = rm.simulate(model, policy, replicates=replicates, rng=1, engine="leap")
    assert conserved(leapt)
    assert agree(leapt, rm.simulate(model, policy, replicates=replicates, rng=2, engine="counts"))


def test_the_comparison_sees_tau_leaping():
    """Freezing the rates for n / 20 steps at a time is a bias that the test above would see."""
    model, block, rng = MODELS[2], 500, np.random.default_rng(1)
    runs = rm.simulate(model, replicates=1200, rng=1, engine="counts")
    levels, matched = np.tile([0, model.n, 0, 0], (1200, 1)), 0
    for _ in range(model.horizon // block):
        funded = levels[:, 1:].sum(1, keepdims=True)
        chances = -np.expm1(funded * np.log1p(-model.degree / model.n)) * levels[:, 1:] / funded
        taken = rng.multinomial(block, np.hstack([chances, np.zeros((1200, 1))]))[:, :3]
        moved = taken - rng.binomial(block * levels[:, :3], model.refill_rate / model.n)
        levels[:, :3] += moved
        levels[:, 1:] -= moved
        matched += taken.sum(1)
    assert not (same_law(matched, runs.matched) and same_law(levels[:, 0], runs.levels[:, 0]))


def is_standard_normal(z):
    """The mean by its exact law, the spread by chi-squared, and the shape by Kolmogorov and Smirnov."""
    squares = stats.chi2(len(z))
    p_values = [
        2 * stats.norm.sf(abs(z.sum()) / math.sqrt(len(z))),
        2 * min(squares.cdf(z @ z), squares.sf(z @ z)),
        stats.kstest(z, "norm").pvalue,
    ]
    return min(p_values) > ALARM / 3


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("index", "n", "replicates"),
    [(0, 10**9, 40), (5, 10**9, 40), (4, 10**9, 100), (7, 10**9, 20)]
    + [slow(index, 10**9, 24) for index in range(10)]
    + [slow(index, n, replicates) for index in (0, 5) for n, replicates in [(10**11, 40), (10**12, 16)]],
)
def test_the_size_is_normal_around_the_fluid_limit(index, n, replicates):
    case = EXPECTED["fluid"][index]
    model = rm.ErdosRenyi(n, n * case["tau"], case["degree"], case["refill_rate"], case["cap"], case["initial"])
    runs = rm.simulate(model, case["policy"], replicates=replicates, rng=n + index, engine="leap")
    assert conserved(runs)
    z = (runs.matched - n * case["matched"]) / math.sqrt(n * case["variance"])
    assert is_standard_normal(z)
    assert not is_standard_normal(z + 3)
    assert not is_standard_normal(z * 5)


@pytest.mark.parametrize("policy", ["greedy", "balance"])
def test_the_largest_n_with_checkpoints(policy):
    model = rm.ErdosRenyi(10**13, 10**10, 2, 0.5, 3)
    runs = rm.simulate(model, policy, replicates=2, rng=1, checkpoints=4)
    limit = rm.theory.fluid(
        degree=2, refill_rate=0.5, cap=3, tau=model.tau, policy=policy, times=runs.trace.steps / model.n
    )
    assert conserved(runs)
    # Six standard deviations, as no step moves a count by more than about one.
    assert np.abs(runs.trace.matched - model.n * limit.matched_path).max() < 6e5
    assert np.abs(runs.trace.levels - model.n * limit.levels_path).max() < 6e5


def test_refills_of_full_nodes_at_extreme_trials():
    """10^28 trials of probability 5e-14."""
    runs = rm.simulate(rm.ErdosRenyi(10**13, 10**15, 0, 0.5, 1), replicates=4, rng=1, engine="leap")
    assert np.array_equal(runs.overflow, runs.refills)
    assert is_standard_normal((runs.overflow - 5 * 10**14) / math.sqrt(5e14))


def test_auto_follows_the_model_and_the_policy():
    def engine(policy="greedy", **changes):
        model = dataclasses.replace(rm.ErdosRenyi(10**4, 10**5, 2, 0.5, 3), **changes)
        return {rm.simulate(model, policy, replicates=count).engine for count in (1, 9)}

    assert engine() == engine(degree=300, cap=50, horizon=10**4) == {"counts"}
    assert engine(cap=50) == engine("ranking") == engine("ranking", n=10**7) == {"nodes"}
    assert engine(n=10**6) == engine("balance", n=10**13, cap=10**5) == {"leap"}
