"""The policy that spends what would be lost soonest. Each statistical check has the false-alarm rate `ALARM`."""

import datetime as dt
import pickle
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import refillmatch as rm
from refillmatch import reference
from support import ROOT, build, cases, same_law

POLICY = "earliest-overflow"


def test_the_example_log():
    log = rm.read_log(ROOT / "examples/requests.csv", ROOT / "examples/budgets.csv", timezone="Europe/Paris")
    assert rm.match(log, POLICY, ties="first").size == 1545


def complete(case):
    return case | {"neighbors": [list(range(case["n"]))] * len(case["neighbors"]), "refills": []}


@given(cases(most=60), st.sampled_from([None, rm.Periodic(4, 1, 3), rm.Periodic(2.5, 2)]), st.integers(0, 9))
def test_it_is_optimal_when_every_node_is_a_neighbor(case, second, seed):
    instance = build(complete(case))
    funds = {"initial": case["initial"], "cap": case["cap"], "refills": [*instance.refills, *filter(None, [second])]}
    instance = rm.Instance(instance.to_scipy(), times=case["times"], **funds)
    assert rm.match(instance, POLICY, rng=seed).size == rm.optimum(instance).size


def test_balance_is_not():
    instance = rm.Instance([[0, 1]] * 6, initial=[1, 3], cap=[1, 3], refills=rm.Periodic([2, None]))
    assert [rm.match(instance, policy, ties="first").size for policy in (POLICY, "balance")] == [6, 5]


def test_fractional_deadlines_tie_within_rounding():
    instance = rm.Instance([[0, 1]], times=[0], initial=[7, 1], cap=[9, 1], refills=rm.Periodic([0.1, 0.3]))
    assert rm.match(instance, POLICY).assignment.tolist() == [0]


@pytest.mark.parametrize("seed", range(6))
def test_calendars_equal_their_refills_spelt_out(seed):
    """A function looks each deadline up in a list of local times, which reaches past the end of the log."""
    rng, zone = np.random.default_rng(seed), ZoneInfo("America/New_York")
    start, days = dt.datetime(2026, 10, 20), range(-1, 330)
    walls = [
        [start + dt.timedelta(day, hours=6) for day in days],
        [start + dt.timedelta(day) for day in days if (start + dt.timedelta(day)).weekday() == 0],
        [start + dt.timedelta(day) for day in days if (start + dt.timedelta(day)).day == 15],
        [start + dt.timedelta(day, hours=hour) for day in days for hour in (4, 16)],
    ]
    refills = rm.Periodic(["daily", "weekly", "monthly", "12h"], amounts := [1, 4, 9, 1], ["06:00", 0, "14d", "4h"])
    caps = rng.integers([2, 5, 10, 1], [40, 30, 50, 60])
    times = [start.replace(tzinfo=zone) + dt.timedelta(hours=int(h)) for h in np.sort(rng.integers(1200, size=200))]
    times = [time.astimezone(dt.UTC) for time in times]

    def spelt(nodes, budgets, time):
        def deadline(node, budget):
            later = [wall for wall in walls[node] if wall.replace(tzinfo=zone) > time.astimezone(dt.UTC)]
            return later[(caps[node] - budget) // amounts[node]], -budget

        return min(zip(nodes, budgets, strict=True), key=lambda pair: deadline(*pair))[0]

    funds, rows = {"initial": caps // 2, "cap": caps, "refills": refills, "timezone": zone}, rng.random((200, 4)) < 0.6
    instance, live = rm.Instance(rows, times=times, **funds), rm.Matcher(4, POLICY, **funds, ties="first")
    due = rm.match(instance, spelt).assignment.tolist()
    assert rm.match(instance, POLICY, ties="first").assignment.tolist() == due
    first = live.match_many(rows[:90], times[:90]).tolist()
    assert first + pickle.loads(pickle.dumps(live)).match_many(rows[90:], times[90:]).tolist() == due


def test_deadlines_that_are_years_away_keep_their_order():
    refills = rm.Periodic(["daily", "monthly", "yearly", "5y"])
    instance = rm.Instance(
        [[0, 1, 2, 3]] * 4, times=[dt.date(2026, 5, 5)] * 4, cap=[4000, 61, 8, 10**6], refills=refills
    )
    assert rm.match(instance, POLICY).assignment.tolist() == [1, 2, 0, 3]


@pytest.mark.parametrize("policy", [POLICY, "msvv", "pacing"])
def test_the_nodes_engine_has_the_law_of_the_reference(policy):
    model = {"sizes": [2, 3], "horizon": 24, "degrees": [[1.6, 2]], "refill_rate": 0.05, "cap": [2, None], "initial": 2}
    plan = {"every": [5, 9], "amount": [2, 1], "offset": [2, 0]}
    runs = rm.simulate(rm.BlockModel(**model, refills=rm.Periodic(**plan)), policy, replicates=1500, rng=1)

    def plain(name):
        return np.array(
            [sum(reference.simulate_blocks(**model, **plan, policy=name, rng=i).spent[:2]) for i in range(700)]
        )

    assert same_law(runs.matched_by_class[:, 0], plain(policy))
    if policy == POLICY:
        assert not same_law(runs.matched_by_class[:, 0], plain("balance"))


@pytest.mark.parametrize("policy", [POLICY, "highest-value", "msvv", "pacing"])
def test_a_game_is_replayed_by_match(policy):
    game = rm.adversary.frequent_refills(policy, period=5, horizon=600)
    assert rm.match(game.instance(), policy, ties="first").size == game.matched
