"""The lines of an edge list: two ids each, and perhaps more that is not needed."""

import contextlib
import re
from pathlib import Path

import polars as pl

from ..._base.faults import fault
from ..._base.limits import MAX_INDEX
from ..cells import number
from ..table import HEADER_SEARCH

_SIDES = (
    r"source|src|from|row|arrivals?|(node|id)[ _]?1|[uix]",
    r"target|dst|to|col|column|nodes?|(node|id)[ _]?2|[vjy]",
)


def _delimiter(line: str) -> str:
    """A space stands for any run of spaces and tabs. Marks after two ids belong to what follows them."""
    outside_quotes = re.sub('"[^"]*"', "", line)
    if re.match(r"\d[\w.+]*[ \t]+\d[\w.+]*[ \t]+[^ \t;|,]", line) or ("\t" in line and not re.search("[;|,]\t", line)):
        return " "
    return next((mark for mark in ";|," if mark in outside_quotes), " ")


def named_columns(line: str) -> tuple[int, int] | None:
    """Where a header such as `source,target` puts the arrivals and the nodes."""
    cells = line.split() if (mark := _delimiter(line)) == " " else line.split(mark)
    names = [cell.strip(' "').lower() for cell in cells]
    first, second = ([i for i, name in enumerate(names) if re.fullmatch(side, name)] for side in _SIDES)
    return (first[0], second[0]) if first and second else None


def read_entries(file: Path, lines: pl.DataFrame, header_allowed: bool) -> pl.DataFrame:
    """From `line` and `text`, adds `row`, `column`, and the `rest` after both."""
    top, places = lines["text"].head(HEADER_SEARCH).to_list() or [""], (0, 1)
    # Lines above a known header are titles. Without one, a first line with no number is a header.
    start = next((i for i, text in enumerate(top) if re.match(r"\W*\d", text)), len(top))
    headers = [(i, found) for i, text in enumerate(top[:start]) if (found := named_columns(text))]
    if header_allowed and headers:
        skipped, places = headers[-1][0] + 1, headers[-1][1]
    else:
        skipped = int(header_allowed and len(top) > 1 and not re.search(r"(?<!\w)\d", top[0]))
    lines = lines.slice(skipped)
    mark = _delimiter(top[min(skipped, len(top) - 1)])
    cell, gap = (r"[^ \t]+", r"[ \t]+") if mark == " " else (rf'"[^"]*"|[^{mark}]*', rf"[ \t]*[{mark}][ \t]*")
    names = {places[0]: "?<row>", places[1]: "?<column>"}
    cells = gap.join(f"({names.get(i, '?:')}{cell})" for i in range(max(places) + 1))
    entries = lines.with_columns(parts=pl.col("text").str.extract_groups(f"^{cells}(?:{gap}(?<rest>.*))?$")).unnest(
        "parts"
    )
    entries = entries.with_columns(_ids(entries[name]) for name in ("row", "column")).select(
        "line", "text", "row", "column", "rest"
    )

    unread = pl.any_horizontal(pl.col("row", "column").fill_null(-1) < 0)
    for line, text, *_ in entries.filter(unread).head(1).rows():
        last = "; the file may be truncated" if line == entries["line"][-1] else ""
        raise fault(file, line, f"expected two ids, whole numbers from 0 up, but found {text!r:.60}{last}")
    for line, text, *_ in entries.filter(pl.max_horizontal("row", "column") > MAX_INDEX).head(1).rows():
        raise fault(file, line, f"{text!r:.60} has an id above the limit of {MAX_INDEX:,}; ids are indices")
    return entries


def _ids(cells: pl.Series) -> pl.Series:
    """Null where a cell is no whole number."""
    text = cells.str.strip_chars(' \t"')
    ids = text.cast(pl.Int64, strict=False)
    spelled = {}
    for cell in text.filter(ids.is_null()).drop_nulls().unique(maintain_order=True):
        value = None
        with contextlib.suppress(ValueError):
            value = number(cell, None)
        if value is None or value != int(value):
            break
        spelled[cell] = max(min(int(value), MAX_INDEX + 1), -1)
    return ids.fill_null(text.replace_strict(spelled, default=None, return_dtype=pl.Int64)) if spelled else ids
