"""Rows that are not data: the header again where files were joined, and an export's totals."""

import numpy as np
import pyarrow.compute as pc

from ..._base.arrow import TEXT, Array, flags, is_empty, texts, to_buffers
from ..._base.checks import Integers
from ..._base.faults import warn
from ..layout import Layout, key
from ..table import FIRST, Part

TOTAL = (
    r"(?i)^((grand |sub-?|overall )?totals?|sum|summe|gesamt|insgesamt|totale|totaal)\s*($|[:(]|(of|for|-) |général)"
)
_TOTAL_LETTERS = b"tTgGsSoOiI"
DASHES = ("-", "--", "---", "–", "—")


def _starting_with(cells: Array, letters: bytes) -> Integers:
    """A look at the first byte spares most rows a closer one."""
    if cells.type != TEXT or not len((buffers := to_buffers(cells))[1]):
        return np.empty(0, np.int64)
    firsts = buffers[1].take(buffers[0][:-1], mode="clip")
    likely = (
        [letter for letter in range(firsts.min(), firsts.max().item() + 1) if letter in letters] if len(cells) else []
    )
    return np.flatnonzero(np.isin(firsts, likely))


def total_rows(cells: Array) -> Integers:
    """The rows whose cell could be the label of a total."""
    rows = _starting_with(cells, _TOTAL_LETTERS)
    return rows[flags(pc.match_substring_regex(cells.take(rows), TOTAL))] if len(rows) else rows


def drop_totals(part: Part, rows: Integers) -> None:
    if len(rows):
        rest = f", as were {len(rows) - 1:,} more" * (len(rows) > 1)
        warn(str(part.fault(rows[0], f"this row looks like a total, so it was skipped{rest}")))
        part.drop(rows, "total")


def drop_extra_rows(part: Part, layout: Layout) -> None:
    _drop_headers(part)
    # A total has a label, and lacks what every real row has. Budgets are told apart later, by the requests.
    if needed := next(
        (name for name in ("time", "request", "campaign", "campaigns", "key") if name in part.columns), None
    ):
        cells = part.columns[needed]
        rows = _starting_with(cells, b"-\xe2" + _TOTAL_LETTERS * (needed == "time"))
        if len(rows):
            pattern = f"^({'|'.join(DASHES)})$" + f"|{TOTAL}" * (needed == "time")
            rows = rows[flags(pc.match_substring_regex(cells.take(rows), pattern))]
        rows = np.union1d(rows, np.flatnonzero(is_empty(cells)))
        labels = [name for name, place in {**part.used, FIRST: 0}.items() if place == 0 or name == "campaign"]
        found = [total_rows(part.columns[name].take(rows)) for name in labels if name in part.columns]
        drop_totals(part, rows[np.unique(np.concatenate([np.empty(0, np.int64), *found]))])
    part.columns.pop(FIRST, None)


def _drop_headers(part: Part) -> None:
    # A row with a stored number or datetime is no header.
    names = list(part.used)
    if not len(part.places) or not names or any(part.columns[name].type != TEXT for name in names):
        return
    spellings = {spell(header) for header in part.headers if header for spell in (str, str.lower, str.title)}
    # Digits start most rows of times, and no header.
    first = min(names, key=lambda name: name != "time")
    rows = _starting_with(part.columns[first], bytes(header.encode(errors="replace")[0] for header in spellings))
    for name in names:
        rows = rows[flags(pc.is_in(part.columns[name].take(rows), texts(spellings)))]
    same = np.ones(len(rows), bool)
    for name in names:
        header = key(part.headers[part.used[name]])
        same &= np.array([key(cell) == header for cell in part.columns[name].take(rows).to_pylist()], bool)
    if len(names) > 1 and not same.all():
        cause = "the header stands here again with its columns in another order; give the files separately"
        raise part.fault(rows[same.argmin()], cause)
    if len(names) == 1 and same.any():
        warn(str(part.fault(rows[same.argmax()], "this row repeats the header, so it was skipped")))
    part.drop(rows[same], "repeated header")
