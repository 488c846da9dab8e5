"""Tables as the bytes of a CSV or a Parquet file."""

import codecs
import datetime as dt
import io
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from .._base.arrow import TEXT, Array, join, texts, to_buffers
from .._clock.calendar import SECOND, offsets_at

FORMAT = 2
"""Format 1 had no columns for block models, periodic refills or values."""
KINDS = ("csv", "parquet")

_BATCH = 2**18


def encode(
    columns: Mapping[str, Any], kind: str, zone: dt.tzinfo = dt.UTC, metadata: Mapping[str, str] | None = None
) -> bytes:
    """Datetimes are instants, shown in `zone`.

    In CSV, text that a spreadsheet would run as a formula gets an apostrophe in front, and so does text that
    already starts that way: removing one apostrophe from such cells gives the labels back.
    """
    arrays = {name: _array(values, zone) for name, values in columns.items()}
    starts, buffer = range(0, max(map(len, arrays.values())), _BATCH), io.BytesIO()
    if kind == "parquet":
        kinds = [
            (name, cells.type.value_type if pa.types.is_dictionary(cells.type) else cells.type)
            for name, cells in arrays.items()
        ]
        schema = pa.schema(kinds, metadata or {"refillmatch_format": str(FORMAT)})
        with pq.ParquetWriter(buffer, schema, compression="zstd") as writer:
            for start in starts:
                writer.write_table(pa.table(arrays).slice(start, _BATCH).cast(schema))
        return buffer.getvalue()
    # Without the mark, Excel reads UTF-8 as a code page.
    buffer.write(codecs.BOM_UTF8 + ",".join(_cells(texts(arrays), zone).to_pylist()).encode() + b"\n")
    for start in starts:
        cells = [_cells(values.slice(start, _BATCH), zone) for values in arrays.values()]
        offsets, text = to_buffers(join(join(*cells, between=","), "\n"))
        buffer.write(text[: offsets[-1]].data)
    return buffer.getvalue()


def _array(values: Any, zone: dt.tzinfo) -> Array:
    cells = values if isinstance(values, pa.Array) else pa.array(values)
    if pa.types.is_timestamp(cells.type):
        # Only a name from the IANA database means anything to another machine.
        name = str(getattr(zone, "key", None))
        return cells.cast(
            pa.timestamp("ns", name if re.fullmatch(r"[A-Z][\w/+-]*", name) and name != "None" else "UTC")
        )
    return cells.cast(TEXT) if pa.types.is_string(cells.type) or pa.types.is_null(cells.type) else cells


def _cells(values: Array, zone: dt.tzinfo) -> Array:
    if isinstance(values, pa.DictionaryArray):
        return _cells(values.dictionary, zone).take(values.indices).fill_null("")
    if pa.types.is_timestamp(values.type):
        instants = values.cast(pa.int64()).to_numpy()
        # The layout has no room for the seconds of old local mean times, so the wall time absorbs them.
        minutes, index = np.unique(offsets_at(instants, zone) // (60 * SECOND), return_inverse=True)
        walls = pa.array(instants + 60 * SECOND * minutes[index], pa.timestamp("ns")).cast(TEXT)
        shifts = texts(f"{'-' if m < 0 else '+'}{abs(m) // 60:02}{abs(m) % 60:02}" for m in minutes.tolist())
        return join(pc.binary_replace_slice(walls, 10, 11, "T"), shifts.take(index))
    if pa.types.is_floating(values.type):
        text = pc.replace_substring_regex(values.cast(TEXT), r"^(-?\d+)$", r"\1.0")
        return pc.replace_substring(text, "nan", "NaN").fill_null("")
    if values.type != TEXT:
        return values.cast(TEXT).fill_null("")
    if pc.any(pc.match_substring_regex(values, r"""^['=+\-@\t]|[",\r\n]""")).as_py():
        values = pc.replace_substring_regex(values, r"^('*[=+\-@\t\r])", r"'\1")
        quoted = join('"', pc.replace_substring(values, '"', '""'), '"')
        values = pc.if_else(pc.match_substring_regex(values, r'[",\r\n]'), quoted, values)
    return values.fill_null("")
