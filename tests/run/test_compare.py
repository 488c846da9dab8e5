import numpy as np
import pytest
from scipy import stats

import refillmatch as rm
from support import ALARM, fits, public

MODEL = rm.ErdosRenyi(30, 200, 2, 0.5, 3)
GRAPH = rm.Instance([[0, 1], [0], [1, 2], []], labels=["a", "b", "c"])


@pytest.mark.parametrize("source", [MODEL, rm.IidArrivals(GRAPH, 9)], ids=["model", "rows"])
def test_policies_and_the_optimum_share_each_draw(source):
    table = rm.compare(source, ["greedy", "balance"], replicates=20, ties="first", rng=3)
    for i in range(20):
        instance = source.sample(3, replicate=i)
        assert table.optimum[i] == rm.optimum(instance).size
        assert table["balance"].matched[i] == rm.match(instance, "balance", ties="first").size
    assert table["greedy"].ratio == pytest.approx(table["greedy"].matched.sum() / table.optimum.sum())


def test_a_score_does_not_depend_on_threads_batch_or_company():
    table = rm.compare(MODEL, rm.POLICIES, replicates=12, rng=1, threads=1)
    assert table == rm.compare(MODEL, rm.POLICIES, replicates=12, rng=1, threads=7)
    alone = rm.compare(MODEL, "ranking", replicates=2, first_replicate=10, rng=1)
    assert np.array_equal(alone["ranking"].matched, table["ranking"].matched[10:])
    assert table.to_dict()["policy"] == list(rm.POLICIES) == list(table)


def test_a_fixed_instance_and_named_policies():
    policies = {"coin": "greedy", "last": lambda nodes, *_: nodes[-1], "fixed": rm.Priority([2, 1, 0])}
    table = rm.compare(GRAPH, policies, replicates=4000, rng=1)
    assert set(table.optimum) == {3}
    assert (table["last"].ratio, table["fixed"].ratio, table["last"].interval()) == (1, 2 / 3, (1, 1))
    assert fits(table["coin"].matched - 2, [1, 1])
    assert rm.compare(rm.Instance([[]]))["greedy"].ratio == 1


def test_rows_are_drawn_uniformly():
    drawn = rm.IidArrivals(rm.Instance([[0], [1], [1], [2]]), 20_000).sample(1).indices
    assert fits(drawn, [1, 2, 1])
    assert not fits(drawn, [1, 1, 1])
    assert rm.IidArrivals(GRAPH).sample(1).labels == GRAPH.labels


def test_the_interval_covers():
    """600 intervals of 30 draws each, around the ratio of all 18,000. False alarms: `ALARM`."""
    whole = rm.compare(MODEL, "greedy", replicates=18_000, rng=1)["greedy"]
    parts = zip(whole.matched.reshape(-1, 30), whole.optimum.reshape(-1, 30), strict=True)
    scores = [rm.PolicyScore("greedy", *part) for part in parts]

    def covers(intervals):
        hits = sum(low <= whole.ratio <= high for low, high in intervals)
        return stats.binomtest(int(hits), len(scores), 0.9).pvalue > ALARM

    assert covers(score.interval(0.9) for score in scores)
    unpaired = (stats.t.interval(0.9, 29, s.ratio, s.stderr / s.optimum.mean()) for s in scores)
    assert not covers(unpaired)


@pytest.mark.filterwarnings("ignore:.*no size line")
@pytest.mark.parametrize(
    ("name", "ratios"),
    [
        ("socfb-Caltech36.txt", [0.859, 0.879, 0.722]),
        ("bio-CE-GN.txt", [0.934, 0.948, 0.950]),
        ("econ-beause.txt", [0.936, 0.952, 0.910]),
    ],
)
def test_published_ratios(name, ratios):
    """The first two are the Online Stochastic Matching Library's. Our standard errors are under 0.0004."""
    source = rm.IidArrivals(rm.read_graph(public(name)))
    table = rm.compare(source, ["ranking", "min-degree", "greedy"], replicates=1500, ties="first", rng=1)
    assert table.to_dict()["ratio"] == pytest.approx(ratios, abs=0.003)


@pytest.mark.parametrize(
    ("call", "text"),
    [
        (lambda: rm.compare([[0]]), "source must be"),
        (lambda: rm.compare(MODEL, []), "policies is empty"),
        (lambda: rm.compare(MODEL, ["greedy", "greedy"]), "two named 'greedy'"),
        (lambda: rm.compare(GRAPH, "relative-balance"), "needs a cap"),
        (lambda: rm.compare(rm.ErdosRenyi(1e12, 1e13, 2, 0.5, 3)), "memory"),
        (lambda: rm.IidArrivals(rm.Instance([]), 3), "no rows"),
        (
            lambda: rm.IidArrivals(rm.Instance([[0]], times=[5], refills=rm.Periodic(1)), 3),
            "horizon must be 1",
        ),
    ],
)
def test_bad_input(call, text):
    with pytest.raises((TypeError, ValueError, MemoryError), match=text):
        call()


def test_the_command(cli, tmp_path):
    shown = cli("compare", "--n", 30, "--horizon", 200, "--replicates", 9, "--seed", 4, "--json").json
    table = rm.compare(MODEL, replicates=9, rng=4)
    assert shown["policies"]["balance"]["ratio"] == table["balance"].ratio
    assert shown["optimum"] == table.optimum.mean()
    (path := tmp_path / "graph.txt").write_text("1 1\n1 2\n2 1\n")
    assert cli("compare", path, "--ties", "first", "--json").json["policies"]["greedy"]["ratio"] == 0.5
    assert "Ratio" in cli("compare", path, "--iid").out
    assert "--degree" in cli("compare", path, "--degree", 3, status=2).err


def triangle(rng):
    """Arrival 0 sees two nodes, and arrival 1 one of them at random: any policy serves both half of the time."""
    return rm.Instance([[0, 1], [rng.integers(2)]], 2)


def test_a_function_as_the_source():
    seen = []
    table = rm.compare(triangle, replicates=400, rng=1, ties="first", progress=lambda *call: seen.append(call))
    low, high = table["greedy"].interval(0.999999)
    assert low < 0.75 < high < low + 0.15
    assert (table.optimum.tolist(), seen[0], seen[-1]) == ([2] * 400, (1, 400), (400, 400))
    assert np.array_equal(table["greedy"].matched, table["balance"].matched)
    later = rm.compare(triangle, [lambda nodes, *_: nodes[0]], replicates=50, first_replicate=350, rng=1)
    assert np.array_equal(later["<lambda>"].matched, table["greedy"].matched[350:])
    with pytest.raises(TypeError, match="source must return an Instance"):
        rm.compare(lambda rng: [[0]])
    with pytest.raises(ZeroDivisionError):
        rm.compare(lambda rng: 1 / 0)
