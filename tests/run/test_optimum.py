import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import LinearConstraint, milp
from scipy.sparse.csgraph import maximum_bipartite_matching

import refillmatch as rm
from refillmatch import reference
from support import EXPECTED, budgets_of, build, cases, instance_of, public


def proven(instance):
    best = rm.optimum(instance)
    assert np.array_equal(rm.verify_optimum(instance, best.assignment, best.cut).final_budgets, best.final_budgets)
    return best.size


def integer_program(case):
    """The raw dynamics: a 0/1 variable per edge, and a budget per node and arrival."""
    n, rows = case["n"], [sorted(set(row)) for row in case["neighbors"]]
    edges = [(t, u) for t, row in enumerate(rows) for u in row]
    if not edges:
        return 0
    times = case["times"] or range(len(rows))

    def received(u, time):
        every, offset = case["every"][u], case["offset"][u]
        periods = (time - offset) // every - (times[0] - offset) // every if every else 0
        return periods * case["amount"][u] + sum(amount for s, v, amount in case["refills"] if v == u and s <= time)

    def spend(t, u):
        return np.array([edge == (t, u) for edge in edges] + [0] * (n * len(rows)), float)

    budget = np.eye(len(edges) + n * len(rows))[len(edges) :].reshape(len(rows), n, -1)
    limits = [(sum(spend(t, u) for u in range(n)), 1) for t in range(len(rows))]
    for t, time in enumerate(times):
        for u in range(n):
            limits.append((spend(t, u) - budget[t, u], 0))
            if t:
                limits.append(
                    (
                        budget[t, u] - budget[t - 1, u] + spend(t - 1, u),
                        received(u, time) - received(u, times[t - 1]),
                    )
                )
            else:
                limits.append((budget[t, u], case["initial"][u] + received(u, time)))
            if case["cap"][u] is not None:
                limits.append((budget[t, u], case["cap"][u]))
    matrix, bounds = zip(*limits, strict=True)
    gain = sum(spend(*edge) for edge in edges)
    return round(-milp(-gain, constraints=LinearConstraint(np.array(matrix), ub=bounds), integrality=1).fun)


@pytest.mark.parametrize("case", EXPECTED["instances"])
def test_known_optima(case):
    assert proven(instance_of(case)) == case["optimum"]


@given(cases())
def test_equals_an_integer_program(case):
    assert proven(build(case)) == integer_program(case)


@given(cases(most=12), st.integers(0, 9))
def test_merging_equal_arrivals_changes_neither_the_size_nor_the_cut(case, seed):
    """Each arrival becomes a crowd at its time. Many schedules, even of no units, prevent merging."""
    rng, n, rows = np.random.default_rng(seed), case["n"], case["neighbors"]
    times = np.repeat(case["times"] or range(len(rows)), sizes := rng.integers(60, 99, len(rows)))
    crowds = [rows[max(i - rng.integers(2), 0)] for i in np.repeat(range(len(rows)), sizes)]

    def larger(values):
        return [None if value is None else 23 * value for value in values]

    case |= {name: larger(case[name]) for name in ("initial", "cap", "amount")} | {"neighbors": crowds, "times": times}
    case["refills"] = [(time, node, 31 * amount) for time, node, amount in case["refills"]]
    merged, funds = build(case), budgets_of(case)
    idle = [rm.Periodic(every, 0) for every in range(100, 170)]
    apart = rm.Instance(crowds, n, times, **funds | {"refills": funds["refills"] + idle})
    assert proven(merged) == proven(apart)
    assert np.array_equal(rm.optimum(merged).cut, rm.optimum(apart).cut)


@given(cases(), st.data())
def test_the_checker_accepts_only_true_proofs(case, data):
    """The capacity of any cut, worked out here with the reference, bounds the optimum."""
    instance, best = build(case), rm.optimum(build(case))
    cut = data.draw(st.lists(st.booleans(), min_size=instance.horizon, max_size=instance.horizon))
    capacity = cut.count(False)
    for u in range(case["n"]):
        alone = [[u] * (inside and u in row) for row, inside in zip(case["neighbors"], cut, strict=True)]
        capacity += reference.match(**{**case, "neighbors": alone}).size
    assert capacity >= best.size
    if capacity == best.size:
        assert rm.verify_optimum(instance, best.assignment, cut).size == best.size
    else:
        with pytest.raises(ValueError, match=f"more than {capacity}$"):
            rm.verify_optimum(instance, best.assignment, cut)


def test_the_checker_refuses_a_smaller_or_illegal_assignment():
    instance = rm.Instance([[0, 1], [0]])
    cut = rm.optimum(instance).cut
    for assignment, sides, text in [
        ([0, -1], cut, "size 1"),
        ([0, 0], cut, "no budget"),
        ([1, 0], [True], "cut has 1 entries"),
        ([1, 0], [0, 2], r"cut\[1\]"),
    ]:
        with pytest.raises(ValueError, match=text):
            rm.verify_optimum(instance, assignment, sides)


