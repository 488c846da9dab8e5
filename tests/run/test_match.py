"""Policies on stored instances. Each statistical check has the false-alarm rate `ALARM`."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import refillmatch as rm
from refillmatch import reference
from support import EXPECTED, build, cases, fits, instance_of, same_law


def assert_same(result, plain):
    for field in ("assignment", "spent", "overflow", "final_budgets"):
        assert getattr(result, field).tolist() == getattr(plain, field), field
    assert (result.size, result.value) == (plain.size, plain.value)


@pytest.mark.parametrize("policy", ["greedy", "balance"])
@pytest.mark.parametrize("case", EXPECTED["instances"])
def test_known_assignments(case, policy):
    assert rm.match(instance_of(case), policy, ties="first").assignment.tolist() == case[f"{policy}_first"]
    refills = zip(case["refill_times"], case["refill_nodes"], case["refill_amounts"], strict=True)
    budgets = {"initial": case["initial"], "cap": case["cap"], "refills": refills}
    plain = reference.match(case["neighbors"], case["n"], policy, ties="first", **budgets)
    assert plain.assignment == case[f"{policy}_first"]


@pytest.mark.parametrize(
    "policy", ["greedy", "balance", "min-degree", "earliest-overflow", "highest-value", "msvv", "pacing"]
)
@given(cases() | cases(priced=True))
def test_equals_the_reference(policy, case):
    assert_same(rm.match(build(case), policy, ties="first"), reference.match(**case, policy=policy, ties="first"))


@pytest.mark.parametrize("seed", range(40))
def test_long_periods_equal_the_reference(seed):
    """With many arrivals in a period, all nodes are refilled at once and then left alone."""
    rng = np.random.default_rng(seed)
    n, horizon = int(rng.choice([2, 6, 40])), 700
    gaps = rng.choice([0, 0.25, 1, 150], horizon, p=[0.3, 0.3, 0.395, 0.005])
    periods = [100, 64, None, 62.5, 33, 250, 96][: rng.integers(1, 8)]
    case = {
        "neighbors": rng.integers(n, size=(horizon, 3)).tolist(),
        "n": n,
        "times": (np.cumsum(gaps) - 200).tolist() if seed % 2 else None,
        "initial": [2] * n,
        "cap": rng.integers(2, 300 // n, n).tolist(),
        "refills": [(int(time), int(time) % n, 2) for time in rng.integers(500, size=8)],
        "every": [periods[node % len(periods)] for node in range(n)],
        "amount": rng.integers(200 // n, size=n).tolist(),
    }
    for policy in ("balance", "earliest-overflow", "pacing"):
        assert_same(rm.match(build(case), policy, ties="first"), reference.match(**case, policy=policy, ties="first"))


@given(
    cases(capped=True) | cases(capped=True, priced=True),
    st.lists(st.sampled_from([-1.5, 0, 2, np.inf]), min_size=6, max_size=6),
)
def test_relative_balance_and_priority_equal_the_reference(case, scores):
    scores = scores[: case["n"]]
    for ours, theirs in [("relative-balance",) * 2, (rm.Priority(scores), scores)]:
        assert_same(rm.match(build(case), ours, ties="first"), reference.match(**case, policy=theirs, ties="first"))


@given(cases() | cases(priced=True))
def test_a_function_can_play_balance(case):
    result = rm.match(build(case), lambda nodes, budgets, time: nodes[budgets.index(max(budgets))])
    assert_same(result, reference.match(**case, policy="balance", ties="first"))


@given(cases(capped=True), st.sampled_from(rm.POLICIES))
def test_every_policy_is_legal_and_conserves_budget(case, policy):
    instance = build(case)
    result = rm.match(instance, policy, rng=1)
    assert np.array_equal(instance.initial + result.refills, result.spent + result.overflow + result.final_budgets)
    assert np.array_equal(np.bincount(result.assignment + 1, minlength=instance.n + 1)[1:], result.spent)
    assert np.array_equal(rm.verify(instance, result.assignment).final_budgets, result.final_budgets)
    assert result == rm.match(instance, policy, rng=result.seed)


@pytest.mark.parametrize(
    "policy", ["greedy", "balance", "relative-balance", "min-degree", "earliest-overflow", "msvv", rm.Priority([1] * 4)]
)
def test_random_ties_are_uniform_even_with_repeats(policy):
    instance = rm.Instance([[3, 0, 0, 0, 0, 0, 2]] * 30_000, initial=1, cap=1, refills=rm.Periodic(1))
    choices = rm.match(instance, policy, rng=1).assignment
    assert fits(choices, [1, 0, 1, 1])
    assert not fits(choices, [5, 0, 1, 1])
    assert not fits(rm.match(instance, policy, ties="first").assignment, [1, 0, 1, 1])


def test_ranking_draws_one_uniform_order():
    instance = rm.Instance([[0, 1, 2, 3]] * 4)
    orders = [tuple(rm.match(instance, "ranking", rng=seed).assignment) for seed in range(6000)]
    assert fits(np.unique(orders, axis=0, return_inverse=True)[1].ravel(), [1] * 24)
    assert len(set(rm.match(rm.Instance([[0, 1, 2]] * 50, initial=50), "ranking", rng=1).assignment)) == 1


def test_unit_ranking_has_the_law_of_the_reference():
    case = {"neighbors": [[0], [0], [0, 1], [0, 1], [0, 1], [0, 1]], "n": 2, "initial": [4, 1], "cap": [4, 2]}
    instance = rm.Instance(**case, refills=rm.Periodic(3, 2))

    def codes(play):
        return np.array([np.dot(play(seed).assignment, 2 ** np.arange(6)) for seed in range(5000)])

    plain = codes(lambda seed: reference.match(**case, every=3, amount=2, policy="unit-ranking", rng=seed))
    assert same_law(codes(lambda seed: rm.match(instance, "unit-ranking", rng=seed)), plain)
    assert not same_law(codes(lambda seed: rm.match(instance, "greedy", rng=seed)), plain)


def test_huge_budgets_are_exact():
    big = 2**62
    instance = rm.Instance([[0, 1]] * 3, initial=[big - 1, big], cap=[big, big + 1])
    assert rm.match(instance, "balance", ties="first").assignment.tolist() == [1, 0, 1]
    assert rm.match(instance, "relative-balance", ties="first").assignment.tolist() == [1, 0, 1]
    assert rm.match(instance, "unit-ranking").final_budgets.tolist() in [[big - 1 - k, big - 3 + k] for k in range(4)]
    assert rm.match(instance, rm.Priority([big, big + 1])).spent.tolist() == [0, 3]
    assert rm.match(instance, rm.Priority([2**70 + 1, 2.0**70])).spent.tolist() == [3, 0]


def test_periodic_refills_cost_nothing_per_period():
    instance = rm.Instance([[0], [0]], n=10**5, times=[0, 10**13], cap=2, refills=rm.Periodic(1, 3))
    result = rm.match(instance)
    assert result.overflow[:2].tolist() == [3 * 10**13 - 2, 3 * 10**13 - 1]


def test_the_clock():
    def served(times, every):
        instance = rm.Instance([[0]] * len(times), times=times, initial=0, refills=rm.Periodic(every))
        return (rm.match(instance).assignment == 0).tolist()

    assert served([1000, 1009, 1010, 1010], 10) == [False, False, True, False]
    assert served([2**60 - 2, 2**60 - 1, 2**60], 2) == [False, False, True]
    assert served([0.2, 0.29, 0.3, 0.39], 0.1) == [False, False, True, False]
    assert served([-(2**63) + 1, 2**63 - 1], 4) == [False, True]


def test_a_function_sees_candidates_and_may_decline():
    calls = []
    instance = rm.Instance([[2, 0, 1], [1], [2]], times=[0.5, 1, 7], initial=[2, 0, 5])
    assert rm.match(instance, lambda *arguments: calls.append(arguments)).size == 0
    assert calls == [([0, 2], [2, 5], 0.5), ([2], [5], 7)]


@pytest.mark.parametrize(
    ("policy", "error", "text"),
    [
        (lambda *_: 1, ValueError, "returned 1 at time 0, which is not a neighbor with budget"),
        (lambda *_: -1, ValueError, "returned -1"),
        (lambda *_: 2**32, ValueError, "returned 4294967296"),
        (lambda *_: "0", TypeError, "must return a node or None"),
        (lambda *_: 1 / 0, ZeroDivisionError, "division"),
    ],
)
def test_a_faulty_function(policy, error, text):
    with pytest.raises(error, match=text):
        rm.match(rm.Instance([[0, 1]], initial=[1, 0]), policy)


@pytest.mark.parametrize(
    ("assignment", "text"),
    [
        ([0, 0, 0], "arrival 1 .* no budget"),
        ([1, 0, 0], "arrival 0 .* not its neighbor"),
        ([-1, -2, 0], "arrival 1 .* node -2"),
        ([-1, 2**32, 0], "arrival 1 .* not its neighbor"),
        ([0], "1 entries, but there are 3 arrivals"),
    ],
)
def test_verify_names_the_first_illegal_step(assignment, text):
    with pytest.raises(ValueError, match=text):
        rm.verify(rm.Instance([[0], [0, 1], [0]]), assignment)
