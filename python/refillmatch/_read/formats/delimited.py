"""Tables in delimited text. This finds the header and the delimiter, and the core splits the rows."""

import contextlib
import io
import itertools
import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ... import _core
from ..._base.arrow import from_buffers
from ..._base.faults import located, warn
from ..layout import HEADER_SEARCH, Layout, key
from ..table import Part, numbered, with_first
from .containers import Piece
from .extra_rows import total_rows

SPACES = " "
"""As a delimiter, any run of spaces and tabs."""
_NO_DELIMITER = "\x1f"
_FORMS = {",": "CSV", ";": "CSV with semicolons", "\t": "TSV", "|": "CSV with bars", SPACES: "text divided by spaces"}
_HEAD_BYTES = 2**20


class Record(NamedTuple):
    """One of the first records, split by one delimiter."""

    delimiter: str
    cells: list[str]
    start: tuple[int, int]
    """Its offset and its line."""
    end: tuple[int, int]


def first_lines(data: bytes, skip: Callable[[str], bool] = lambda _: False) -> Iterator[tuple[tuple[int, int], str]]:
    """The offset, the number and the text of each of the first lines that hold something."""

    def lines() -> Iterator[tuple[tuple[int, int], str]]:
        at = 0
        for number, line in enumerate(io.BytesIO(data), 1):
            if re.search(rb'[^\s,;"|]', line) and not skip(text := line[:100_000].decode(errors="replace").strip()):
                yield (at, number), text
            at += len(line)

    return itertools.islice(lines(), HEADER_SEARCH)


def record(data: bytes, delimiter: str, start: tuple[int, int]) -> Record | None:
    """None if its quotes do not suit the delimiter."""
    text = data[start[0] : start[0] + _HEAD_BYTES]
    with contextlib.suppress(ValueError):
        cells, length = _core.split_record(text, ord(delimiter), 0)
        end = start[0] + length, start[1] + text.count(b"\n", 0, length)
        return Record(delimiter, from_buffers(cells).to_pylist(), start, end)
    return None


def find_header(data: bytes, layout: Layout) -> tuple[Record, bool]:
    """The header and true, or the first row of a table that has no header and false."""
    marked, spaced = [], []
    for start, text in first_lines(data):
        whole = record(data, _NO_DELIMITER, start)
        splits = [record(data, mark, start) for mark in ",;\t|" if mark in text or '"' in text]
        splits = [split for split in splits if split and len(split.cells) > 1]
        marked += [split for split in splits or [whole] if split]
        if not splits and (words := record(data, SPACES, start)):
            spaced.append(words._replace(cells=words.cells[words.cells[0] == "#" :]))
    # Spaces also stand within a title or a name, so they divide cells only on good evidence.
    even = len(spaced) == len(marked) and len({len(words.cells) for words in spaced}) == 1
    spaced = [
        words
        for words in spaced
        if layout.score(words.cells)[1] > 1 or (even and not {*map(key, words.cells)} & {"name", "id", "ids"})
    ]
    options = marked + spaced or [Record(",", [""], (0, 1), (0, 1))]
    best = layout.header_among([option.cells for option in options])
    if best is not None:
        return options[best], True
    options = [option for option in options if not option.cells[0].startswith(("#", "%", "sep="))] or options

    def support(option: Record) -> tuple[bool, int, bool]:
        alike = sum((other.delimiter, len(other.cells)) == (option.delimiter, len(option.cells)) for other in options)
        return len(option.cells) > 1 and bool(layout.renamed), alike, option.delimiter == "\t"

    return max((option for option in options if option.start == options[0].start), key=support), False


def split(piece: Piece, top: Record, headed: bool, used: dict[str, int], needed: int, loose: bool = False) -> Part:
    """The rows from `top`. They need `needed` cells. A `loose` file has comments, and rows of any width."""
    headers = [*(top.cells if headed else numbered(len(top.cells))), *piece.keys]
    kept, width = with_first(used), len(top.cells)
    places = sorted({place for place in kept.values() if place < width or not piece.keys})
    start, widths = top.end if headed else top.start, (min(needed, width), 2**31 if loose else width)
    with located(piece.name):
        buffers, (lines, blank, short) = _core.split_rows(piece.data, ord(top.delimiter), start, places, widths, loose)
    found = dict(zip(places, map(from_buffers, buffers), strict=True)) | constants(piece, width, len(lines))
    columns = {name: found[place] for name, place in kept.items()}
    part = Part(piece.name, _FORMS.get(top.delimiter, "CSV"), headers, used, columns, lines, "line")
    part.skipped["blank"] = len(blank)
    part.skipped["title"] = 0 if loose else top.start[1] - 1
    if len(short := np.setdiff1d(short, total_rows(found[0])) if len(short) else short):
        raise part.fault(short[0], f"the header has {width} cells, and this row is cut short")
    if width == 1 and len(lines) and len(inner := blank[blank < lines[-1]]):
        warn(f'{piece.name}, line {inner[0]}: {len(inner):,} blank lines were skipped; write "" for an empty cell')
    return part


def constants(piece: Piece, first: int, rows: int) -> dict[int, pa.Array]:
    """The columns that the names of a file's folders give, by their positions after its own."""
    values = (pa.scalar(value, pa.large_string()) for value in piece.keys.values())
    return {place: pa.repeat(value, rows) for place, value in enumerate(values, first)}


def read_delimited(piece: Piece, layout: Layout) -> Part:
    top, headed = find_header(piece.data, layout)
    piece, where = piece.beside(top.cells), f"{piece.name}, line {top.start[1]}"
    used = layout.resolve(where, [*top.cells, *piece.keys]) if headed else layout.positions(where, len(top.cells))
    return split(
        piece, top, headed, used, 1 + max((used[name] for name in layout.essential if name in used), default=0)
    )
