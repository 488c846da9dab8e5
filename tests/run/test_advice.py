"""Other budgets for the same arrivals: what to raise, what to cut, and how much is enough."""

import datetime as dt
import math
import pickle
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import refillmatch as rm
from support import ROOT, budgets_of, build, cases
from traffic import KINDS, weeks


def scaled(case, factors, rounding):
    """A generated case with each node's amounts times its factor, in exact arithmetic."""

    def each(values):
        return [value and rounding(value * factor) for value, factor in zip(values, factors, strict=True)]

    refills = [(time, node, rounding(units * factors[node])) for time, node, units in case["refills"]]
    return build(case | {name: each(case[name]) for name in ("initial", "cap", "amount")} | {"refills": refills})


def nearest(value):
    return math.floor(value + Fraction(1, 2))


@given(cases() | cases(priced=True), st.lists(st.sampled_from(["0", "0.5", "1", "1.1", "7"]), min_size=6, max_size=6))
def test_with_budgets_equals_building_again(case, factors):
    factors, bare = [Fraction(f) for f in factors[: case["n"]]], build(case).with_budgets(0, None, None)
    assert bare.with_budgets(**budgets_of(case)) == build(case)
    assert rm.match(bare).spent.sum() == 0
    ours, due = build(case).with_budgets(scale=list(map(float, factors))), scaled(case, factors, nearest)
    assert rm.match(ours, "earliest-overflow", rng=1) == rm.match(due, "earliest-overflow", rng=1)


def test_with_budgets_keeps_the_clock_and_the_names():
    paths = ROOT / "examples/requests.csv", ROOT / "examples/budgets.csv"
    other = rm.read_log(*paths, timezone="Europe/Paris").with_budgets(30, 30, rm.Periodic("daily", 30))
    due = rm.read_log(*paths, timezone="Europe/Paris", initial=30, cap=30, refill=30, every="daily")
    assert rm.match(other, rng=1) == rm.match(due, rng=1) == rm.match(pickle.loads(pickle.dumps(other)), rng=1)
    assert other.requests == due.requests
    for changes, text in [
        ({"refills": rm.Periodic(5)}, "times are datetimes"),
        ({"cap": 2}, "initial must be at most cap"),
        ({"scale": [1, 2]}, "scale has 2 values"),
        ({"scale": -1}, "scale must be at least 0"),
        ({"scale": 1e30}, "scale would take"),
    ]:
        with pytest.raises(ValueError, match=text):
            other.with_budgets(**changes)
    money = rm.Instance([[0]], None, [dt.date(2026, 1, 1)], 0.3, 0.7, rm.Periodic("daily", 0.05), decimals=2)
    assert [(x.initial[0], x.cap[0], x.refills[0].amount) for x in [money.with_budgets(scale=1.1)]] == [
        (0.33, 0.77, 0.06)
    ]


@given(cases() | cases(priced=True), st.sampled_from(["balance", "earliest-overflow", "msvv"]))
def test_advice_equals_trying_every_node(case, policy):
    advice, nodes = rm.advise(build(case), policy, 0.3, rng=1), range(case["n"])

    def play(factors, rounding):
        result = rm.match(instance := scaled(case, factors, rounding), policy, rng=1)
        return result.value, (instance.initial + result.refills).sum()

    value, supply = play([1] * case["n"], nearest)
    tried = {u: play([Fraction(13, 10) if v == u else 1 for v in nodes], math.ceil) for u in nodes}
    due = sorted((value - more, extra - supply, u) for u, (more, extra) in tried.items() if more > value)
    assert list(zip(-advice.gain, advice.extra_budget, advice.nodes, strict=True)) == due
    less, left = play([Fraction(7, 10) if u in advice.spare else 1 for u in nodes], nearest)
    assert less >= value and supply - left == advice.saving.sum()


@pytest.mark.parametrize("kind", ["segments", "long tail", "tight"])
@pytest.mark.parametrize("priced", [False, True])
def test_the_shortlist_holds_the_best_of_many(kind, priced):
    log = weeks(3, **KINDS[kind])(0)
    if priced:
        funds = log.n, log.times, log.initial, log.cap, log.refills
        log = rm.Instance.from_edges(*log.to_scipy().nonzero(), *funds, values=1 + log.indices % 5)
    advice, gains = rm.advise(log, ties="first"), []
    for node in range(log.n):
        raised = log._funded(log._funding.scaled(1 + 0.1 * (np.arange(log.n) == node), up=True))
        gains.append(rm.match(raised, "balance", ties="first").value - advice.value)
    assert advice.gain[:3].tolist() == sorted(gains)[::-1][:3]
    assert list(advice.to_dict()) == ["campaign", "extra_budget", "gain"]


def test_a_quiet_node_is_named_as_spare():
    advice = rm.advise(rm.Instance([[0]] * 30 + [[1]] * 5, initial=20, labels=["busy", "quiet"]))
    assert (repr(advice), advice.cuts()["campaign"], advice.saving.tolist()) == (
        "Advice(busy: +2; spare=1)",
        ["quiet"],
        [2],
    )
    assert pickle.loads(pickle.dumps(advice)) == advice


@given(cases() | cases(priced=True), st.sampled_from([0, 0.3, 0.9, 1]))
def test_the_smallest_budget_serves_its_share_or_names_the_best(case, share):
    possible, instance = sum(map(bool, case["neighbors"])), build(case)
    best = (
        rm.match(scaled(case, [10**4] * case["n"], nearest), "greedy", ties="first").size / possible if possible else 1
    )
    if best < share:
        with pytest.raises(ValueError, match=f"best attainable is {math.floor(1e6 * best) / 1e6:g}"):
            rm.smallest_budget(instance, "greedy", share, ties="first")
    else:
        found = rm.smallest_budget(instance, "greedy", share, ties="first", rng=1)
        assert found.result == rm.match(instance.with_budgets(scale=found.factor), "greedy", ties="first", rng=1)
        assert found.result.size >= share * possible - 1e-9


@pytest.mark.parametrize("initial", [1, 700, 10**9])
def test_the_factor_of_one_node_is_known(initial):
    found = rm.smallest_budget(rm.Instance([[0]] * 900 + [[]] * 50, initial=initial), share=0.9)
    assert (found.instance.initial.tolist(), found.share) == ([810], 0.9)
