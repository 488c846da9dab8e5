"""`refillmatch replay`."""

import re
from pathlib import Path
from typing import Annotated, Any

import typer

from .._base import seeds
from .._base.checks import one_of
from .._core import VERSION
from .._problem.policies import by_name, random_ties
from .._problem.refills import number_or_text
from .._run.replay import Replay
from . import options as flag
from .output import figure, jsonable, number, print_json, print_table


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
    from .._read.kind import looks_like_a_log
    from .._write.results import KINDS, write_replay

    one_of(format, "format", KINDS)
    random_ties(ties)
    names = policy and list(by_name(flag.items(policy)))
    seed = seeds.resolve(seed)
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
        kind = "log" if of_logs or looks_like_a_log(file) else "graph"
    with figure(plot, 2) as axes:
        if one_of(kind, "kind", ("log", "graph")) == "log":
            from .._read.log import read_log

            flag.refuse("a graph", mirror=mirror, shape=shape, base=base)
            period = None if every is None else number_or_text(every)
            instance = read_log(file, initial=initial, cap=cap, refill=refill, every=period, **of_logs)
        else:
            flag.refuse("a log", **of_logs)
            instance = flag.graph(file, shape, mirror, 1 if initial is None else initial, cap, every, refill, base)
        if out is not None:
            out.mkdir(parents=True, exist_ok=True)
        played = Replay.of(instance, names, ties, seed, solve)
        summary = played.summary()
        if out is not None:
            write_replay(out, instance, played.results, jsonable(summary | {"version": VERSION}), format)
        if axes:
            from .. import plot as draw

            draw.served(instance, played.results.values(), axes[0])
            draw.budgets(instance, played.focus, axes[1])
    if json:
        print_json(summary)
    else:
        _show(file, summary, *(("requests", "campaigns") if kind == "log" else ("arrivals", "nodes")))


def _headers(flags: list[str]) -> dict[str, str]:
    pairs = [pair.partition("=") for value in flags for pair in re.split(r",(?=\s*\w+=)", value)]
    if not all(header for _, _, header in pairs):
        raise ValueError("--columns takes NAME=HEADER, such as time=timestamp,campaign=item_id")
    return {name.strip(): header for name, _, header in pairs}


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
