"""Tables in delimited text.

Polars reads a regular file, with one record per line. Whatever it refuses, or may have misread, goes to
Python's `csv`, which is slower and either reads it or names the line at fault.
"""

import csv
import io
import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from ..._base.faults import fault, warn
from ..._base.limits import MAX_LINE_BYTES
from ..table import HEADER_SEARCH, PLACE, Layout, Table, best_row, from_cells, without_blanks

_DELIMITERS = ",;\t|"
_NO_DELIMITER = "\x1f"
_BATCH = 10**5


class Header(NamedTuple):
    line: int
    delimiter: str
    cells: list[str]
    end: int
    """The offset of the line after it."""


def find_header(data: bytes, layout: Layout) -> Header:
    candidates, end = [], 0
    for number, line in enumerate(itertools.islice(io.BytesIO(data), HEADER_SEARCH), 1):
        end += len(line)
        text = line[:100_000].decode(errors="replace").rstrip("\n")
        for delimiter in [d for d in _DELIMITERS if d in text] or _NO_DELIMITER:
            cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])
            candidates.append(Header(number, delimiter, cells, end))
    candidates = candidates or [Header(1, ",", [], 0)]
    return candidates[best_row(layout, [header.cells for header in candidates])]


def read_delimited(path: Path, data: bytes, layout: Layout) -> Table:
    header = find_header(data, layout)
    columns = layout.resolve(f"{path}, line {header.line}", header.cells)
    essential = [name for name in layout.essential if name in columns]
    frame = _by_polars(data, header, columns, essential)
    if frame is None:
        frame = pl.concat(_by_python(path, data, header, columns, max(columns[name] for name in essential)))
    if len(header.cells) == 1 and frame["blank"].any():
        # With one column, only quotes tell an empty cell from a blank line.
        lines = pl.Series([data.decode()]).str.split("\n").explode().str.strip_chars()
        frame = frame.with_columns(blank=pl.col("blank") & (lines.gather(frame[PLACE] - 1) == ""))
        inner = frame.filter(pl.col("blank") & (pl.col(PLACE) < pl.col(PLACE).filter(~pl.col("blank")).max()))
        if len(inner):
            warn(f'{path}, line {inner[PLACE][0]}: {len(inner):,} blank lines were skipped; write "" for an empty cell')
    return Table(str(path), without_blanks(frame), header.cells, "line")


def _by_polars(data: bytes, header: Header, columns: dict[str, int], essential: list[str]) -> pl.DataFrame | None:
    if data.find(b'"', header.end) >= 0 and (header.delimiter + ' "').encode() in data:
        return None
    # Reading starts at the header, so that a blank first row does not set the width.
    schema = {str(i): pl.String for i in range(len(header.cells))}
    rows = pl.scan_csv(data, has_header=False, separator=header.delimiter, skip_lines=header.line - 1, schema=schema)
    try:
        frame = from_cells(rows, columns, header.line).collect(engine="streaming").slice(1)
    except pl.exceptions.PolarsError:
        return None
    text = np.frombuffer(data, np.uint8)[header.end :]
    chunks = [(start, text[start : start + 2**22]) for start in range(0, len(text), 2**22)]
    if len(frame) != sum(np.count_nonzero(chunk == 10) for _, chunk in chunks) + bool(len(text) and text[-1] != 10):
        return None
    # Polars takes a row that is cut short for one with empty cells, so those rows' delimiters are counted.
    empty = frame.select(pl.any_horizontal(pl.col(essential).is_null()) & ~pl.col("blank")).to_series()
    if empty.any():
        ends = np.concatenate([*(start + np.flatnonzero(chunk == 10) for start, chunk in chunks), [len(text)]])
        starts, ends = np.append(0, ends + 1)[(rows_at := empty.arg_true().to_numpy())], ends[rows_at]
        needed, delimiter = max(columns[name] for name in essential), header.delimiter.encode()
        for start, end in zip((starts + header.end).tolist(), (ends + header.end).tolist(), strict=True):
            if data.count(delimiter, start, end) < needed:
                return None
    return frame


def _by_python(path: Path, data: bytes, header: Header, columns: dict[str, int], needed: int) -> Iterator[pl.DataFrame]:
    source = io.BytesIO(data)
    source.seek(header.end)
    width, csv_limit = len(header.cells), csv.field_size_limit()
    reader = csv.reader(map(bytes.decode, source), delimiter=header.delimiter, skipinitialspace=True, strict=True)
    line = header.line + 1

    def records() -> Iterator[list[object]]:
        nonlocal line
        for cells in reader:
            blank = not "".join(cells).strip()
            if "".join(cells[width:]).strip():
                hint = f"put quotes around a cell that holds {header.delimiter!r}"
                raise fault(path, line, f"there are {len(cells)} cells, and the header has {width}; {hint}")
            if len(cells) <= needed and not blank:
                raise fault(
                    path,
                    line,
                    f"there are {len(cells)} cells, and the header has {width}: the row is cut short",
                )
            cells += [""] * (width - len(cells))
            yield [line, *(cells[i].strip() or None for i in columns.values()), blank]
            line = header.line + reader.line_num + 1

    schema = {PLACE: pl.UInt32, **dict.fromkeys(columns, pl.String), "blank": pl.Boolean}
    rows = records()
    csv.field_size_limit(max(csv_limit, MAX_LINE_BYTES))
    try:
        while True:
            yield pl.DataFrame(batch := list(itertools.islice(rows, _BATCH)), schema, orient="row")
            if len(batch) < _BATCH:
                return
    except csv.Error as error:
        raise fault(path, line, f"a quote is not closed, or is followed by more text ({error})") from None
    finally:
        csv.field_size_limit(csv_limit)
