"""A column of times: numbers, stored datetimes, or dates in text, perhaps with the day in a column of its own."""

import contextlib
import datetime as dt
import re
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ..._base.arrow import TEXT, as_text, flags, is_empty, join
from ..._base.checks import Integers
from ..._clock import calendar, times
from ..._clock.times import DATETIME, Times, localize
from ..layout import rename_hint
from ..options import UNITS
from ..table import Table
from .dates import OUTSIDE, read_dates
from .numbers import each_distinct, number
from .strptime import read_by_format

_CLOCK_ONLY = r"(?i)\d\d?:\d\d(:\d\d([.,]\d+)?)?\s?([ap]\.?m\.?)?\s?(z|utc|[+-][\d:]+)?"
_EXCEL_1970 = 25_569


def read_times(table: Table) -> Times:
    """A time per row. Datetimes come back as instants."""
    options = table.layout.options
    table.refuse(is_empty(table["time"]), "time", "")
    _add_the_day(table)
    kind = table["time"].type
    if pa.types.is_timestamp(kind) or pa.types.is_date(kind):
        ticks, walls = _stored(table)
    elif options.time_format is not None:
        table["time"] = as_text(table["time"])
        ticks, walls = read_by_format(table, options.time_format)
    elif kind == TEXT and len(table) and not _is_number(table["time"][0].as_py()):
        ticks, walls = read_dates(table)
    elif options.time_unit is None:
        values = _numbers(table, "time")
        return Times(values) if values.dtype in (np.int64, np.float64) else times.read_times(values, "time")
    else:
        ticks, walls = _counted(table, options.time_unit), np.full(len(table), options.time_unit == "excel")

    def complain(i: int, cause: str) -> ValueError:
        fix = "ambiguous='earliest' or 'latest' (--ambiguous)" if "twice" in cause else "the right timezone"
        return table.bad_cell(
            np.flatnonzero(walls)[i], "time", f"{cause}; give {fix}, or write times with a UTC offset"
        )

    if walls.any():
        table.notes.append(f"Times with no UTC offset were read as local times in {options.zone}.")
        if options.zone is not dt.UTC:
            rows = slice(None) if walls.all() else walls
            ticks[rows] = localize(ticks[rows], options.zone, options.ambiguous, complain)
    return Times(ticks.view(DATETIME), aware=True)


def _add_the_day(table: Table) -> None:
    """Joins `date` to `time` if the user named it, or if the times are times of day."""
    options = table.layout.options
    first = as_text(table["time"].slice(0, 1)).to_pylist()
    of_day = any(re.fullmatch(_CLOCK_ONLY, cell) for cell in first)
    if options.time_unit == "excel":
        of_day |= any(re.fullmatch(r"0([.,]\d+)?", cell) for cell in first)
    if not all("date" in part.used for part in table.parts) or not (of_day or "date" in table.layout.renamed):
        table.ignore("date")
        if of_day and options.time_format is None:
            raise table.bad_cell(0, "time", f"has no day; name the days' column with {rename_hint('date', 'HEADER')}")
        return
    table.refuse(is_empty(table["date"]), "date", "")
    if options.time_unit == "excel" and first and _is_number(first[0]):
        table["time"] = pa.array(_numbers(table, "date") + _numbers(table, "time"))
    else:
        days = pc.replace_substring_regex(table["date"], r"[ T]00:00(:00(\.0+)?)?Z?$", "")
        table["time"] = join(days, as_text(table["time"]), between=" ")
    table.release("date")


def _is_number(cell: str) -> bool:
    return bool(re.fullmatch(r"[+-]?[\d.,' _’\u00a0\u202f]+(e[+-]?\d+)?", cell, re.I)) and (
        number(cell, ".") is not None or number(cell, ",") is not None
    )


def _numbers(table: Table, column: str) -> NDArray[Any]:
    cells, decimal = table[column], table.layout.options.decimal
    if not pa.types.is_floating(cells.type):
        for kind in [pa.int64()] + [pa.float64()] * (decimal != "," or cells.type != TEXT):
            with contextlib.suppress(pa.ArrowInvalid):
                # A cast goes on after its first failure, slowly, so it is tried a stretch at a time.
                stretches = (
                    cells.slice(i, 2**14).cast(kind, safe=kind == pa.int64()) for i in range(0, len(cells) or 1, 2**14)
                )
                cells = pa.concat_arrays(list(stretches))
                break
    values = _written(table, column) if cells.type == TEXT else cells.to_numpy(zero_copy_only=False, writable=True)
    if values.dtype.kind == "f":
        table.refuse(~(np.abs(values) < np.float64(2.0**63)), column, "must be finite and below 2**63 in size")
    return values


def _written(table: Table, column: str) -> NDArray[Any]:
    """Unlike a count, a time of 1,500 may well be one and a half; other cells must tell."""

    def has(pattern: str) -> NDArray[np.bool_]:
        return flags(pc.match_substring_regex(table[column], pattern))

    if (decimal := table.layout.options.decimal) is None:
        comma, point = (has(rf"{mark}(\d{{1,2}}|\d{{4,}})$|^-?(0|\d{{4,}}){mark}").any() for mark in (",", r"\."))
        if not (comma or point or has(r",\d+,").any()) and has("[,.]").all():
            cause = "may have a decimal comma or a thousands mark; give decimal='.' or ',' (--decimal)"
            table.refuse(has(r"^-?\d+,\d{3}$"), column, cause)
        decimal = "," if comma else "."
        table.notes.append(f"The decimal mark of the times was taken to be {decimal!r}.")

    def read(cell: str) -> float:
        if (value := number(cell, decimal)) is None:
            raise ValueError("is not a number, and the first time is one")
        return int(value) if abs(value) < 2**63 and value == int(value) else float(value)

    values, index = each_distinct(table, column, read)
    return np.array(values)[index]


def _counted(table: Table, unit: str) -> Any:
    values = _numbers(table, "time")
    values = values.astype(np.float64) if values.dtype.kind == "f" else values
    if unit == "excel":
        table.refuse(values < 61, "time", "is before March 1900, where Excel's day numbers are not dates")
        # Spreadsheets keep milliseconds.
        values, scale, grain = values - _EXCEL_1970, calendar.DAY, 10**6
    else:
        # Floats near 2e9 seconds are only good to a microsecond.
        scale, grain = UNITS[unit], min(UNITS[unit], 1000)
    counting = "as an Excel day number" if unit == "excel" else f"in {unit} since 1970"
    table.refuse(~(np.abs(values, dtype=float) < calendar.LIMIT / scale), "time", f"{OUTSIDE}, {counting}")
    if values.dtype.kind != "f":
        return values * scale
    whole = np.floor(values)
    return whole.astype(np.int64) * scale + np.rint((values - whole) * (scale // grain)).astype(np.int64) * grain


def _stored(table: Table) -> tuple[Integers, NDArray[np.bool_]]:
    cells = table["time"]
    stamps = cells.cast(pa.timestamp("ms")) if pa.types.is_date(cells.type) else cells
    ticks, scale = stamps.cast(pa.int64()).to_numpy(), UNITS[stamps.type.unit]
    table.refuse((ticks < -calendar.LIMIT // scale) | (ticks > calendar.LIMIT // scale), "time", OUTSIDE)
    return ticks * scale, np.full(len(ticks), stamps.type.tz is None)
