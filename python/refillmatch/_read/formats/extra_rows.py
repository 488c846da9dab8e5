"""Rows that are not data: the header again where files were joined, and an export's totals."""

import re

import numpy as np
import pyarrow.compute as pc

from ..._base.arrow import TEXT, Array, as_text, flags, is_empty, texts, to_buffers
from ..._base.checks import Integers
from ..._base.faults import warn
from ..layout import Layout, key
from ..table import FIRST, Part

TOTAL = (
    r"(?i)^((grand |sub-?|overall )?totals?|sum|summe|gesamt|insgesamt|totale|totaal)\s*($|[:(]|(of|for|-) |général)"
)
DASHES = ("-", "--", "---", "–", "—")


def total_rows(cells: Array) -> Integers:
    """The rows whose cell could be the label of a total."""
    if cells.type != TEXT or not len((buffers := to_buffers(cells))[1]):
        return np.empty(0, np.int64)
    # A look at the first letter spares most rows the pattern.
    likely = np.isin(np.arange(256), list(b"tTgGsSoOiI"))
    rows = np.flatnonzero(likely[buffers[1].take(buffers[0][:-1], mode="clip")])
    return rows[flags(pc.match_substring_regex(cells.take(rows), TOTAL))]


def drop_totals(part: Part, rows: Integers) -> None:
    if len(rows):
        rest = f", as were {len(rows) - 1:,} more" * (len(rows) > 1)
        warn(str(part.fault(rows[0], f"this row looks like a total, so it was skipped{rest}")))
        part.drop(rows, "total")


def drop_extra_rows(part: Part, layout: Layout) -> None:
    _drop_headers(part)
    # A total has a label, and lacks what every real row has. Budgets are told apart later, by the requests.
    if needed := next((name for name in ("time", "request", "campaign", "campaigns") if name in part.columns), None):
        labels = [name for name, place in {**part.used, FIRST: 0}.items() if place == 0 or name == "campaign"]
        found = [total_rows(part.columns[name]) for name in labels if name in part.columns]
        rows = np.unique(np.concatenate([np.empty(0, np.int64), *found]))
        cells = part.columns[needed].take(rows)
        lacking = is_empty(cells)
        if cells.type == TEXT:
            words = as_text(cells).to_pylist()
            lacking |= np.array([w in DASHES or (needed == "time" and bool(re.search(TOTAL, w))) for w in words], bool)
        drop_totals(part, rows[lacking])
    part.columns.pop(FIRST, None)


def _drop_headers(part: Part) -> None:
    names = [name for name in part.used if part.columns[name].type == TEXT]
    if not names or not len(part.places):
        return
    spellings = texts({spell(header) for header in part.headers if header for spell in (str, str.lower, str.title)})
    rows = np.arange(0)
    for name in names:
        cells = part.columns[name] if name == names[0] else part.columns[name].take(rows)
        hits = np.flatnonzero(flags(pc.is_in(cells, spellings)))
        rows = hits if name == names[0] else rows[hits]
    same = np.ones(len(rows), bool)
    for name in names:
        header = key(part.headers[part.used[name]])
        same &= np.array([key(cell) == header for cell in part.columns[name].take(rows).to_pylist()], bool)
    if len(part.used) > len(names):
        # A row with a stored number or datetime is no header.
        return
    if len(names) > 1 and not same.all():
        cause = "the header stands here again with its columns in another order; give the files separately"
        raise part.fault(rows[same.argmin()], cause)
    if len(names) == 1 and same.any():
        warn(str(part.fault(rows[same.argmax()], "this row repeats the header, so it was skipped")))
    part.drop(rows[same], "repeated header")
