"""`refillmatch replay`."""

import math
import os
from pathlib import Path
from typing import Annotated, Any

import typer

from .._base import seeds
from .._base.checks import one_of
from .._base.paths import STDIN
from .._core import VERSION
from .._problem.forecast import Forecast
from .._problem.instance import Instance
from .._problem.policies import POLICIES, random_ties
from .._problem.refills import number_or_text
from .._run.replay import Replay, suitable
from .._write.atomic import check_outputs
from . import options as flag
from .output import figure, jsonable, number, places, print_json, print_read, print_table


def _text(text: str, metavar: str = "TEXT") -> Any:
    return typer.Option(help=text, metavar=metavar)


def replay(
    file: Annotated[
        list[str], typer.Argument(help="A log of requests, or a graph: files, a folder of parts, or - for stdin.")
    ],
    budgets: Annotated[
        str | None, _text("A table: campaign, initial, cap, refill, every, refill_offset.", "FILE")
    ] = None,
    refills: Annotated[str | None, _text("One-off top-ups: time, campaign, amount.", "FILE")] = None,
    initial: Annotated[float | None, flag.paying("Starting budget of all campaigns.  [default: 1]")] = None,
    cap: Annotated[float | None, flag.paying("Largest budget of all campaigns.  [default: none]")] = None,
    refill: Annotated[float | None, flag.paying("What a refill brings.  [default: 1]", "--refill", "--amount")] = None,
    every: flag.Every = None,
    refill_offset: flag.Offset = None,
    cost: Annotated[str | None, _text("The column of costs, or a sum such as input+output.", "HEADER")] = None,
    value: Annotated[str | None, _text("The column of what a match earns.  [default: its cost]", "HEADER")] = None,
    eligibility: Annotated[str | None, _text("A table of key and campaign, or all.", "FILE|all")] = None,
    timezone: Annotated[str | None, _text("Of periods and of local times.  [default: UTC]")] = None,
    policy: flag.Policies = None,
    forecast: Annotated[str | None, _text("Learn the policy forecast from an earlier log.", "PAST_LOG")] = None,
    samples: flag.Samples = None,
    ties: flag.Ties = "random",
    seed: flag.Seed = None,
    solve: Annotated[bool, typer.Option("--optimum/--no-optimum", help="Find the optimum, or its bound.")] = True,
    out: Annotated[Path | None, flag.path("Write assignments and totals per campaign here.", "DIR")] = None,
    format: Annotated[str, _text("Of those files: csv or parquet.")] = "csv",
    json: flag.Json = False,
    plot: flag.Plot = None,
    columns: flag.Columns = None,
    header: flag.Header = None,
    separator: Annotated[str | None, _text("What divides a campaigns list.")] = None,
    dayfirst: Annotated[bool | None, typer.Option(help="Whether 03/04/2026 is in April.")] = None,
    ambiguous: Annotated[str | None, _text("In a repeated local hour: earliest or latest.")] = None,
    time_format: Annotated[str | None, _text("A strptime layout, for an unusual spelling.")] = None,
    time_unit: Annotated[str | None, _text("Numeric times count s, ms, us or ns from 1970, or excel days.")] = None,
    decimal: Annotated[str | None, _text("The decimal mark: . or ,")] = None,
    encoding: Annotated[str | None, _text("Of text that is not Unicode, such as cp1251.")] = None,
    kind: Annotated[str | None, _text("log or graph.  [default: told from the file]")] = None,
    mirror: flag.Mirror = None,
    shape: flag.Shape = None,
    base: Annotated[int | None, flag.counting("A graph's first id, 0 or 1.")] = None,
    ids: flag.Ids = None,
) -> None:
    """Play policies on your log or graph, and see how far each is from the optimum."""
    from .._read.formats.containers import Source
    from .._read.kind import tell_kind
    from .._read.log import read_log
    from .._write.results import replay_files, write_replay
    from .._write.tables import KINDS

    one_of(format, "format", KINDS)
    random_ties(ties)
    if forecast is None:
        flag.refuse("--forecast", samples=samples)
        if Forecast._name in flag.items(policy or []):
            raise ValueError("--policy forecast needs --forecast PAST_LOG to learn from")
    elif any(os.path.realpath(forecast) == os.path.realpath(name) for name in file):
        raise ValueError("--forecast must be another log than the one that is played, such as last week's")
    elif STDIN in (budgets, eligibility):
        raise ValueError("with --forecast the budgets and the eligibility are read twice, so they must be files")
    flag.policies(policy, {Forecast._name: None}, POLICIES)
    seed, inputs = seeds.resolve(seed), [*file, budgets, refills, eligibility, forecast]
    check_outputs([plot, *(replay_files(out, format) if out else ())], inputs)
    if inputs.count(STDIN) > 1:
        raise ValueError("only one table can come from standard input")
    spelling = _given(
        timezone=timezone,
        columns=flag.headers(columns),
        header=header,
        dayfirst=dayfirst,
        ambiguous=ambiguous,
        time_format=time_format,
        time_unit=time_unit,
        decimal=decimal,
        encoding=encoding,
    )
    of_logs = _given(
        budgets=budgets, refills=refills, separator=separator, cost=cost, value=value, eligibility=eligibility
    )
    of_graphs = _given(mirror=mirror, base=base, ids=ids)
    spans = _given(every=every, refill_offset=refill_offset)

    def read(source: Source, tables: dict[str, Any]) -> Instance:
        if kind == "log":
            flag.refuse("a graph; if this is one, give --kind graph", shape=shape, **of_graphs)
            periods: dict[str, Any] = {name: number_or_text(text) for name, text in spans.items()}
            return read_log(source, initial=initial, cap=cap, refill=refill, **periods, **tables, **spelling)
        flag.refuse("a log", **tables)
        start, periodic = 1 if initial is None else initial, flag.periodic(every, refill, refill_offset)
        return flag.graph(source, shape, start, cap, periodic, **of_graphs, **spelling)

    with figure(plot, 2) as axes:
        source = Source(file, "requests")
        kind = tell_kind(source, spelling.get("columns", {}), bool(of_logs)) if kind is None else kind
        one_of(kind, "kind", ("log", "graph"))
        instance, learnt = read(source, of_logs), {}
        if forecast is not None:
            # The top-ups belong to the log that is played.
            past = read(Source(forecast, "requests"), _given(**of_logs | {"refills": None}))
            learnt = flag.forecast(past, samples, seed)
        if out is not None:
            out.mkdir(parents=True, exist_ok=True)
        played = Replay.of(instance, flag.policies(policy, learnt, suitable(instance)) | learnt, ties, seed, solve)
        summary = played.summary()
        if out is not None:
            write_replay(out, played, jsonable(summary | {"version": VERSION}), format)
        if axes:
            from .. import plot as draw

            draw.served(instance, played.results.values(), axes[0])
            draw.budgets(instance, played.focus, axes[1])
    if json:
        print_json(summary)
    else:
        _show(source.name, summary, *(("requests", "campaigns") if kind == "log" else ("arrivals", "nodes")))


