"""`refillmatch replay`."""

import gzip
import re
import zlib
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from .. import _seeds
from .._checks import one_of
from .._core import VERSION
from .._instance import Instance
from .._limits import NO_CAP
from .._match import Matching, match
from .._optimum import optimum
from .._policies import POLICIES, by_name, random_ties
from .._refills import number_or_text
from .._totals import node_totals
from . import options as flag
from .output import figure, jsonable, number, print_json, print_table

_SHOWN = 5


def _text(text: str, metavar: str = "TEXT") -> Any:
    return typer.Option(help=text, metavar=metavar)


def replay(
    file: Annotated[Path, typer.Argument(help="A log of requests, an edge list or a Matrix Market file.")],
    budgets: Annotated[Path | None, _text("A table: campaign, initial, cap, refill, every.", "FILE")] = None,
    refills: Annotated[Path | None, _text("One-off top-ups: time, campaign, amount.", "FILE")] = None,
    initial: Annotated[int | None, flag.counting("Starting budget of all campaigns.  [default: 1]")] = None,
    cap: Annotated[int | None, flag.counting("Largest budget of all campaigns.  [default: none]")] = None,
    refill: flag.Refill = None,
    every: flag.Every = None,
    timezone: Annotated[str | None, _text("Of periods and of local times.  [default: UTC]")] = None,
    policy: flag.Policies = None,
    ties: flag.Ties = "random",
    seed: flag.Seed = None,
    solve: Annotated[bool, typer.Option("--optimum/--no-optimum", help="Find the exact optimum too.")] = True,
    out: Annotated[Path | None, _text("Write assignments and totals per campaign here.", "DIR")] = None,
    format: Annotated[str, _text("Of those files: csv or parquet.")] = "csv",
    json: flag.Json = False,
    plot: flag.Plot = None,
    columns: Annotated[list[str] | None, _text("Your headers, such as time=ts,campaign=item.", "NAME=HEADER")] = None,
    separator: Annotated[str | None, _text("What divides a campaigns list.")] = None,
    dayfirst: Annotated[bool | None, typer.Option(help="Whether 03/04/2026 is in April.")] = None,
    ambiguous: Annotated[str | None, _text("In a repeated local hour: earliest or latest.")] = None,
    time_format: Annotated[str | None, _text("A strptime layout, for an unusual spelling.")] = None,
    time_unit: Annotated[str | None, _text("Numeric times count s, ms, us or ns from 1970.")] = None,
    decimal: Annotated[str | None, _text("The decimal mark: . or ,")] = None,
    encoding: Annotated[str | None, _text("Of text that is not Unicode, such as cp1251.")] = None,
    kind: Annotated[str | None, _text("log or graph.  [default: told from the file]")] = None,
    mirror: flag.Mirror = None,
    shape: flag.Shape = None,
    base: Annotated[int | None, flag.counting("A graph's first id, 0 or 1.")] = None,
) -> None:
    """Play policies on your log or graph, and see how far each is from the optimum."""
    from .._io.results import KINDS, write_replay

    one_of(format, "format", KINDS)
    random_ties(ties)
    names = policy and list(by_name(flag.items(policy)))
    seed = _seeds.resolve(seed)
    of_logs: dict[str, Any] = {
        "budgets": budgets,
        "refills": refills,
        "timezone": timezone,
        "columns": columns and _headers(columns),
        "separator": separator,
        "dayfirst": dayfirst,
        "ambiguous": ambiguous,
        "time_format": time_format,
        "time_unit": time_unit,
        "decimal": decimal,
        "encoding": encoding,
    }
    of_logs = {name: value for name, value in of_logs.items() if value is not None}
    if kind is None:
        kind = "log" if of_logs or _looks_like_a_log(file) else "graph"
    with figure(plot, 2) as axes:
        if one_of(kind, "kind", ("log", "graph")) == "log":
            from .._io.log import read_log

            flag.refuse("a graph", mirror=mirror, shape=shape, base=base)
            period = None if every is None else number_or_text(every)
            instance = read_log(file, initial=initial, cap=cap, refill=refill, every=period, **of_logs)
        else:
            flag.refuse("a log", **of_logs)
            instance = flag.graph(file, shape, mirror, 1 if initial is None else initial, cap, every, refill, base)
        if out is not None:
            out.mkdir(parents=True, exist_ok=True)
        capped = instance.cap is not None and NO_CAP not in instance.cap
        names = names or [name for name in POLICIES if capped or name != "relative-balance"]
        results = {name: match(instance, name, ties=ties, rng=seed) for name in names}
        focus = results.get("balance", results[names[0]])
        if solve:
            results["optimum"] = optimum(instance)
        summary = _summary(instance, results, focus) | {"ties": ties, "seed": seed}
        if out is not None:
            write_replay(out, instance, results, jsonable(summary | {"version": VERSION}), format)
        if axes:
            from .. import plot as draw

            draw.served(instance, results.values(), axes[0])
            draw.budgets(instance, focus, axes[1])
    if json:
        print_json(summary)
    else:
        _show(file, summary, *(("requests", "campaigns") if kind == "log" else ("arrivals", "nodes")))


