"""The leap engine where it really leaps. Each statistical check has the false-alarm rate `ALARM`."""

import dataclasses
import math

import numpy as np
import pytest

import refillmatch as rm
from refillmatch._problem.models import arguments
from support import EXPECTED, conserved, is_standard_normal, same_law, slow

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
@pytest.mark.parametrize("model", MODELS, ids=lambda model: "-".join(map(str, arguments(model).values())))
@pytest.mark.parametrize("steps", [6e6, slow(3e8)])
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


def fluid_model(index, n):
    case = EXPECTED["fluid"][index]
    return case, rm.ErdosRenyi(n, n * case["tau"], case["degree"], case["refill_rate"], case["cap"], case["initial"])


@pytest.mark.parametrize(
    ("index", "n", "replicates"),
    [(4, 10**8, 300), (0, 10**9, 6), (5, 10**9, 6), (7, 10**9, 6)]
    + [slow(index, 10**7, 300) for index in range(10)]
    + [slow(index, n, replicates) for index in (0, 5) for n, replicates in [(10**9, 300), (10**12, 6)]],
)
def test_the_size_is_normal_around_the_fluid_limit(index, n, replicates):
    """Six runs see a bias of 4 standard deviations, and little else. 300 see one of 0.5, or a doubled variance."""
    case, model = fluid_model(index, n)
    runs = rm.simulate(model, case["policy"], replicates=replicates, rng=n + index, engine="leap")
    assert conserved(runs)
    z = (runs.matched - n * case["matched"]) / math.sqrt(n * case["variance"])
    assert is_standard_normal(z)
    assert not is_standard_normal(z + (4 if replicates < 300 else 0.5))
    assert replicates < 300 or not is_standard_normal(z * math.sqrt(2))


def innovations(runs):
    """Between checkpoints, the change in the size and in each level count, less what the ODE gives from the
    earlier state, over its standard deviation. These are independent in time, so one run gives thousands."""
    n, a, beta, trace = runs.model.n, runs.model.degree, runs.model.refill_rate, runs.trace

    def rates(z):
        """Of matches at each level, and of refills from it."""
        s = np.cumsum(z[:, ::-1], 1)[:, ::-1]
        mu = (
            z * -np.expm1(-a * s[:, 1:2]) / s[:, 1:2]
            if runs.policy == "greedy"
            else np.exp(-a * (s - z)) - np.exp(-a * s)
        )
        return mu * (np.arange(z.shape[1]) > 0), beta * z * (np.arange(z.shape[1]) < z.shape[1] - 1)

    def slope(y):
        mu, up = rates(y[:, 1:])
        return np.column_stack([mu.sum(1), np.roll(mu, -1, 1) - mu + np.roll(up, 1, 1) - up])

    path, step = np.column_stack([trace.matched[0], trace.levels[0]]), np.diff(trace.steps)[:, None] / n
    start = path[:-1] / n
    k1 = slope(start)
    k2 = slope(start + step / 2 * k1)
    k3 = slope(middle := start + step / 2 * k2)
    change = step / 6 * (k1 + 2 * k2 + 2 * k3 + slope(start + step * k3))
    # To first order in the step, which is at most 0.005: within 1% of the variance.
    mu, up = rates(middle[:, 1:])
    levels = np.roll(mu, -1, 1) + mu - (np.roll(mu, -1, 1) - mu) ** 2 + np.roll(up, 1, 1) + up
    variance = n * step * np.column_stack([mu.sum(1) * (1 - mu.sum(1)), levels])
    return (np.diff(path, axis=0) - n * change) / np.sqrt(variance)


@pytest.mark.parametrize("policy", ["greedy", "balance"])
@pytest.mark.parametrize(
    ("n", "horizon"), [(10**10, 10**11), (10**13, 10**10), slow(10**11, 10**12), slow(10**12, 10**13)]
)
def test_each_stretch_of_a_run_is_normal_around_the_fluid_limit(policy, n, horizon):
    """For the size and for each level, it sees a variance that is off by 30%, or a bias of a fifth of a
    stretch's standard deviation. Five checks, each with the false-alarm rate `ALARM`."""
    steps = np.arange(2001) * (horizon // 2000)
    runs = rm.simulate(rm.ErdosRenyi(n, horizon, 2, 0.5, 3), policy, rng=1, checkpoints=steps, engine="leap")
    assert conserved(runs)
    for z in innovations(runs).T:
        assert is_standard_normal(z)
        assert not any(map(is_standard_normal, [z * math.sqrt(1.3), z * math.sqrt(0.7), z + 0.2]))


@pytest.mark.parametrize("policy", ["greedy", "balance"])
def test_the_largest_n_with_checkpoints(policy):
    model = rm.ErdosRenyi(10**13, 10**10, 2, 0.5, 3)
    runs = rm.simulate(model, policy, replicates=2, rng=1, checkpoints=4)
    fluid, times = {"degree": 2, "refill_rate": 0.5, "cap": 3, "policy": policy}, runs.trace.steps / model.n
    limit = rm.theory.fluid(**fluid, tau=model.tau, times=times)
    assert conserved(runs)
    # Six standard deviations. So early, few nodes have moved twice, so a count's variance is at most its change.
    spread = np.sqrt([model.n * rm.theory.variance(**fluid, tau=time) for time in times])
    assert (np.abs(runs.trace.matched - model.n * limit.matched_path) < 6 * spread).all()
    moved = model.n * np.abs(limit.levels_path - [0, 1, 0, 0])
    assert (np.abs(runs.trace.levels - model.n * limit.levels_path) < 6 * np.sqrt(moved)).all()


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
    assert engine(n=50, cap=500) == engine("ranking") == engine("ranking", n=10**7) == {"nodes"}
    assert engine(n=10**8, horizon=10**9) == engine("balance", n=10**13, cap=10**5) == {"leap"}
