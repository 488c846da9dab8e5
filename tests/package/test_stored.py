"""What a release wrote opens whole in every later one. Run as a script, this writes a folder for a new format."""

import csv
import datetime as dt
import json
import pickle
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import refillmatch as rm
from refillmatch._base.record import Record
from refillmatch._cli import main
from support import DATA, ROOT

OLD = DATA / "format-1"
MODEL = rm.ErdosRenyi(20, 100, 2, 0.5, 3)
START = dt.datetime(2026, 3, 28, tzinfo=dt.UTC)


def traffic(matcher, hours):
    return [matcher.match([h % 4, (h * h + 1) % 4, 4], START + dt.timedelta(hours=h)) for h in hours]


def load(name):
    return pickle.loads((OLD / name).read_bytes())


def test_matchers_resume():
    """The choices that the original went on to make were saved with it."""
    saved = load("matchers.pickle")
    assert len(saved) == 7
    for matcher, budgets, choices in saved:
        assert (matcher.arrivals, matcher.budgets.tolist()) == (30, budgets)
        assert traffic(matcher, range(30, 90)) == choices


def test_descriptions_and_results_open_with_every_field():
    saved = load("records.pickle")
    for value in saved.values():
        if isinstance(value, Record):
            assert value._fields().keys() == vars(value).keys()
            assert repr(value)
    log, result = saved["log"], saved["matching"]
    assert (log.labels, log.requests, str(log.timezone)) == (("a", "b"), ["x", "y", "z"], "Europe/Paris")
    assert rm.match(log, "balance", ties="first").assigned == result.assigned == ["a", None, "a"]
    assert rm.verify_optimum(log, saved["optimum"].assignment, saved["optimum"].cut).size == 2
    assert saved["simulation"].model == MODEL
    assert np.array_equal(saved["simulation"].trace.matched[:, -1], saved["simulation"].matched)
    assert (saved["game"].matched, saved["stationary"].relaxation_rate) == (1427, pytest.approx(1.7393, abs=1e-4))


@pytest.mark.parametrize("name", ["matchers.pickle", "records.pickle"])
def test_an_old_pickle_may_be_what_first_imports_the_package(name):
    code = f"import pickle; pickle.load(open({str(OLD / name)!r}, 'rb'))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr == ""


def test_pickles_name_public_places():
    modules = [rm, rm.theory, rm.plot, rm.adversary, rm.reference]
    named = [getattr(module, name) for module in modules for name in module.__all__]
    everything = [load("matchers.pickle"), load("records.pickle"), list(filter(callable, named))]
    assert not re.findall(rb"refillmatch[\w.]*\._\w+", pickle.dumps(everything))
    assert b"refillmatch\nErdosRenyi" in pickle.dumps(MODEL, 2)
    assert pickle.loads(b"crefillmatch._io.log\nread_log\n.") is rm.read_log


def test_a_score_opens_in_both_of_its_formats():
    assert all(score.random for score in load("records.pickle")["comparison"].values())
    saved = pickle.loads((DATA / "format-2" / "comparison.pickle").read_bytes())
    assert [(score.random, score.matched.tolist()) for score in saved.values()] == [(False, [2, 2]), (True, [2, 2])]


def test_a_store_opens(tmp_path):
    table = rm.read_sweep(shutil.copytree(OLD / "store", tmp_path / "store"))
    assert table == load("records.pickle")["sweep"]
    assert (len(table), table.seed, table.version) == (6, 1, "0.1.0")


def test_written_tables_keep_their_columns(tmp_path):
    write_tables(tmp_path)
    for old in [*OLD.glob("replay/*"), *OLD.glob("report/*.csv"), OLD / "sweep.csv"]:
        new = tmp_path / old.relative_to(OLD)
        if old.parent.name == "report":
            assert next(csv.DictReader(old.read_text("utf-8").splitlines()))["format"] == "1"
        elif old.suffix == ".json":
            assert json.loads(old.read_text()).keys() <= json.loads(new.read_text()).keys()
        else:
            read = pl.read_csv if old.suffix == ".csv" else pl.read_parquet
            assert read(old).schema.items() <= read(new).schema.items()


@pytest.mark.parametrize("value", [MODEL, rm.Instance([[0]]), rm.Matcher(1)], ids=repr)
def test_a_later_format_is_refused(value):
    with pytest.raises(ValueError, match=r"saved in format 99.*upgrade"):
        object.__new__(type(value)).__setstate__(value.__getstate__() | {"format": 99})


def test_a_damaged_matcher_is_refused():
    state = rm.Matcher(2, "min-degree").__getstate__()
    for name in ("accounts", "policy_state"):
        with pytest.raises(ValueError, match="damaged"):
            object.__new__(rm.Matcher).__setstate__(state | {name: state[name][:-1]})


def write_tables(folder):
    lines = (ROOT / "examples" / "requests.csv").read_text().splitlines()[:9]
    (log := folder / "log.csv").write_text("\n".join(lines))
    for kind in ("csv", "parquet"):
        assert main(["replay", str(log), "--seed", "1", "--out", str(folder / "replay"), "--format", kind]) == 0
    log.unlink()
    assert main(["sweep", "--n", "9", "--replicates", "2", "--seed", "1", "--out", str(folder / "sweep.csv")]) == 0


def write_all(folder):
    folder.mkdir()
    matchers = []
    for policy in [*rm.POLICIES, rm.Priority([1, 2, 2, 0])]:
        refills = [rm.Periodic(["6h", "daily", None, "1w"], 2), rm.RefillEvents([START + dt.timedelta(2)], [2], 3)]
        matcher = rm.Matcher(4, policy, initial=3, cap=[3, 4, 5, 6], refills=refills, rng=1, timezone="Europe/Paris")
        matcher.add_node(cap=4, refills=rm.Periodic("8h"), **({} if isinstance(policy, str) else {"score": 1}))
        traffic(matcher, range(30))
        matchers.append(
            (pickle.loads(pickle.dumps(matcher)), matcher.budgets.tolist(), traffic(matcher, range(30, 90)))
        )
    requests = {"time": ["2026-03-01", "2026-03-01", "2026-03-02"], "request": list("xyz"), "campaign": list("aaa")}
    top_ups = {"time": ["2026-03-02"], "campaign": ["b"], "amount": [1]}
    log = rm.read_log(requests, None, top_ups, "Europe/Paris", every="daily")
    records = {
        "log": log,
        "matching": rm.match(log, "balance", rng=1),
        "optimum": rm.optimum(log),
        "rows": rm.IidArrivals(log),
        "simulation": rm.simulate(MODEL, replicates=2, rng=1, checkpoints=2),
        "comparison": rm.compare(MODEL, replicates=2, rng=1),
        "game": rm.adversary.frequent_refills(period=5, horizon=2000, rng=1),
        "fluid": rm.theory.fluid(degree=2, refill_rate=0.5, cap=1, tau=1, times=[1]),
        "stationary": rm.theory.stationary(degree=2, refill_rate=0.5, cap=1),
        "prediction": rm.predict(MODEL),
        "band": rm.theory.wormald_band(MODEL),
        "sweep": rm.sweep(MODEL, ["balance", "greedy"], replicates=3, rng=1, optimum=True, store=folder / "store"),
    }
    (folder / "matchers.pickle").write_bytes(pickle.dumps(matchers))
    (folder / "records.pickle").write_bytes(pickle.dumps(records))
    write_tables(folder)
    main(["reproduce", "--quick", "--out", str(folder / "report")])
    (folder / "report" / "report.html").unlink()


if __name__ == "__main__":
    write_all(Path(sys.argv[1]))
