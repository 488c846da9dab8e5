"""Tables with typed columns: Parquet and Arrow files, data frames, and dicts of columns.

A column is converted only if it is used, so a fault in another does no harm.
"""

import contextlib
import json
import sys
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..._base.arrow import TEXT, Array, as_text, flags, is_empty, texts
from ..._base.checks import is_sequence
from ..._base.faults import fault
from ..._base.limits import check_memory
from ..layout import IDS, Layout
from ..table import FIRST, Part
from .containers import Piece
from .delimited import constants

_UNFIT = (pa.ArrowInvalid, pa.ArrowTypeError, NotImplementedError, TypeError, OverflowError, UnicodeError)


class _Frame(NamedTuple):
    headers: list[str]
    rows: int
    column: Callable[[int], Array]
    notes: list[str]


def read_frame(piece: Piece, layout: Layout) -> Part:
    if piece.form == "frame":
        return _read(piece, _in_memory(piece.data, layout.role), layout)
    try:
        return _read(piece, _parquet(piece) if piece.form == "Parquet" else _arrow(piece.data), layout)
    except MemoryError:
        raise
    except (pa.ArrowException, OSError, UnicodeError) as error:
        state = "uses a feature that is not read" if isinstance(error, NotImplementedError) else "is damaged"
        raise fault(piece.name, None, f"this {piece.form} file {state} ({str(error).splitlines()[0]})") from None


def _read(piece: Piece, frame: _Frame, layout: Layout) -> Part:
    piece, width = piece.beside(frame.headers), len(frame.headers)
    headers = [*frame.headers, *piece.keys]
    headed = layout.header_among([headers]) is not None or not any(map(str.isdecimal, layout.renamed.values()))
    used = layout.resolve(piece.name, headers) if headed else layout.positions(piece.name, width)
    places = np.arange(1, frame.rows + 1, dtype=np.uint32)
    part = Part(piece.name, "a data frame" if piece.form == "frame" else piece.form, headers, used, {}, places)
    for name, place in used.items():
        cells = frame.column(place) if place < width else constants(piece, width, frame.rows)[place]
        part.columns[name] = _tidy(part, name, cells, layout)
    part.notes += frame.notes
    # With one column, an empty cell is all that a row without neighbours has.
    lacking = np.logical_and.reduce([is_empty(cells) for cells in part.columns.values()]) & (width > 1)
    unsure = any(is_empty(part.columns[name]).any() for name in used if layout.role != "requests")
    for place in sorted({*range(width)} - {*used.values()}) if lacking.any() or unsure else ():
        with contextlib.suppress(pa.ArrowException, OSError, ValueError):
            cells = _tidy(part, FIRST, frame.column(place), layout)
            lacking &= is_empty(cells)
            if place == 0:
                part.columns[FIRST] = cells
    part.drop(np.flatnonzero(lacking), "blank")
    return part


def _tidy(part: Part, name: str, cells: Array, layout: Layout) -> Array:
    """Text, unless it is a stored time or a list of campaigns."""
    if isinstance(cells, pa.ChunkedArray):
        wide = cells.cast(TEXT) if pa.types.is_string(cells.type) else cells
        cells = wide.chunk(0) if wide.num_chunks == 1 else pa.concat_arrays(wide.chunks or [pa.array([], wide.type)])
    while isinstance(cells, pa.DictionaryArray | pa.ExtensionArray):
        stored = isinstance(cells, pa.ExtensionArray)
        cells = cells.storage if stored else _tidy(part, name, cells.dictionary, layout).take(cells.indices)
    kind = cells.type
    if pa.types.is_nested(kind):
        lists = (
            name.startswith("campaign")
            and layout.role in ("requests", "eligibility")
            and "list" in str(kind).partition("<")[0]
        )
        if not lists or pa.types.is_nested(kind.value_type):
            raise fault(part.name, None, f"{name} must hold single values, not {kind}")
        offsets = np.append(0, pc.list_value_length(cells).fill_null(0).to_numpy().cumsum())
        return pa.LargeListArray.from_arrays(offsets, _tidy(part, name, cells.flatten(), layout))
    kept = (pa.types.is_timestamp, pa.types.is_date, pa.types.is_integer, pa.types.is_floating)
    if name == "time" and any(test(kind) for test in kept):
        return cells
    if name in IDS and pa.types.is_floating(kind):
        values = cells.to_numpy(zero_copy_only=False)
        if (rounded := np.abs(values) >= 2.0 ** (np.finfo(values.dtype).nmant + 1)).any():
            row = min(int(rounded.argmax()), len(part.places) - 1)
            cause = "is a floating-point number too large to be exact; store ids as integers or as text"
            raise part.fault(row, f"{name} {values[rounded.argmax()]} {cause}")
    text = as_text(cells, layout.point(name))
    text.validate(full=True)
    return pc.utf8_trim_whitespace(text)


