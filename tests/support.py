"""Right answers, statistical tests and generated cases that several test files share."""

import json
import os
import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from hypothesis import strategies as st
from scipy import stats

import refillmatch as rm

ROOT = Path(__file__).parent.parent
DATA = Path(__file__).parent / "data"
EXPECTED = json.loads((DATA / "expected.json").read_text())
"""Values computed independently of this package."""

ADX_BUDGETS = np.array([221, 85, 727, 33, 33, 19_479])
_OF_EDGES = ("neighbors", "costs", "values")

ALARM = 1e-6
"""A statistical test fails when its p-value is below this, so this is its false-alarm rate."""


def slow(*values):
    """A case that is left to `make verify`."""
    return pytest.param(*values, marks=pytest.mark.slow)


def public(name):
    """One of the public data files, which are other people's and are not kept in the repository."""
    path = Path(os.environ.get("REFILLMATCH_DATA", ROOT.parent / "shared" / "data"), name)
    if not path.exists():
        pytest.skip(f"the public file {name} is absent; set REFILLMATCH_DATA to its folder")
    return path


def model_of(case):
    return rm.ErdosRenyi(**{k: case[k] for k in ("n", "horizon", "degree", "refill_rate", "cap", "initial")})


def blocks_of(case, n=None):
    """A case's block model, perhaps with more nodes, and its policy."""
    given = {k: case[k] for k in ("sizes", "horizon", "degrees", "mix", "refill_rate", "cap", "initial")}
    model = rm.BlockModel(**given, refills=rm.Periodic(case["every"], case["amount"]) if "every" in case else None)
    return model.scaled(n=n), case["policy"] if isinstance(case["policy"], str) else rm.IndexPolicy(case["policy"])


def scaled(case):
    return {k: case[k] for k in ("degree", "refill_rate", "cap", "initial", "tau", "policy") if k in case}


def instance_of(case):
    events = rm.RefillEvents(case["refill_times"], case["refill_nodes"], case["refill_amounts"])
    return rm.Instance(case["neighbors"], n=case["n"], initial=case["initial"], cap=case["cap"], refills=events)


def _pooled(table, weights, least):
    """Merges neighbouring columns until each has at least this weight."""
    starts, total, left = [0], 0, weights.sum()
    for i, weight in enumerate(weights):
        total, left = total + weight, left - weight
        if total >= least and left >= least:
            starts.append(i + 1)
            total = 0
    return np.add.reduceat(table, starts, axis=1)


def fits(sample, pmf):
    """Pearson's test of whole numbers against a law."""
    due = np.array(pmf) / np.sum(pmf) * len(sample)
    seen, due = _pooled(np.array([np.bincount(sample, minlength=len(due)), due]), due, 50)
    return stats.chisquare(seen, due).pvalue > ALARM


def same_law(a, b):
    """Pearson's test of homogeneity on about twenty classes, Welch's test of the means, and Fisher's exact test of
    the shares below and above the median, which sees events too rare to fill a class.

    With 1,000 values a side, it tells an event that never happens from one with a chance of 4%.
    """
    values, index = np.unique(both := np.concatenate([a, b]), return_inverse=True)
    table = np.array([np.bincount(part, minlength=len(values)) for part in np.split(index, [len(a)])])
    sides = [np.sign(values - np.median(both)) == side for side in (-1, 1)]
    p_values = [stats.fisher_exact([table @ side, table @ ~side]).pvalue for side in sides]
    if (table := _pooled(table, table.sum(0), max(len(index) / 20, 100))).shape[1] > 1:
        means = stats.ttest_ind_from_stats(a.mean(), a.std(), len(a), b.mean(), b.std(), len(b), equal_var=False)
        p_values += [stats.chi2_contingency(table).pvalue, means.pvalue]
    return min(p_values) > ALARM / 4


def conserved(runs):
    """Class by class."""
    model, levels = runs.model, runs.levels_by_class
    sizes = getattr(model, "sizes", [model.n])
    left = runs.refills_by_class - runs.matched_by_class - runs.overflow_by_class
    return (
        np.array_equal(np.multiply(sizes, model.initial) + left, levels @ np.arange(levels.shape[2]))
        and (levels.sum(2) == sizes).all()
        and (levels >= 0).all()
        and ((runs.matched_by_class >= 0).all(1) & (runs.matched <= model.horizon)).all()
    )


def is_standard_normal(z):
    """The mean by its exact law, the spread by chi-squared, and the shape by Kolmogorov and Smirnov."""
    squares = stats.chi2(len(z))
    p_values = [
        2 * stats.norm.sf(abs(z.sum()) / np.sqrt(len(z))),
        2 * min(squares.cdf(z @ z), squares.sf(z @ z)),
        stats.kstest(z, "norm").pvalue,
    ]
    return min(p_values) > ALARM / 3