def _headers(flags: list[str]) -> dict[str, str]:
    pairs = [pair.partition("=") for value in flags for pair in re.split(r",(?=\s*\w+=)", value)]
    if not all(header for _, _, header in pairs):
        raise ValueError("--columns takes NAME=HEADER, such as time=timestamp,campaign=item_id")
    return {name.strip(): header for name, _, header in pairs}


def _looks_like_a_log(file: Path) -> bool:
    """A graph starts with numbers, after any comments and a header such as source,target."""
    from .._io.edges import named_columns
    from .._io.sources import OLD_WORKBOOK, PARQUET, WORKBOOK

    if not file.is_file():
        return False
    with file.open("rb") as raw:
        try:
            start = (gzip.GzipFile(fileobj=raw) if raw.peek(2)[:2] == b"\x1f\x8b" else raw).read(2**16)
        except (EOFError, gzip.BadGzipFile, zlib.error):
            return False
    # Dropping all but ASCII is enough decoding to tell words from numbers.
    lines = start.replace(b"\0", b"").decode("ascii", "ignore").lower().splitlines()
    lines = [line for line in lines[:100] if re.match(r"[^%#]*\w", line)] or [""]
    words = re.search("[a-df-z]", lines[0]) and not re.match(r"\W*\d\S*\W+\d", lines[0])
    words = words and not any(map(named_columns, lines))
    return bool(words) or start.startswith((PARQUET, WORKBOOK, OLD_WORKBOOK))


def _summary(instance: Instance, results: dict[str, Matching], focus: Matching) -> dict[str, Any]:
    alone = int(np.count_nonzero(np.diff(instance._native.offsets()) == 0))
    best = results["optimum"].size if "optimum" in results else None
    scores = {
        name: {
            "matched": result.size,
            "ratio": None if best is None else result.size / best if best else 1.0,
            "no_neighbor": alone,
            "no_budget": instance.horizon - alone - result.size,
            "overflow": sum(result.overflow.tolist()),
        }
        for name, result in results.items()
    }
    totals = node_totals(instance, focus)

    def worst(column: str, beside: str) -> list[dict[str, Any]]:
        values = np.asarray(totals[column])
        nodes = [node for node in np.argsort(-values, kind="stable")[:_SHOWN] if values[node]]
        return [{"campaign": totals["node"][u], column: values[u], beside: totals[beside][u]} for u in nodes]

    return {
        "horizon": instance.horizon,
        "n": instance.n,
        "edges": instance.edges,
        "optimum": best,
        "policies": {name: score for name, score in scores.items() if name != "optimum"},
        "campaigns_under": focus.policy,
        "most_starved": worst("starved", "eligible"),
        "most_wasteful": worst("overflow", "refills"),
    }


def _show(file: Path, summary: dict[str, Any], arrivals: str, nodes: str) -> None:
    rows = [
        (name, s["matched"], number(s["ratio"], 4), s["no_neighbor"], s["no_budget"], s["overflow"])
        for name, s in summary["policies"].items()
    ]
    if (best := summary["optimum"]) is not None:
        rows.append(("optimum", best, number(1, 4), rows[0][3], summary["horizon"] - rows[0][3] - best, ""))
    title = f"{file}: {summary['horizon']:,} {arrivals}, {summary['n']:,} {nodes}"
    print_table(title, ["Policy", "Served", "Of optimum", "No neighbour", "No budget", "Overflow"], rows)
    for key, header in [("starved", ["Unserved", "Eligible"]), ("wasteful", ["Overflow", "Refills"])]:
        if entries := [list(entry.values()) for entry in summary[f"most_{key}"]]:
            title = f"Most {key} {nodes} under {summary['campaigns_under']}"
            print_table(title, [nodes[:-1].capitalize(), *header], entries)
    print(f"{summary['ties']} ties, seed {summary['seed']}")
