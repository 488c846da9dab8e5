"""Opens a table, whatever it comes in. A file's kind is told by its contents, not by its name."""

import io
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import polars as pl

from ..._base.checks import is_sequence
from ..._base.faults import fault
from ..._base.limits import check_memory
from ..table import Layout, Table, from_cells, without_blanks
from .delimited import read_delimited
from .text import read_bytes, to_text

PARQUET, WORKBOOK, OLD_WORKBOOK = b"PAR1", b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def open_table(source: Any, layout: Layout, encoding: str | None) -> Table:
    if not isinstance(source, str | os.PathLike):
        return _from_frame(f"the {layout.role} table", _as_polars(source, layout), layout)
    data = read_bytes(path := Path(source))
    if data.startswith(PARQUET):
        try:
            rows = pl.scan_parquet(io.BytesIO(data))
            check_memory(64 * rows.select(pl.len()).collect().item(), str(path))
            return _from_frame(str(path), rows, layout)
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
            raise fault(path, None, f"this Parquet file is damaged ({str(error).splitlines()[0]})") from None
    if data.startswith(WORKBOOK):
        from .workbook import read_workbook

        return read_workbook(path, data, layout)
    if data.startswith(OLD_WORKBOOK):
        raise fault(path, None, "this is an old or encrypted Excel file; save it as plain xlsx or as CSV")
    data = to_text(path, data, encoding)
    return read_delimited(path, data, layout)


def _from_frame(name: str, rows: pl.LazyFrame, layout: Layout) -> Table:
    schema = rows.collect_schema()
    columns = layout.resolve(name, schema.names())
    rows = rows.with_columns(
        pl.selectors.float().fill_nan(None),
        (pl.selectors.categorical() | pl.selectors.enum() | pl.selectors.by_dtype(pl.Null)).cast(pl.String),
    )
    frame = from_cells(rows, columns, 1).collect()
    # With one column, an empty cell is all that a row without neighbours has.
    return Table(name, frame.drop("blank") if len(schema) == 1 else without_blanks(frame), schema.names())


def _as_polars(source: Any, layout: Layout) -> pl.LazyFrame:
    if isinstance(source, pl.DataFrame | pl.LazyFrame):
        return source.lazy()
    if hasattr(source, "reset_index") and hasattr(source, "columns"):
        if named := [name for name in source.index.names if name is not None and name not in source.columns]:
            source = source.reset_index(named)
    elif hasattr(source, "__arrow_c_stream__"):
        return pl.DataFrame(source).lazy()
    elif not isinstance(source, Mapping):
        raise TypeError(f"{layout.role} must be a path, a data frame or a dict of columns, not {source!r:.60}")
    items = list(source.items())
    if len(dict(items)) < len(items):
        # A repeated header is an error only if that column is used.
        layout.resolve(f"the {layout.role} table", [header for header, _ in items])
    columns = {str(header): _series(values, header, layout) for header, values in items}
    if len({len(column) for column in columns.values()}) > 1:
        raise ValueError(f"the columns of {layout.role} differ in length")
    return pl.DataFrame(columns).lazy()


def _series(values: Any, header: object, layout: Layout) -> pl.Series:
    """A column of mixed Python values becomes text, which is then read as a file's would be."""
    if not is_sequence(values):
        raise TypeError(f"column {header!r} of {layout.role} must be a sequence, not {values!r:.60}")
    if hasattr(values, "isna") and values.dtype.kind == "O" and not hasattr(values.dtype, "storage"):
        values = values.astype(object).where(~values.isna(), None).tolist()
    if isinstance(values, list | tuple):
        kinds = {(type(value), str(getattr(value, "tzinfo", ""))) for value in values if value is not None}
        if len(kinds) > 1 and not any(kind in (list, tuple) for kind, _ in kinds):
            return _as_text(values)
    try:
        column = pl.Series(values)
    except (TypeError, ValueError, OverflowError, ImportError, pl.exceptions.PolarsError):
        return _as_text(values.astype(object).where(~values.isna(), None) if hasattr(values, "isna") else values)
    return _as_text(values) if column.dtype == pl.Object else column


def _as_text(values: Any) -> pl.Series:
    def text(value: Any) -> str | None:
        if is_sequence(value):
            return "|".join(map(str, value))
        return None if value is None or value != value else str(value)

    return pl.Series([text(value) for value in values], dtype=pl.String)
