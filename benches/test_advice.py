"""`advise` and `smallest_budget` against 30 replays and one solve."""

import pytest

import refillmatch as rm
from conftest import report
from workloads import bidding, traffic


@pytest.mark.parametrize("question", [rm.advise, rm.smallest_budget], ids=lambda call: call.__name__)
@pytest.mark.parametrize("policy", ["balance", "msvv"])
def test_cost(race, policy, question):
    instance, solve = (bidding(10**7), rm.bound) if policy == "msvv" else (traffic(300, 5, 2, 2 * 10**6), rm.optimum)
    race.run(
        lambda: question(instance, policy), 2, replay=lambda: rm.match(instance, policy), solve=lambda: solve(instance)
    )
    ours, allowed = race.times["ours"], 30 * race.times["replay"] + race.times["solve"]
    report(
        f"{question.__name__}, 1e7 edges, {policy}",
        f"{ours:.3g} s, 30 replays and a solve {allowed:.3g}",
        allowed / ours,
        1,
    )
