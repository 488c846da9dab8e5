import itertools

import numpy as np
import pytest

import refillmatch as rm
from refillmatch.adversary import frequent_refills, rare_refills
from support import same_law

UNCAPPED = [name for name in rm.POLICIES if name != "relative-balance"]
GAMES = [
    *((rare_refills, m, t, b) for m, t, b in [(2, 2, 1), (7, 50, 1), (40, 121, 2), (36, 36, 2), (400, 1000, 3)]),
    *((frequent_refills, *sizes) for sizes in itertools.product([2, 3, 7, 30], [82, 500, 1501], [1, 2, 40])),
]


@pytest.mark.parametrize(
    ("period", "horizon", "figures"),
    [
        (5, 2000, (9, 1427, 1837)),
        (10, 20_000, (19, 14_405, 19_097)),
        (20, 100_000, (39, 72_590, 97_629)),
        (50, 200_000, (99, 146_030, 198_081)),
    ],
)
@pytest.mark.parametrize("ties", ["first", "random"])
def test_frequent_refills_figures(period, horizon, figures, ties):
    game = frequent_refills("balance", period=period, horizon=horizon, ties=ties)
    assert (game.n, game.matched, game.optimum) == figures
    assert game.bound == pytest.approx(0.7332199757267620, abs=1e-14)


@pytest.mark.slow
def test_a_billion_steps():
    game = frequent_refills("balance", period=1000, horizon=10**9)
    assert (game.n, game.matched) == (1999, 733_056_821)


@pytest.mark.parametrize(("initial", "matched", "best"), [(1, 1, 2), (2, 10, 18), (3, 111, 192), (4, 1476, 2500)])
def test_rare_refills_figures(initial, matched, best):
    period = 3 * best + 1
    game = rare_refills("balance", period=period, horizon=5 * period + 1, initial=initial)
    assert (game.matched, game.optimum) == (3 * matched + 5, 3 * best + 5)
    assert game.bound == pytest.approx(matched / best)


@pytest.mark.parametrize(("adversary", "period", "horizon", "initial"), GAMES)
def test_the_played_graph(adversary, period, horizon, initial):
    sizes = {"period": period, "horizon": horizon, "initial": initial}
    balance = adversary("balance", **sizes)
    scores = rm.Priority(np.random.default_rng(1).integers(balance.n // 2 + 1, size=balance.n))
    functions = [
        lambda nodes, budgets, time: nodes[np.argmin(budgets)],
        lambda nodes, _, time: nodes[-1] if time % 3 else None,
    ]
    for policy in [*UNCAPPED, scores, *functions]:
        game = adversary(policy, **sizes, rng=1)
        instance = game.instance()
        assert (instance.horizon, rm.optimum(instance).size) == (horizon, game.optimum)
        if policy != "unit-ranking":
            replayed = rm.match(instance, policy, ties="first", rng=1).assignment >= 0
            assert np.array_equal(np.append(0, replayed.cumsum())[game.steps], game.matched_path)
        assert game.matched <= balance.matched + (period**2 if adversary is frequent_refills else 0)


@pytest.mark.parametrize("policy", UNCAPPED)
@pytest.mark.parametrize("ties", ["first", "random"])
def test_no_policy_beats_balance_by_more_than_the_period_squared(policy, ties):
    assert frequent_refills(policy, period=20, horizon=100_000, ties=ties, rng=1).matched <= 72_590 + 20**2


def test_random_ties_equal_a_uniform_function():
    rng = np.random.default_rng(1)

    def sizes(policy, ties):
        games = (frequent_refills(policy, period=4, horizon=80, ties=ties, rng=i) for i in range(1500))
        return np.array([game.matched for game in games])

    uniform = sizes(lambda nodes, *_: nodes[rng.integers(len(nodes))], "first")
    assert same_law(sizes("greedy", "random"), uniform)
    assert not same_law(sizes("ranking", "random"), uniform)


def test_idle_steps_are_skipped_and_a_large_graph_is_refused():
    game = rare_refills(period=10**6, horizon=10**12)
    assert game.matched == 10**6 // 2 + 10**6 - 1
    with pytest.raises(MemoryError, match="too large to store"):
        game.instance()


@pytest.mark.parametrize(
    ("call", "text"),
    [
        (lambda: rare_refills(period=17, horizon=99, initial=2), r"\(initial \+ 1\)\*\*initial <= period"),
        (lambda: rare_refills(period=10, horizon=9), "period <= horizon"),
        (lambda: rare_refills(period=10, horizon=99, initial=10**9), "needs initial"),
        (lambda: rare_refills(period=10, horizon=99, initial=0), "initial must be at least 1"),
        (lambda: rare_refills(period=10**14, horizon=10**15), "memory"),
        (lambda: frequent_refills(period=1, horizon=99), "2 <= period"),
        (lambda: frequent_refills(period=37, horizon=100), r"floor\(horizon / e\) = 36"),
        (lambda: frequent_refills("relative-balance", period=3, horizon=99), "needs a cap"),
    ],
)
def test_conditions_are_stated(call, text):
    with pytest.raises((ValueError, MemoryError), match=text):
        call()


def test_the_command(cli):
    shown = cli("adversary", "frequent-refills", "--period", 5, "--horizon", 2000, "--json").json
    assert (shown["matched"], shown["optimum"], shown["n"]) == (1427, 1837, 9)
    assert "0.5" in cli("adversary", "rare", "--period", 1000, "--horizon", 1000).out
    assert "period" in cli("adversary", "--period", 1, status=2).err
