"""The flags that several commands share."""

import re
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import Annotated, Any

import typer

from .._base.paths import as_path
from .._problem.instance import Instance
from .._problem.models import ErdosRenyi
from .._problem.policies import POLICIES
from .._problem.refills import Periodic, number_or_text


def count(text: str) -> int:
    """A whole number, which may be written as 1e6 or 1_000_000."""
    try:
        value = Decimal(text)
    except InvalidOperation:
        raise typer.BadParameter(f"{text!r} is not a number") from None
    if not value.is_finite() or value.adjusted() > 400 or value != int(value):
        raise typer.BadParameter(f"{text} is not a whole number")
    return int(value)


def counting(text: str, *names: str) -> Any:
    return typer.Option(*names, parser=count, metavar="INTEGER", help=text)


def items(values: list[str]) -> list[str]:
    """The entries of a flag that may be repeated, or given a comma list."""
    return [item.strip() for value in values for item in value.split(",")]


def model(n: int, horizon: int | None, degree: float, refill_rate: float, cap: int, initial: int) -> ErdosRenyi:
    return ErdosRenyi(n, 10 * n if horizon is None else horizon, degree, refill_rate, cap, initial)


def refuse(needs: str, **flags: object) -> None:
    """Fails if a flag was given that would have no effect."""
    for name, value in flags.items():
        if value is not None:
            raise ValueError(f"--{name.replace('_', '-')} only goes with {needs}")


def periodic(every: str | None, refill: int | None) -> Periodic | None:
    if every is None:
        refuse("--every", refill=refill)
        return None
    return Periodic(number_or_text(every), 1 if refill is None else refill)


def graph(
    source: Any, shape: str | None, initial: int, cap: int | None, every: str | None, refill: int | None, **options: Any
) -> Instance:
    from .._read.graph import read_graph

    sides: Any = None if shape is None else [count(side) for side in items([shape])]
    return read_graph(source, sides, initial=initial, cap=cap, refills=periodic(every, refill), **options)


def headers(flags: list[str] | None) -> dict[str, str] | None:
    pairs = [pair.partition("=") for value in flags or () for pair in re.split(r",(?=\s*[\w.]+=)", value)]
    if not all(header for _, _, header in pairs):
        raise ValueError("--columns takes NAME=HEADER, such as time=timestamp,campaign=item_id")
    return {name.strip(): header for name, _, header in pairs} or None


def path(text: str, metavar: str) -> Any:
    """An output, in which ~ is the home folder even after an equals sign."""
    return typer.Option(parser=lambda given: as_path(given, "a path"), metavar=metavar, help=text)


N = Annotated[int, counting("Nodes.", "--n")]
Horizon = Annotated[int | None, counting("Arrivals.  [default: 10 n]")]
Degree = Annotated[float, typer.Option(help="Mean neighbours of an arrival.")]
RefillRate = Annotated[float, typer.Option(help="Mean refills per step, over all nodes.")]
Cap = Annotated[int, counting("Largest budget.")]
Initial = Annotated[int, counting("Starting budget.")]
Policy = Annotated[str, typer.Option(help=f"One of {', '.join(POLICIES)}.")]
Policies = Annotated[
    list[str] | None,
    typer.Option("--policy", "--policies", help=f"A comma list from {', '.join(POLICIES)}."),
]
Ties = Annotated[str, typer.Option(help="random, or first for the lowest node.")]
Replicates = Annotated[int, counting("Independent runs.")]
Engine = Annotated[str, typer.Option(help="auto, nodes, counts or leap.")]
Threads = Annotated[int | None, counting("Threads.  [default: every core]")]
Seed = Annotated[int | None, counting("Replays an earlier result.  [default: random]")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON document.")]
Plot = Annotated[Path | None, path("Save a figure, as .png, .svg or .pdf.", "FILE")]
Every = Annotated[str | None, typer.Option(help="Time between refills: a number, or such as 6h or daily.")]
Refill = Annotated[int | None, counting("Units per refill.  [default: 1]", "--refill", "--amount")]
Mirror = Annotated[bool | None, typer.Option(help="Whether a graph's line x y also gives the edge y x.")]
Ids = Annotated[str | None, typer.Option(help="Whether a graph's ids are an index or text.  [default: told from them]")]
Header = Annotated[bool | None, typer.Option(help="Whether there is a header. Without one, --columns takes positions.")]
Columns = Annotated[
    list[str] | None,
    typer.Option(metavar="NAME=HEADER", help="Your headers, such as time=ts,campaign=item or budgets.campaign=Name."),
]
Shape = Annotated[str | None, typer.Option(metavar="ARRIVALS,NODES", help="The size of a graph.")]
