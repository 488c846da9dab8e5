import csv
import re

import pytest

import refillmatch as rm
from refillmatch import _reproduce
from refillmatch._reproduce import adversarial, stochastic
from refillmatch._reproduce.findings import Check, Measure

RESULTS = [*(f"Theorem {i}" for i in range(1, 6)), "Corollary 1", "Corollary 2", "Proposition 1"]


def test_the_quick_report(cli, tmp_path):
    """Seeded; with another seed, at most 1 in 500 would fail."""
    assert cli("reproduce", "--out", tmp_path, "--quick", "--json").json["verdicts"] == dict.fromkeys(
        RESULTS, "confirmed"
    )
    page = (tmp_path / "report.html").read_text("utf-8")
    assert all(name in page for name in RESULTS)
    assert len(re.findall('<img src="data:image/png', page)) >= len(RESULTS)
    assert not re.search(r'(src|href)="(?!data:|#)', page)
    for name in ("checks.csv", "points.csv"):
        rows = list(csv.DictReader((tmp_path / name).read_text("utf-8").splitlines()))
        assert {(row["seed"], row["version"], row["format"]) for row in rows} == {("0", rm.__version__, "1")}
        assert all(float(row["low"]) <= float(row["measured"]) <= float(row["high"]) for row in rows)


def test_a_wrong_prediction_fails_its_verdict(cli, tmp_path, monkeypatch):
    right = rm.theory.empty_share_at_cap_one
    monkeypatch.setattr(rm.theory, "empty_share_at_cap_one", lambda **model: right(**model) + 0.03)
    monkeypatch.setattr(_reproduce, "_EXPERIMENTS", [(stochastic.corollary_2, 1), (adversarial.theorem_2, 1)])
    verdicts = cli("reproduce", "--out", tmp_path, "--quick", "--json", status=1).json["verdicts"]
    assert verdicts == {"Corollary 2": "not confirmed", "Theorem 2": "confirmed"}
    assert "not confirmed" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("relation", "verdicts"),
    [("equals", [0, 1, 0]), ("at most", [0, 1, 1]), ("at least", [1, 1, 0]), ("below", [0, 0, 1])],
)
def test_relations(relation, verdicts):
    assert [Check("", relation, predicted, Measure(2, 1, 3)).holds for predicted in (0, 2, 4)] == verdicts
    assert not Check("", relation, 2, Measure.exact(float("nan"))).holds


def test_the_theory_command(cli):
    shown = cli("theory", "--tau", 10, "--policy", "balance", "--match-rate", 0.6, "--json").json
    assert (shown["matched"], shown["variance"]) == pytest.approx((5.45685333009, 3.57803148))
    assert shown["match_rate"] == pytest.approx(0.49115515978720975)
    assert "approach 0.5" in shown["unavailable"]["smallest_cap"]
    assert "wider than the horizon" in cli("theory").out
    assert "Exact mean" in cli("theory", "--n", 4, "--degree", 0, "--refill-rate", 0).out
    assert "limited to cap" in cli("theory", "--cap", 10**4).out
