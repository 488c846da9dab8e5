"""What commands print: readable tables, or one JSON document."""

import json
import math
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from .._core import VERSION
from .._models import ErdosRenyi


def plain(text: str) -> str:
    """One line, with control characters spelled out so that a label cannot steer the terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def _jsonable(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_jsonable(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_json(document: Mapping[str, Any]) -> None:
    print(json.dumps(_jsonable({**document, "version": VERSION}), indent=2))


def number(value: float | None, digits: int = 1) -> str:
    return "-" if value is None or math.isnan(value) else f"{value:,.{digits}f}"


def span(interval: tuple[float, float], digits: int = 1) -> str:
    return "-" if math.isnan(interval[0]) else " to ".join(number(end, digits) for end in interval)


def describe(model: ErdosRenyi) -> str:
    return (
        f"n = {model.n:,}, horizon = {model.horizon:,}, degree = {model.degree:g}, "
        f"refill rate = {model.refill_rate:g}, cap = {model.cap:,}, initial = {model.initial:,}"
    )


def print_table(title: str, header: Sequence[str] | None, rows: Iterable[Sequence[object]]) -> None:
    """With a header, columns after the first are aligned right. Cells are plain text, and never cut."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    def text(cell: object) -> Text:
        shown = plain(f"{cell:,}" if isinstance(cell, int | np.integer) else str(cell))
        encoding = sys.stdout.encoding or "utf-8"
        return Text(shown.encode(encoding, "backslashreplace").decode(encoding))

    table = Table(
        box=box.SIMPLE_HEAD if header else None, show_header=bool(header), show_edge=False, pad_edge=False
    )
    for i, name in enumerate(header or ()):
        table.add_column(text(name), justify="right" if i else "left")
    for row in rows:
        table.add_row(*map(text, row))
    console = Console(width=10_000, highlight=False)
    with console.capture() as captured:
        console.print(text(title), style="bold")
        console.print(table)
    print(*(line.rstrip() for line in captured.get().splitlines()), "", sep="\n")
