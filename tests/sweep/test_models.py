"""Sweeps, and the commands, on models other than the plain one."""

import math
import pickle
import shutil

import numpy as np
import pytest

import refillmatch as rm
from refillmatch._sweep import executors
from support import DATA, EXPECTED, ROOT, blocks_of, fits

EXAMPLE = ROOT / "examples" / "blocks.toml"
BLOCKS = rm.read_model(EXAMPLE).scaled(n=50)
MODELS = [BLOCKS, *rm.grid(n=30, tau=4, degree=2, refill_rate=0.2, cap=[None, 3], every=[None, 40], amount=2)]
POLICIES = {"balance": "balance", "poorest": rm.IndexPolicy([0, 3, 2, 1])}


@pytest.mark.parametrize("optimum", [False, True])
def test_a_store_keeps_every_kind_of_model(tmp_path, monkeypatch, optimum):
    job = {"rng": 1, "optimum": optimum, "store": tmp_path}
    rm.sweep(MODELS[::2], POLICIES, replicates=2, **job)
    table = rm.sweep(MODELS, POLICIES, replicates=4, **job)
    assert table == rm.sweep(MODELS, POLICIES, replicates=4, **job | {"store": None})
    monkeypatch.setattr(executors, "run_task", None)
    assert table == rm.sweep(pickle.loads(pickle.dumps(MODELS)), POLICIES, replicates=4, **job)
    stored, rows = rm.read_sweep(tmp_path), table.to_dict()
    assert sorted(map(str, zip(*stored.to_dict().values(), strict=True))) == sorted(
        map(str, zip(*rows.values(), strict=True))
    )
    assert stored.models == {BLOCKS.name: BLOCKS}
    assert np.array_equal((rows["matched_class_0"] + rows["matched_class_1"])[:8], rows["matched"][:8])
    summary = table.summary()
    assert summary["cap"][::2].tolist() == [5, math.inf, math.inf, 3, 3]
    assert summary["amount"][::2].tolist() == [2, 0, 2, 0, 2]
    assert summary["mean_class_0"][0] == rows["matched_class_0"][:4].mean()


def test_a_swept_table_has_its_law_and_its_prediction():
    model, policy = blocks_of(case := EXPECTED["block_pmf"][3])
    rows = rm.sweep(model, [policy, "greedy"], replicates=20_000, rng=1, theory=True).columns
    assert [fits(part, case["pmf"]) for part in np.split(rows["matched"], 2)] == [True, False]
    assert rows["predicted"][0] == rm.predict(model, policy).mean


def test_an_old_store_takes_new_models(tmp_path):
    store = shutil.copytree(DATA / "format-1" / "store", tmp_path / "store")
    old = rm.read_sweep(store)
    rm.sweep(BLOCKS, "greedy", replicates=2, store=store)
    rows = rm.read_sweep(store).columns
    assert np.array_equal(rows["matched"][rows["model"] == ""], old.columns["matched"])
    assert len(rows["matched"]) == len(old) + 2


@pytest.mark.parametrize("x", [None, "model", "cap", "every"])
def test_the_plot(x):
    from matplotlib.figure import Figure

    ax = rm.plot.sweep(rm.sweep(MODELS, POLICIES, replicates=3, rng=1), Figure().subplots(), x=x)
    assert sum(len(line[0].get_xdata()) for line in ax.containers) == 10
    assert x is None or {"none", BLOCKS.name} & {tick.get_text() for tick in ax.get_xticklabels()}


def test_the_commands_take_a_file(cli, tmp_path):
    model, policy = blocks_of(EXPECTED["block_fluid"][7], 10**4)
    assert rm.read_model(EXAMPLE) == model
    file, due = ["--model", EXAMPLE, "--policy", "fullest-first", "--json"], rm.predict(model, policy)
    shown = cli("simulate", *file, "--replicates", 4, "--seed", 1, "--plot", tmp_path / "a.png").json
    assert shown["mean_by_class"] == rm.simulate(model, policy, replicates=4, rng=1).matched_by_class.mean(0).tolist()
    assert (shown["fluid"], shown["policy"]) == (due.mean, "fullest-first")
    shown = cli("theory", *file).json
    assert (shown["std"], "periodic" in shown["unavailable"]["match_rate"]) == (due.std, True)
    shown = cli("compare", *file, "--n", 50, "--seed", 1).json["policies"]["fullest-first"]
    assert shown["ratio"] == rm.compare(BLOCKS, [policy], rng=1)["index"].ratio
    shown = cli("sweep", *file, "--n", "50,100", "--cap", "4,none", "--replicates", 2).json["summary"]
    assert [(row["horizon"], row["every"], row["cap"]) for row in shown] == [
        (5 * n, 2 * n, cap) for n in (50, 100) for cap in (4, None)
    ]
    assert "By class" in cli("simulate", "--model", EXAMPLE, "--n", 100).out


@pytest.mark.parametrize("command", ["simulate", "theory", "compare", "sweep"])
def test_the_flags_for_no_cap_and_periodic_refills(cli, command):
    out = cli(command, "--n", 20, "--cap", "none", "--every", 50, "--refill", 2).out
    assert "cap = none" in out
    assert "refills of 2 every 50" in out or "every = 50, amount = 2" in out
    assert "--refill only goes with --every" in cli(command, "--refill", 2, status=2).err


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("n = 5\nhorizon = 9\ndegree = ", "not TOML.*end of document"),
        ("n = 5\nn = 6\n", "not TOML.*line 2"),
        ("", "ErdosRenyi needs n, horizon, degree"),
        ("sizes = [5]\nhorizon = 9\ndegree = 2", "did you mean 'degrees'"),
        ("sizes = [5]\nhorizon = 9\ndegrees = [[6]]", r"degrees\[0\]\[0\] must be at most"),
        ("n = 5\nhorizon = 9\ndegree = 1\namount = 2", "refills needs every"),
        ("n = 5\nhorizon = 9\ndegree = 1\ncap = true", "cap must be a whole number"),
        ("[policies]\nmine = [0, nan]", r"policies.mine: scores\[1\] is NaN"),
        ("[policies]\ngreedy = [0]", "built-in"),
    ],
)
def test_a_bad_file_is_named_with_its_cause(tmp_path, text, cause):
    (path := tmp_path / "model.toml").write_text(text)
    with pytest.raises(ValueError, match=f"model.toml: .*{cause}"):
        rm.read_model(path)


def test_a_file_as_windows_writes_it(tmp_path):
    (path := tmp_path / "m.toml").write_bytes(
        'n = 1e3\r\nhorizon = 9\r\ndegree = 1\r\ncap = "None"\r\nevery = 3'.encode("utf-16")
    )
    assert rm.read_model(path) == rm.ErdosRenyi(1000, 9, 1, 0, None, 1, rm.Periodic(3))
