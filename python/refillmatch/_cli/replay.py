"""`refillmatch replay`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from .._base import seeds
from .._base.checks import one_of
from .._base.paths import STDIN
from .._core import VERSION
from .._problem.policies import by_name, random_ties
from .._problem.refills import number_or_text
from .._run.replay import Replay
from .._write.atomic import check_outputs
from . import options as flag
from .output import figure, jsonable, number, print_json, print_read, print_table


def _text(text: str, metavar: str = "TEXT") -> Any:
    return typer.Option(help=text, metavar=metavar)


def replay(
    file: Annotated[
        list[str], typer.Argument(help="A log of requests, or a graph: files, a folder of parts, or - for stdin.")
    ],
    budgets: Annotated[str | None, _text("A table: campaign, initial, cap, refill, every.", "FILE")] = None,
    refills: Annotated[str | None, _text("One-off top-ups: time, campaign, amount.", "FILE")] = None,
    initial: Annotated[int | None, flag.counting("Starting budget of all campaigns.  [default: 1]")] = None,
    cap: Annotated[int | None, flag.counting("Largest budget of all campaigns.  [default: none]")] = None,
    refill: flag.Refill = None,
    every: flag.Every = None,
    timezone: Annotated[str | None, _text("Of periods and of local times.  [default: UTC]")] = None,
    policy: flag.Policies = None,
    ties: flag.Ties = "random",
    seed: flag.Seed = None,
    solve: Annotated[bool, typer.Option("--optimum/--no-optimum", help="Find the exact optimum too.")] = True,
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
    names = policy and list(by_name(flag.items(policy)))
    seed = seeds.resolve(seed)
    check_outputs([plot, *(replay_files(out, format) if out else ())], [*file, budgets, refills])
    if [*file, budgets, refills].count(STDIN) > 1:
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
    of_logs = _given(budgets=budgets, refills=refills, separator=separator)
    of_graphs = _given(mirror=mirror, base=base, ids=ids)
    with figure(plot, 2) as axes:
        source = Source(file, "requests")
        kind = tell_kind(source, spelling.get("columns", {}), bool(of_logs)) if kind is None else kind
        if one_of(kind, "kind", ("log", "graph")) == "log":
            flag.refuse("a graph; if this is one, give --kind graph", shape=shape, **of_graphs)
            period = None if every is None else number_or_text(every)
            instance = read_log(source, initial=initial, cap=cap, refill=refill, every=period, **of_logs, **spelling)
        else:
            flag.refuse("a log", **of_logs)
            start = 1 if initial is None else initial
            instance = flag.graph(source, shape, start, cap, every, refill, **of_graphs, **spelling)
        if out is not None:
            out.mkdir(parents=True, exist_ok=True)
        played = Replay.of(instance, names, ties, seed, solve)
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
