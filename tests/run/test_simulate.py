"""The engines' law, and what a seed promises. Each statistical check has the false-alarm rate `ALARM`."""

import dataclasses
import functools
import math

import numpy as np
import pytest

import refillmatch as rm
from refillmatch import _core, reference
from refillmatch._problem.models import arguments
from refillmatch._run import engines
from support import EXPECTED, conserved, fits, model_of, same_law, slow

ENGINES = ["nodes", "counts", "leap"]
BOTH = ["greedy", "balance"]
SMALL = rm.ErdosRenyi(n=200, horizon=3000, degree=2, refill_rate=0.5, cap=3)
BLOCKS = [
    rm.ErdosRenyi(2000, 4000, 2, 0.5, 3, 1),
    rm.ErdosRenyi(1000, 10_000, 2, 0.86, 50, 1),
    rm.ErdosRenyi(400, 2000, 5, 0.9, 20, 18),
    rm.ErdosRenyi(1000, 2000, 20, 5, 10, 0),
    rm.ErdosRenyi(3000, 2000, 0.5, 11, 1, 0),
]


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("case", EXPECTED["exact_pmf"], ids=lambda case: f"{case['policy']}-{case['n']}")
def test_law_fits_the_enumeration(case, engine):
    runs = rm.simulate(model_of(case), case["policy"], replicates=200_000, rng=1, engine=engine)
    assert fits(runs.matched, case["pmf"])


@pytest.mark.parametrize("case", EXPECTED["exact_pmf"], ids=lambda case: f"{case['policy']}-{case['n']}")
def test_the_fit_rejects_the_other_policy_and_a_poisson_shortcut(case):
    model, other = model_of(case), {"greedy": "balance", "balance": "greedy"}[case["policy"]]
    assert not fits(rm.simulate(model, other, replicates=200_000, rng=1).matched, case["pmf"])
    poisson = dataclasses.replace(model, degree=-model.n * math.expm1(-model.degree / model.n))
    assert not fits(rm.simulate(poisson, case["policy"], replicates=200_000, rng=1).matched, case["pmf"])


def test_samples_and_the_reference_fit_the_enumeration():
    case = EXPECTED["exact_pmf"][2]
    model = model_of(case)
    sampled = [rm.match(model.sample(1, replicate=i), "balance", rng=i).size for i in range(3000)]
    plain = [reference.simulate(**arguments(model), policy="balance", rng=i).size for i in range(20_000)]
    assert fits(sampled, case["pmf"])
    assert fits(plain, case["pmf"])
    assert not fits(plain, EXPECTED["exact_pmf"][0]["pmf"])


@pytest.mark.parametrize("policy", BOTH)
@pytest.mark.parametrize(
    "model",
    [
        rm.ErdosRenyi(10, 60, 2, 0.9, 12, 2),
        rm.ErdosRenyi(10, 60, 2, 0.9, 13, 2),
        rm.ErdosRenyi(6, 40, 1, 3.9, 4, 0),
        rm.ErdosRenyi(40, 6, 1, 25, 5, 0),
        rm.ErdosRenyi(8, 60, 8, 0.6, 3, 2),
        rm.ErdosRenyi(500, 100, 300, 1, 2, 0),
        rm.ErdosRenyi(30, 5000, 3, 0.7, 2, 1),
    ],
    ids=repr,
)
def test_counts_agrees_with_nodes(model, policy):
    replicates = min(20_000, int(3e7 / (model.horizon * model.degree)))
    a, b = (rm.simulate(model, policy, replicates=replicates, rng=i, engine=e) for i, e in enumerate(ENGINES[:2]))
    assert same_law(a.matched, b.matched)
    assert same_law(a.overflow, b.overflow)
    assert same_law(a.refills, b.refills)
    assert same_law(a.levels[:, 0], b.levels[:, 0])
    assert same_law(a.levels[:, -1], b.levels[:, -1])


@pytest.mark.parametrize("policy", BOTH)
@pytest.mark.parametrize("model", BLOCKS, ids=repr)
@pytest.mark.parametrize("steps", [1e7, slow(3e8)])
def test_blocks_agree_with_nodes(model, policy, steps):
    """Eight checks. They see a degree and a refill rate that are off by 2%."""
    replicates = int(steps / model.horizon / (1 + model.refill_rate + model.degree / 4))
    assert engines.count_method(model, policy) == "blocks"

    def columns(model, engine):
        runs = rm.simulate(model, policy, replicates=replicates, rng=len(engine), engine=engine)
        squares = runs.levels @ np.arange(model.cap + 1) ** 2
        return [runs.matched, runs.overflow, runs.refills, squares, *runs.levels[:, [0, 1, -2, -1]].T]

    nodes = columns(model, "nodes")
    assert all(map(same_law, nodes, columns(model, "counts")))
    wrong = dataclasses.replace(model, degree=0.98 * model.degree, refill_rate=1.02 * model.refill_rate)
    assert not all(map(same_law, nodes, columns(wrong, "counts")))


