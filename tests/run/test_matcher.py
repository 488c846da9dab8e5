import datetime as dt
import pickle
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import refillmatch as rm
from support import budgets_of, build, cases

NOON = dt.datetime(2026, 6, 1, 12)


def poorest(nodes, budgets, time):
    return nodes[budgets.index(min(budgets))]


def copy(matcher):
    return pickle.loads(pickle.dumps(matcher))


@settings(max_examples=2 * settings().max_examples)
@given(
    cases(capped=True) | cases(capped=True, priced=True),
    st.sampled_from([*rm.POLICIES, poorest, "priority"]),
    st.sampled_from(["first", "random"]),
    st.data(),
)
def test_equals_match_one_by_one_in_batches_and_through_pickles(case, policy, ties, data):
    policy = rm.Priority(np.arange(case["n"]) // 2) if policy == "priority" else policy
    if policy == "unit-ranking":
        case.pop("costs", None)
    result = rm.match(build(case), policy, ties=ties, rng=9)
    rows, times, choices = case["neighbors"], case["times"], []
    matcher = rm.Matcher(case["n"], policy, **budgets_of(case), ties=ties, rng=9, end=(times or [len(rows)])[-1])

    def terms(which):
        return {name: case[name][which] for name in ("costs", "values") if name in case}

    while (done := len(choices)) < len(rows):
        batch = slice(done, done + data.draw(st.integers(0, 4)))
        if rows[batch]:
            choices += matcher.match_many(rows[batch], times and times[batch], **terms(batch)).tolist()
        else:
            choice = matcher.match(rows[done], times and times[done], **terms(done))
            choices.append(-1 if choice is None else choice)
        if data.draw(st.booleans()):
            matcher = copy(matcher)
    assert choices == result.assignment.tolist()
    assert (matcher.size, matcher.value, matcher.arrivals) == (result.size, result.value, len(rows))
    if rows:
        assert np.array_equal(matcher.budgets, result.final_budgets)
        for name in ("spent", "refills", "overflow"):
            assert np.array_equal(getattr(matcher, name), getattr(result, name))


def test_any_form_of_neighbors_and_time():
    matcher = rm.Matcher(3, initial=9, ties="first")
    forms = [(2, 1), {2, 1}, range(1, 3), np.array([2, 1], "u1"), [2.0, np.int8(1)], iter([2, 1])]
    times = [1, np.int32(2), 2.5, np.float32(3), 2**62, 2**62 + 1]
    assert [matcher.match(*call) for call in zip(forms, times, strict=True)] == [1] * 6
    with pytest.raises(ValueError, match="backwards"):
        matcher.match([], 2.0**62)


def test_top_ups_and_advancing():
    matcher = rm.Matcher(2, initial=0, cap=[3, None], refills=rm.Periodic(10))
    assert (matcher.top_up(0, 5), matcher.match([0, 1], 100)) == (3, 0)
    matcher.advance(135)
    assert (matcher.budget(0), matcher.budgets.tolist(), matcher.overflow.tolist()) == (3, [3, 3], [4, 0])


@pytest.mark.parametrize("policy", [*rm.POLICIES, rm.Priority([0])], ids=str)
def test_a_new_node_earns_from_when_it_joins(policy):
    matcher = rm.Matcher(1, policy, initial=0, cap=50, refills=rm.Periodic("daily", 2), rng=1)
    score = {"score": 1} if isinstance(policy, rm.Priority) else {}
    matcher.match([0], NOON)
    matcher.advance(NOON + dt.timedelta(3))
    assert matcher.add_node(**score) == 1
    assert matcher.add_node(initial=1, cap=4, refills=[rm.Periodic("6h"), rm.Periodic("weekly")], **score) == 2
    matcher = copy(matcher)
    assert matcher.add_node(initial=5, refills=None, **score) == 3
    assert matcher.match([1, 2], NOON + dt.timedelta(3)) == 2
    matcher.advance(NOON + dt.timedelta(7))
    assert (matcher.budgets.tolist(), matcher.refills.tolist()) == ([14, 8, 4, 5], [14, 8, 17, 0])


def test_a_matcher_may_start_with_no_nodes():
    matcher = rm.Matcher(0, rm.Priority([]))
    assert [matcher.add_node(score=score, refills=rm.Periodic(2)) for score in (1, 3, 2)] == [0, 1, 2]
    assert [matcher.match([0, 1, 2]) for _ in range(4)] == [1, 2, 1, 2]


def moody(nodes, budgets, time):
    return 1 / 0 if time == 77 else 99 if time == 88 else nodes[0]


@pytest.mark.parametrize(
    ("call", "text"),
    [
        (lambda m: m.match([0], 4), "4 is before 5"),
        (lambda m: m.match([0, 3], 50), "no node 3"),
        (lambda m: m.match([0, -1], 50), r"neighbors\[1\]"),
        (lambda m: m.match([2**32], 50), r"neighbors\[0\]"),
        (lambda m: m.match([True], 50), r"neighbors\[0\]"),
        (lambda m: m.match(0, 50), "neighbors must be a sequence"),
        (lambda m: m.match([0]), "time must be a number"),
        (lambda m: m.match([0], NOON), "time must be a number"),
        (lambda m: m.match([0], float("nan")), "time must be finite"),
        (lambda m: m.match([0], 10**30), "time"),
        (lambda m: m.match([0], "now"), "time"),
        (lambda m: m.match([0], 77), "division"),
        (lambda m: m.match([0], 88), "returned 99"),
        (lambda m: m.match_many([[0], [1]], [60, 77]), "division"),
        (lambda m: m.match_many([[0], [1]], [60, 59]), "backwards"),
        (lambda m: m.match_many([[0], [3]], [60, 61]), "arrival 1 has node 3"),
        (lambda m: m.match_many([[0], [1]], [60]), "times has 1"),
        (lambda m: m.advance(1), "backwards"),
        (lambda m: m.top_up(3), "no node 3"),
        (lambda m: m.top_up(0, -1), "amount"),
        (lambda m: m.top_up(0, 2**63 - 1), "past 2"),
        (lambda m: m.add_node(), "needs initial"),
        (lambda m: m.add_node(initial=9), "at most cap"),
        (lambda m: m.add_node(initial=1, score=3), "score"),
        (lambda m: m.add_node(initial=1, refills=rm.Periodic("daily")), "refills mix"),
    ],
)
def test_a_rejected_call_changes_nothing(call, text):
    refills = [rm.Periodic(3), rm.RefillEvents([20], [1])]
    matcher = rm.Matcher(3, moody, initial=[1, 2, 3], cap=4, refills=refills)
    matcher.match([0], 5)
    before = pickle.dumps(matcher)
    with pytest.raises((TypeError, ValueError, ZeroDivisionError), match=text):
        call(matcher)
    assert pickle.dumps(matcher) == before


def test_a_rejected_first_call_does_not_start_the_clock():
    matcher = rm.Matcher(1, initial=0, refills=rm.Periodic("daily"))
    for neighbors, moment in [([5], NOON + dt.timedelta(900)), ([0], 3)]:
        with pytest.raises(ValueError, match=r"no node|must be a datetime"):
            matcher.match(neighbors, moment)
    assert [matcher.match([0], NOON + dt.timedelta(days)) for days in (0, 1)] == [None, 0]


def sleepy(nodes, budgets, _):
    time.sleep(0)
    return nodes[0]


@pytest.mark.parametrize("policy", ["balance", sleepy])
def test_threads_never_overspend(policy):
    matcher, usual = rm.Matcher(4, policy, initial=500), sys.getswitchinterval()

    def work(i):
        if i % 2:
            return [node for _ in range(20) for node in matcher.match_many([[0, 1, 2, 3]] * 20) if node >= 0]
        return [node for _ in range(400) if (node := matcher.match([0, 1, 2, 3])) is not None]

    sys.setswitchinterval(1e-6)
    try:
        with ThreadPoolExecutor(8) as pool:
            taken = np.concatenate(list(pool.map(work, range(8)))).astype(int)
    finally:
        sys.setswitchinterval(usual)
    assert np.bincount(taken).tolist() == matcher.spent.tolist() == [500] * 4


def test_a_policy_that_calls_its_matcher_gets_an_error():
    matcher = rm.Matcher(1, lambda *_: matcher.budget(0))
    with pytest.raises(RuntimeError, match="cannot use the matcher"):
        matcher.match([0])
    assert matcher.budgets.tolist() == [1]