@pytest.mark.parametrize("seed", range(60))
def test_random_models_of_middle_size(seed):
    rng = np.random.default_rng(seed)
    n, cap = int(10 ** rng.uniform(1, 3.5)), int(rng.choice([1, 2, 5, 1000]))
    model = rm.ErdosRenyi(n, int(n * 10 ** rng.uniform(0, 1.5)), rng.uniform(0.5, 5), rng.uniform(0, 1.3), cap)
    instance = model.sample(seed)
    assert proven(instance) >= rm.match(instance, "balance").size
    plain = rm.Instance(matrix := instance.to_scipy()[:n], initial=(funded := rng.random(n) < 0.9).astype(int))
    assert proven(plain) == (maximum_bipartite_matching(matrix[:, funded]) >= 0).sum()


@pytest.mark.filterwarnings("ignore:.*no size line")
@pytest.mark.parametrize(
    ("name", "mirror", "size"),
    [
        ("socfb-Caltech36.txt", None, 659),
        ("socfb-Caltech36.txt", True, 767),
        ("socfb-Caltech36.mtx", None, 767),
        ("socfb-Caltech36.mtx", False, 659),
        ("bio-CE-GN.txt", None, 1530),
        ("econ-beause.txt", None, 459),
        ("out.unicodelang", None, 188),
        ("nist_ex1_more_freeformat.mtx", None, 5),
    ],
)
def test_public_graphs(name, mirror, size):
    assert proven(rm.read_graph(public(name), mirror=mirror)) == size


# A refill after the end changes nothing, but sends a plain graph to the general solver.
either_solver = pytest.mark.parametrize("refills", [None, rm.Periodic(10**9)], ids=["plain", "refills"])


@either_solver
def test_a_ladder_with_a_dead_end(refills):
    levels = 10**4
    rows = [list(range(u - u % 2, min(u - u % 2 + 4, 2 * levels))) for u in range(2 * levels)]
    assert proven(rm.Instance([*rows, *[[0, 1]] * 100], refills=refills)) == 2 * levels


@either_solver
@pytest.mark.parametrize("n", [50_000, 10**6])
@pytest.mark.parametrize("flip", [False, True])
def test_one_long_augmenting_path(n, flip, refills):
    """In one of these orders, a greedy start must be undone from end to end."""
    arrivals = np.concatenate([np.arange(n - 1), np.arange(n - 1), [n - 1]])
    nodes = np.concatenate([np.arange(n - 1), np.arange(1, n), [0]])
    backwards = np.where(arrivals < n - 1, n - 2 - arrivals, arrivals)
    for order in (arrivals, backwards):
        assert proven(rm.Instance.from_edges(order, n - 1 - nodes if flip else nodes, refills=refills)) == n


@either_solver
def test_triangular_graphs(refills):
    upper = np.triu(np.ones((1500, 1500), bool))
    for matrix in (upper, upper[::-1], upper[:, ::-1]):
        assert proven(rm.Instance(matrix, refills=refills)) == 1500


def test_nodes_times_arrivals_above_32_bits():
    n = 200_000
    instance = rm.Instance(sparse.eye_array(n, format="csr")[::-1], initial=0, cap=1, refills=rm.Periodic(n // 2))
    assert proven(instance) == n // 2


@pytest.mark.parametrize("big", [2**31, 2**32, 2**62 - 1])
def test_huge_budgets(big):
    rows = [[0, 1], [0], [1], [1], [0, 2], [2], [2]]
    assert proven(rm.Instance(rows, initial=[big, 1, 0])) == 4
    events = rm.RefillEvents([1, 3, 6], [0, 1, 2], [big, big, big + 1])
    assert proven(rm.Instance(rows, initial=[big, 0, 0], cap=[big + 1, big, None], refills=events)) == 5


@pytest.mark.parametrize("cap", [1, None])
def test_every_node_refilled_at_every_step(cap):
    n, horizon = 10**5, 10**6
    nodes = np.random.default_rng(1).integers(n, size=2 * horizon)
    instance = rm.Instance.from_edges(np.arange(2 * horizon) // 2, nodes, n, None, 0, cap, rm.Periodic(1))
    assert proven(instance) == horizon - 1


def test_budget_carried_along_a_long_chain():
    """Node 0 must save every unit of the first half for the second."""
    half = 200_000
    rows = [[0, 1]] * half + [[0]] * half
    events = rm.RefillEvents(np.arange(half), np.zeros(half, int))
    assert proven(rm.Instance([*rows, *[[1, 2]] * 2 * half], initial=[0, half, 2 * half], refills=events)) == 4 * half
