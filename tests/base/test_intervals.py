"""Intervals when losses are rare. A check fails a true coverage of 93% or more less often than `ALARM`, and each
is shown to fail Student's interval."""

import dataclasses
import itertools

import numpy as np
import pytest
from scipy import stats

import refillmatch as rm
from refillmatch._base.stats import interval
from support import ALARM, slow


def covers(intervals, truth):
    hits = [low <= truth <= high for low, high in intervals]
    return stats.binom.cdf(sum(hits), len(hits), 0.93) > ALARM


def student(values):
    radius = stats.t.ppf(0.975, len(values) - 1) * values.std(ddof=1) / np.sqrt(len(values))
    return values.mean() - radius, values.mean() + radius


@pytest.mark.parametrize(
    ("runs", "burst"), [(20, 1), (100, 4), *(slow(*case) for case in itertools.product([5, 20, 100, 1000], [1, 2, 4]))]
)
def test_rare_bursts_of_a_known_mean(runs, burst):
    rng = np.random.default_rng(1)
    for events in (0.3, 1, 2, 5, 15):
        counts = rng.poisson(events / runs, (300, runs))
        samples = counts + (counts > 0) * rng.negative_binomial(counts.clip(1), 1 / burst)
        assert covers([interval(sample, 0.95) for sample in samples], burst * events / runs)
        assert events > 1 or not covers(map(student, samples[:100]), burst * events / runs)


def test_sizes_in_simulations_and_sweeps():
    model = rm.ErdosRenyi(100, 500, 2, 0, 1)
    truth, runs = rm.theory.exact_mean(model), rm.simulate(model, replicates=4000, rng=1)
    parts = runs.matched.reshape(-1, 20)
    intervals = [dataclasses.replace(runs, matched=part).interval() for part in parts]
    assert covers(intervals, truth)
    assert not covers(map(student, parts), truth)
    assert all(98 < low < high == 100 for low, high in intervals)
    rows = rm.sweep(model, "greedy", replicates=20, rng=1, optimum=True).summary()
    assert rows["match_rate_low"] < truth / 500 < rows["match_rate_high"] <= 0.2
    assert rows["ratio_low"] < rows["ratio_high"] == 1


def test_ratios():
    whole = rm.compare(rm.ErdosRenyi(100, 1000, 10, 1.5, 10), "balance", replicates=4000, rng=1)["balance"]
    scores = [
        rm.PolicyScore("", *part)
        for part in zip(*(x.reshape(-1, 40) for x in (whole.matched, whole.optimum)), strict=True)
    ]
    assert covers([score.interval() for score in scores], whole.ratio)
    assert not covers([student(score.matched / score.optimum) for score in scores], whole.ratio)
    assert all(0.999 < low < high <= 1 for low, high in (score.interval() for score in scores))


def test_ample_spread_gives_students_interval():
    for sample in np.random.default_rng(1).poisson(50, (100, 20)):
        assert interval(sample, 0.95) == pytest.approx(student(sample))


@pytest.mark.parametrize("corner", list(itertools.product([0, 1, 5], [0, 1, 2], [0, 1, 2], [0, 1])), ids=str)
def test_only_a_size_that_is_certain_has_no_width(corner):
    horizon, degree, refill_rate, initial = corner
    model = rm.ErdosRenyi(2, horizon, degree, refill_rate, 2, initial)
    possible = np.flatnonzero(rm.theory.exact_law(model) > 1e-12)
    low, high = rm.simulate(model, replicates=2, rng=1).interval(1 - 1e-9)
    assert (low, high) == (possible[0], possible[-1])


def test_only_a_ratio_that_is_certain_has_no_width():
    graph = rm.Instance([[0, 1], [0, 1]])

    def widths(source, policies, **options):
        return [np.ptp(score.interval()) > 0 for score in rm.compare(source, policies, rng=1, **options).values()]

    assert widths(graph, ["greedy", "ranking"], ties="first") == [False, True]
    assert widths(graph, ["greedy", rm.Priority([1, 2])]) == [True, False]
    assert widths(rm.IidArrivals(graph), "greedy", ties="first") == [True]
    assert rm.compare(rm.ErdosRenyi(9, 1, 1e-9, 0, 1), "greedy", rng=1)["greedy"].interval() == (0, 1)