@pytest.mark.parametrize("policy", ["ranking", "min-degree", "unit-ranking"])
@pytest.mark.parametrize("cap", [4, 5, 8, 16, 17, 40])
def test_a_simulated_policy_has_the_law_of_its_replay(policy, cap):
    """These rules keep a leaner state in a simulation, and its form depends on the cap."""
    model = rm.ErdosRenyi(6, 12 * cap, 3, 0.9, cap, cap - 1)
    plain = np.array([rm.match(model.sample(1, replicate=i), policy, rng=i).final_budgets for i in range(1000)])
    runs, wrong = (rm.simulate(model, name, replicates=4000, rng=2) for name in (policy, "balance"))
    assert same_law(runs.levels @ np.arange(cap + 1), plain.sum(1))
    assert same_law(runs.levels @ np.arange(cap + 1) ** 2, np.square(plain).sum(1))
    assert not same_law(wrong.levels @ np.arange(cap + 1) ** 2, np.square(plain).sum(1))


@pytest.mark.parametrize("policy", [*rm.POLICIES, [2, 0, 2, 1]], ids=str)
@pytest.mark.parametrize(("degree", "runs"), [(1.9, 1500), (3.6, 1000), slow(1.9, 20_000), slow(3.6, 20_000)])
def test_every_policy_has_the_law_of_the_reference(policy, degree, runs):
    model = rm.ErdosRenyi(4, 12, degree, 1.5, 3, 2)
    plain = [reference.simulate(**arguments(model), policy=policy, rng=i) for i in range(runs)]
    ours = policy if isinstance(policy, str) else rm.Priority(policy)
    runs = rm.simulate(model, ours, replicates=40_000, rng=1, engine="nodes")
    overflow = np.array([sum(run.overflow) for run in plain])
    assert same_law(runs.matched, np.array([run.size for run in plain]))
    assert same_law(runs.overflow, overflow)
    squares = np.array([np.square(run.final_budgets).sum() for run in plain])
    assert same_law(runs.levels @ [0, 1, 4, 9], squares)
    like_balance = policy in ("balance", "relative-balance", "earliest-overflow", "msvv", "pacing")
    wrong = rm.simulate(model, "greedy" if like_balance else "balance", replicates=40_000, rng=1)
    assert not same_law(wrong.overflow, overflow)


def test_the_comparison_of_laws_sees_rare_events():
    def events(count):
        return (np.arange(1000) < count).astype(int)

    assert [same_law(events(0), events(count)) for count in (0, 3, 40, 95)] == [True, True, False, False]
    assert not same_law(-events(40), events(0))
    assert not same_law(np.zeros(30), np.ones(30))


def test_nodes_plays_the_sampled_instance():
    policy = rm.Priority(np.random.default_rng(0).permutation(SMALL.n))
    runs = rm.simulate(SMALL, policy, replicates=3, rng=5)
    for i in range(3):
        result = rm.match(SMALL.sample(5, replicate=i), policy)
        assert (result.size, result.overflow.sum()) == (runs.matched[i], runs.overflow[i])
        assert np.array_equal(np.bincount(result.final_budgets, minlength=4), runs.levels[i])


def test_a_function_as_the_policy():
    lowest = rm.simulate(SMALL, lambda nodes, budgets, time: nodes[0], replicates=2, rng=5)
    assert np.array_equal(lowest.levels, rm.simulate(SMALL, rm.Priority(-np.arange(200)), replicates=2, rng=5).levels)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("policy", BOTH)
@pytest.mark.parametrize(
    ("model", "matched", "refills"),
    [
        (rm.ErdosRenyi(5, 100, 0, 0, 3, 1), 0, 0),
        (rm.ErdosRenyi(5, 100, 0, 5, 3, 1), 0, 500),
        (rm.ErdosRenyi(5, 100, 5, 0, 3, 2), 10, 0),
        (rm.ErdosRenyi(5, 100, 5, 5, 1, 0), 99, 500),
        (rm.ErdosRenyi(3, 100, 0, 3, 1, 0), 0, 300),
        (rm.ErdosRenyi(1, 100, 1, 1, 1, 1), 100, 100),
        (rm.ErdosRenyi(5, 0, 2, 1, 3, 1), 0, 0),
        (rm.ErdosRenyi(5, 100, 2, 0, 3, 0), 0, 0),
        (rm.ErdosRenyi(2, 1000, 2, 2, 10**5, 10**5), 1000, 2000),
        (rm.ErdosRenyi(2, 1000, 2, 0, 300, 256), 512, 0),
        (rm.ErdosRenyi(2, 1000, 2, 0, 255, 255), 510, 0),
        (rm.ErdosRenyi(1000, 100, 400, 0, 1, 1), 100, 0),
        (rm.ErdosRenyi(1000, 100, 5e-324, 1e-300, 1, 1), 0, 0),
    ],
    ids=repr,
)
def test_corners_with_a_certain_answer(model, matched, refills, policy, engine):
    runs = rm.simulate(model, policy, replicates=3, rng=0, engine=engine)
    assert runs.matched.tolist() == [matched] * 3
    assert runs.refills.tolist() == [refills] * 3
    assert conserved(runs)


