"""Periodic refills that are shifted."""

import datetime as dt
import pickle

import numpy as np
import pytest

import refillmatch as rm
from refillmatch import reference
from support import same_law


def refilled(times, *periodic, **zone):
    """The times at which a node has just been refilled, by replay, by the optimum and live."""
    funds = {"initial": 0, "cap": 1, "refills": rm.Periodic(periodic[0], 1, *periodic[1:]), **zone}
    instance, live = rm.Instance([[0]] * len(times), times=times, **funds), rm.Matcher(1, **funds)
    result = rm.match(instance)
    assert rm.verify(instance, result.assignment).size == rm.optimum(instance).size
    first = live.match_many([[0]] * 2, times[:2]).tolist()
    rest = pickle.loads(pickle.dumps(live)).match_many([[0]] * (len(times) - 2), times[2:]).tolist()
    assert first + rest == result.assignment.tolist()
    return [time for time, node in zip(times, result.assignment, strict=True) if node == 0]


def test_numbers():
    assert refilled(range(-9, 9), 5, 2) == refilled(range(-9, 9), 5, -13) == [-8, -3, 2, 7]
    assert refilled(range(5), 2, 0.5) == [1, 3]
    assert refilled([0, 0.29, 0.3, 1.29, 1.3, 2.29, 2.3], 1, 0.3) == [0.3, 1.3, 2.3]
    assert refilled([0.2, 0.34, 0.35, 0.44, 0.45], 0.1, 100.05) == [0.34, 0.35, 0.45]
    assert refilled(np.float32([0, 0.6, 0.7, 0.8]), 1, 0.7) == [np.float32(0.7)]
    assert refilled([2**49 + i for i in range(5)], 4, 2.001) == [2**49 + 3]
    assert refilled([-(2**63) + 1, 0, 2**63 - 1], 2**62, 2**62 - 1) == [0, 2**63 - 1]


@pytest.mark.parametrize(
    ("every", "offset", "starts"),
    [
        ("daily", "06:00", lambda t: t.hour == 6),
        ("daily", dt.timedelta(hours=-1), lambda t: t.hour == 23),
        ("daily", "-25h", lambda t: t.hour == 23),
        ("6h", np.timedelta64(4, "h"), lambda t: t.hour % 6 == 4),
        ("weekly", "6d", lambda t: (t.weekday(), t.hour) == (6, 0)),
        ("monthly", "14d", lambda t: (t.day, t.hour) == (15, 0)),
        ("monthly", "-1d", lambda t: ((t + dt.timedelta(1)).day, t.hour) == (1, 0)),
        ("yearly", "3mo 5d", lambda t: (t.month, t.day, t.hour) == (4, 6, 0)),
        ("daily", "0s", lambda t: t.hour == 0),
    ],
)
def test_calendars_follow_the_local_clock(every, offset, starts):
    walls = [dt.datetime(2026, 2, 25) + dt.timedelta(hours=hour) for hour in range(24 * 55) if hour % 24 != 2]
    assert refilled(walls, every, offset, timezone="Europe/Paris") == [wall for wall in walls[1:] if starts(wall)]


def test_a_skipped_boundary_falls_at_the_jump():
    walls = [dt.datetime(2026, 3, 29, hour) for hour in (0, 1, 3, 4)]
    assert refilled(walls, "daily", "02:30", timezone="Europe/Paris") == [walls[2]]


def test_a_new_node_has_its_own_offset():
    matcher = rm.Matcher(2, initial=0, refills=rm.Periodic(10, 1, [0, 5]))
    with pytest.raises(TypeError, match="add_node needs refills"):
        matcher.add_node()
    matcher.add_node(refills=rm.Periodic(10, 1, 8))
    matcher.match([], 0)
    matcher.advance(17)
    assert matcher.budgets.tolist() == [1, 2, 1]


@pytest.mark.parametrize(
    ("arguments", "text"),
    [
        (("daily", 1, 5), "offset must be a length of time"),
        ((5, 1, "20s"), "offset must be a number"),
        (("daily", 1, ["6h", "1mo"]), r"offset\[1\] has months"),
        (("daily", 1, "soon"), "offset is 'soon'"),
        ((5, 1, [0, np.nan]), r"offset\[1\] must be a finite"),
        (([5, 5], 1, [0, 1, 2]), "offset has 3 values, but every has 2"),
    ],
)
def test_a_bad_offset_is_named(arguments, text):
    with pytest.raises(ValueError, match=text):
        rm.Periodic(*arguments)


def test_models_follow(tmp_path):
    """The statistical checks have the false-alarm rate `ALARM`."""
    early, usual = (rm.ErdosRenyi(8, 20, 2, 0, 1, 0, rm.Periodic(12, 1, offset)) for offset in (3, 0))
    plan = {"cap": 1, "initial": 0, "every": 12, "offset": 3}
    plain = np.array([reference.simulate_blocks([8], 20, [[2]], **plan, rng=i).size for i in range(600)])
    for engine in ("nodes", "counts", "leap"):
        assert same_law(rm.simulate(early, replicates=600, rng=1, engine=engine).matched, plain)
    assert same_law(rm.compare(early, "greedy", replicates=600, rng=1)["greedy"].matched, plain)
    assert not same_law(rm.simulate(usual, replicates=600, rng=1).matched, plain)
    assert pickle.loads(pickle.dumps(drawn := early.sample(1))).refills[1].offset == 3 == drawn.refills[1].offset
    large = rm.BlockModel([8], 20, [[2]], cap=1, initial=0, refills=early.refills).scaled(n=10**7)
    assert rm.simulate(large, rng=1, replicates=2).mean == pytest.approx(rm.predict(large).mean, rel=1e-3)
    table = rm.sweep([usual, early], "greedy", replicates=2, rng=1, store=tmp_path)
    assert table.summary()["offset"].tolist() == rm.read_sweep(tmp_path).summary()["offset"].tolist() == [0, 3]