def _parquet(piece: Piece) -> _Frame:
    import pyarrow.parquet as pq

    def opened(unit: str) -> Any:
        return pq.ParquetFile(pa.BufferReader(piece.data), coerce_int96_timestamp_unit=unit)

    file, notes = opened("ns"), []
    headers = file.schema_arrow.names
    check_memory(64 * file.metadata.num_rows, piece.name)
    legacy = {leaf.path for leaf in file.schema if leaf.physical_type == "INT96"}

    def column(place: int) -> Array:
        name = headers[place]
        cells = file.read([name], use_threads=False).column(0)
        if name not in legacy:
            return cells
        notes.append(f"{name} is stored as INT96, which names no zone; it was read as UTC, as Spark writes it.")
        # Nanoseconds wrap around silently outside their range. Milliseconds keep such a time, to be refused.
        coarse = opened("ms").read([name], use_threads=False).column(0)
        wraps = flags(pc.greater(pc.abs(coarse.cast(pa.int64())), 9 * 10**12).combine_chunks()).any()
        return coarse.cast(pa.timestamp("ms", "UTC")) if wraps else cells.cast(pa.timestamp("ns", "UTC"))

    return _Frame(headers, file.metadata.num_rows, column, notes)


def _arrow(data: bytes) -> _Frame:
    table = (pa.ipc.open_file if data.startswith(b"ARROW1") else pa.ipc.open_stream)(data).read_all()

    def column(place: int) -> Array:
        table.column(place).validate(full=True)
        return table.column(place)

    return _Frame(table.column_names, len(table), column, [])


def _in_memory(source: Any, role: str) -> _Frame:
    polars = sys.modules.get("polars")
    if polars and isinstance(source, polars.DataFrame | polars.LazyFrame):
        items = [(series.name, series) for series in source.lazy().collect().get_columns()]
    elif hasattr(source, "reset_index") and hasattr(source, "columns"):
        named = [name for name in source.index.names if name is not None and name not in source.columns]
        items = list((source.reset_index(named) if named else source).items())
    elif isinstance(source, Mapping):
        items = list(source.items())
    elif hasattr(source, "__arrow_c_stream__"):
        table = source if isinstance(source, pa.Table) else pa.RecordBatchReader.from_stream(source).read_all()
        items = list(zip(table.column_names, table.columns, strict=True))
    else:
        kinds = "a path, an open file, a data frame, a dict of columns, or a list of these"
        raise TypeError(f"{role} must be {kinds}, not {source!r:.60}")
    for header, values in items:
        if not is_sequence(values):
            raise TypeError(f"column {header!r} of {role} must be a sequence, not {values!r:.60}")
    columns = [values if hasattr(values, "__len__") else list(values) for _, values in items]
    if len(lengths := {len(values) for values in columns}) > 1:
        raise ValueError(f"the columns of {role} differ in length")
    return _Frame([str(header) for header, _ in items], max(lengths, default=0), lambda i: _array(columns[i]), [])


def _array(values: Any) -> Array:
    """A column of mixed Python values becomes text, which is then read as a file's would be."""
    if isinstance(values, pa.Array | pa.ChunkedArray):
        return values
    if hasattr(values, "to_arrow") and str(values.dtype) not in ("Object", "Int128", "UInt128"):
        return values.to_arrow()
    if hasattr(values, "dtype") and (getattr(values.dtype, "kind", "O") != "O" or hasattr(values.dtype, "storage")):
        with contextlib.suppress(*_UNFIT):
            return pa.array(values, from_pandas=True)
    cells = values.astype(object).where(~values.isna(), None).tolist() if hasattr(values, "isna") else list(values)
    kinds = {(type(cell), getattr(cell, "tzinfo", None) is None) for cell in cells if cell is not None}
    # Arrow would take a string among lists for a list of its letters, and drop a datetime's nanoseconds.
    if len(kinds) == 1 and not any(getattr(cell, "nanosecond", 0) for cell in cells):
        with contextlib.suppress(*_UNFIT):
            return pa.array(cells, from_pandas=True)
    return texts(map(_text, cells))


def _text(value: Any) -> str:
    if is_sequence(value):
        return json.dumps([_text(item) for item in value])
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        return str(int(value))
    return "" if value is None or value != value else str(value)