@pytest.mark.parametrize("engine", ENGINES[1:])
def test_counts_above_32_bits(engine):
    n = 10**13
    runs = rm.simulate(rm.ErdosRenyi(n, 1000, n, n, 3, 1), rng=0, engine=engine)
    assert (runs.matched[0], runs.refills[0], runs.overflow[0]) == (1000, 1000 * n, 998 * n - 1000)
    runs = rm.simulate(rm.ErdosRenyi(n, 1000, 500, 0, 3, 3), rng=0, engine=engine)
    assert runs.levels.tolist() == [[0, 0, 1000, n - 1000]]


@pytest.mark.parametrize("model", [SMALL, *BLOCKS[1:4:2]], ids=repr)
@pytest.mark.parametrize(
    ("engine", "policy"), [(e, p) for e in ENGINES for p in (rm.POLICIES if e == "nodes" else BOTH)]
)
def test_a_replicate_depends_on_its_seed_and_index_alone(model, engine, policy, monkeypatch):
    def run(**options):
        return rm.simulate(model, policy, rng=7, engine=engine, checkpoints=3, **{"replicates": 21, **options})

    runs = run(threads=1)
    assert len(np.unique(runs.levels, axis=0)) > 5
    assert run(threads=2) == runs == run(threads=7)
    for simd in _core.instruction_sets():
        monkeypatch.setenv("REFILLMATCH_SIMD", simd)
        assert run() == runs
        assert np.array_equal(run(first_replicate=13, replicates=1).trace.levels[0], runs.trace.levels[13])


def test_seeds():
    def matched(rng):
        return rm.simulate(SMALL, replicates=8, rng=rng).matched.tolist()

    assert len({tuple(matched(1 + high)) for high in (0, 2**64, 2**65, 2**128, 2**300, 2**5000)}) == 6
    assert matched(np.uint8(3)) == matched(3) == matched(np.random.SeedSequence(3))
    assert matched(np.random.SeedSequence(3).spawn(1)[0]) != matched(3)
    generator = np.random.default_rng(1)
    assert matched(np.random.default_rng(1)) == matched(generator) != matched(generator)
    assert matched(np.random.RandomState(1)) == matched(np.random.RandomState(1))
    for rng in (None, generator, np.random.SeedSequence([1, 2])):
        runs = rm.simulate(SMALL, replicates=8, rng=rng)
        assert matched(runs.seed) == runs.matched.tolist()


@pytest.mark.parametrize("model", BLOCKS, ids=repr)
def test_checkpoints_cut_blocks_without_changing_the_run(model):
    run = functools.partial(rm.simulate, model, replicates=3, rng=1, engine="counts")
    assert np.array_equal(run().levels, run(checkpoints=np.arange(model.horizon)).levels)


@pytest.mark.parametrize("engine", ENGINES[:2])
def test_checkpoints_record_without_changing_the_run(engine):
    plain = rm.simulate(SMALL, replicates=9, rng=1, engine=engine)
    runs = rm.simulate(SMALL, replicates=9, rng=1, engine=engine, checkpoints=[0, 1, 1500])
    assert plain.trace is None
    assert np.array_equal(runs.levels, plain.levels)
    assert runs.trace.levels[:, 0].tolist() == [[0, 200, 0, 0]] * 9
    assert runs.trace.matched[:, 1].max() == 1
    assert runs.trace.to_dict()["step"][:4].tolist() == [0, 1, 1500, 0]


@pytest.mark.parametrize("engine", ENGINES)
def test_a_checkpoint_has_the_law_of_that_horizon(engine):
    case = EXPECTED["exact_pmf"][0]
    longer = dataclasses.replace(model_of(case), horizon=16)
    trace = rm.simulate(longer, replicates=50_000, rng=1, engine=engine, checkpoints=2).trace
    assert trace.steps.tolist() == [8, 16]
    assert fits(trace.matched[:, 0], case["pmf"])


def test_summary_statistics():
    from scipy import stats

    runs = rm.simulate(SMALL, replicates=10, rng=1)
    assert runs.stderr == pytest.approx(stats.sem(runs.matched))
    assert runs.interval(0.9) == pytest.approx(stats.t.interval(0.9, 9, runs.matched.mean(), runs.stderr))
    assert math.isnan(rm.simulate(SMALL).stderr)