def python(code, timeout=120, **options):
    """Runs code in a new interpreter, and returns what it printed."""
    command = [sys.executable, "-c", "import refillmatch as rm\n" + textwrap.dedent(code)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=timeout, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@st.composite
def cases(draw, capped=False, most=25, priced=False):
    """Keyword arguments for `reference.match`, with every kind of refill and clock."""
    n, horizon = draw(st.integers(1, 6)), draw(st.integers(0, most))

    def several(values, size):
        return draw(st.lists(values, min_size=size, max_size=size))

    node = st.integers(0, n - 1)
    # Quarters are exact in floating point.
    unit = draw(st.sampled_from([1, 0.25]))
    origin = draw(st.sampled_from([None, 0, -7, 1000]))
    times = None if origin is None else sorted((origin + t) * unit for t in several(st.integers(0, 30), horizon))
    cap = several(st.integers(1, 4) if capped else st.sampled_from([None, 0, 1, 2, 4, 300]), n)
    moment = st.integers(-2, 33).map(lambda t: ((origin or 0) + t) * unit)
    neighbors, terms = several(st.lists(node, max_size=5), horizon), {}
    for name in draw(st.sampled_from([["costs"], ["values"], ["costs", "values"]])) if priced else ():
        by_node = [several(st.integers(0, 3 if name == "costs" else 9), n) for _ in neighbors]
        terms[name] = [[each[node] for node in row] for each, row in zip(by_node, neighbors, strict=True)]
    return terms | {
        "neighbors": neighbors,
        "n": n,
        "times": times,
        "initial": [draw(st.integers(0, 3 if top is None else min(top, 3))) for top in cap],
        "cap": cap,
        "refills": draw(st.lists(st.tuples(moment, node, st.integers(0, 3)), max_size=10)),
        "every": draw(st.sampled_from([[None] * n, several(st.sampled_from([None, 1, 2, 2.5, 7]), n)])),
        "amount": several(st.integers(0, 3), n),
        "offset": draw(st.sampled_from([[0] * n, several(st.sampled_from([0, 1, -3, 0.75, 12]), n)])),
    }


def budgets_of(case):
    """The `initial`, `cap` and `refills` of a generated case, as the package takes them."""
    events = rm.RefillEvents(*([event[i] for event in case["refills"]] for i in range(3)))
    refills = [events, rm.Periodic(case["every"], case["amount"], case.get("offset", 0))]
    return {"initial": case["initial"], "cap": case["cap"], "refills": refills}


def build(case):
    terms = {name: case.get(name) for name in ("costs", "values")}
    return rm.Instance(case["neighbors"], case["n"], case["times"], **budgets_of(case), **terms)


def priced_case(case):
    """One of the known cases with costs and values, in the form of a generated one."""
    columns = {name: [[edge[i] for edge in row] for row in case["edges"]] for i, name in enumerate(_OF_EDGES)}
    funds = {name: case[name] for name in ("times", "initial", "cap", "every", "amount", "offset")}
    return {**columns, **funds, "n": len(case["cap"]), "refills": []}


def adwords(days=1):
    """The public AdWords data, perhaps with each budget split into resets."""
    tables = [pl.read_csv(public(f"adwords_{name}.csv")) for name in ("queries", "budgets", "bids")]
    if days > 1:
        share = (pl.col("initial") / days).round(2)
        tables[1] = tables[1].with_columns(initial=share, cap=share, refill=share, every=-(-len(tables[0]) // days))
    return rm.read_log(*tables[:2], eligibility=tables[2], cost="bid")


def adx(days=1):
    values, budgets = pl.read_csv(public("adx_pub1.csv"), has_header=False, infer_schema=False), ADX_BUDGETS // days
    values = values.cast(pl.Float64).to_numpy()
    refills = rm.Periodic(-(-len(values) // days), budgets) if days > 1 else None
    return rm.Instance(values, initial=budgets, cap=budgets, refills=refills, values=values)


def azure(every="1min", refill=100_000, offsets=("0s", "20s", "40s")):
    budgets = {"campaign": ["a", "b", "c"], "refill_offset": offsets}
    funds = {"initial": 100_000, "cap": 100_000, "refill": refill, "every": every}
    terms = {"eligibility": "all", "cost": "ContextTokens+GeneratedTokens", "columns": {"time": "TIMESTAMP"}}
    return rm.read_log(public("AzureLLMInferenceTrace_code.csv"), budgets, **funds, **terms)