def _given(**flags: Any) -> dict[str, Any]:
    return {name: value for name, value in flags.items() if value is not None}


def _show(file: str, summary: dict[str, Any], arrivals: str, nodes: str) -> None:
    print_read(summary["read"])
    title = f"{file}: {summary['horizon']:,} {arrivals}, {summary['n']:,} {nodes}"
    print_table(title, *(_values if summary["priced"] else _sizes)(summary))
    for key, header in [("starved", ["Unserved", "Eligible"]), ("wasteful", ["Overflow", "Refills"])]:
        if entries := [list(entry.values()) for entry in summary[f"most_{key}"]]:
            digits = places([amount for entry in entries for amount in entry[1:]])
            entries = [[name, *(number(amount, digits) for amount in amounts)] for name, *amounts in entries]
            title = f"Most {key} {nodes} under {summary['campaigns_under']}"
            print_table(title, [nodes[:-1].capitalize(), *header], entries)
    print(f"{summary['ties']} ties, seed {summary['seed']}")


def _sizes(summary: dict[str, Any]) -> tuple[list[str], list[Any]]:
    rows = [
        (name, s["matched"], number(s["ratio"], 4), s["no_neighbor"], s["no_budget"], s["overflow"])
        for name, s in summary["policies"].items()
    ]
    if (best := summary["optimum"]) is not None:
        rows.append(("optimum", best, number(1, 4), rows[0][3], summary["horizon"] - rows[0][3] - best, ""))
    return ["Policy", "Served", "Of optimum", "No neighbour", "No budget", "Overflow"], rows


def _values(summary: dict[str, Any]) -> tuple[list[str], list[Any]]:
    scores, top = summary["policies"], summary["bound"]
    digits, exact = (places([score[name] for score in scores.values()]) for name in ("value", "overflow"))
    rows = []
    for name, s in scores.items():
        counts = s["matched"], s["no_neighbor"], s["no_budget"]
        rows.append([name, number(s["value"], digits), number(s["ratio"], 4), *counts, number(s["overflow"], exact)])
    if top is not None:
        rows.append(["bound", number(math.ceil(top * 10**digits - 1e-6) / 10**digits, digits), number(1, 4)])
    return ["Policy", "Value", "Of bound", "Served", "No neighbour", "Unserved", "Overflow"], rows
