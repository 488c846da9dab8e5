"""A column of times as people write them: numbers, or dates in the usual spellings."""

import datetime as dt
import re
from typing import NamedTuple

import numpy as np
import polars as pl

from .._clock import calendar
from .._clock.times import DATETIME, Times, localize
from .cells import each_distinct, number
from .table import Table

UNITS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}

_YEARS = 1683, 2256
_OUTSIDE = f"is outside the years {_YEARS[0]} to {_YEARS[1]}"
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:([T ])\d\d:\d\d(:\d\d(\.\d{1,9})?)?(Z|[+-]\d\d:\d\d)?)?", re.ASCII)
_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {name[:n]: i for i, name in enumerate(_MONTHS.split(), 1) for n in (3, 4, 9)}
_ORDINAL = "(?:st|nd|rd|th)?"
_DATE_FORMS = (
    r"(?<year>\d{4})[-/. ]\s?(?<month>\d\d?|[a-z]{3,9})[-/. ]\s?(?<day>\d\d?)\.?",
    r"(?<year>\d{4})(?<month>\d\d)(?<day>\d\d)",
    rf"(?<day>\d\d?){_ORDINAL}\.?[-/ ]?(?<month>[a-z]{{3,9}})[.,]?[-/ ]?(?<year>\d{{4}}|\d\d)",
    rf"(?<month>[a-z]{{3,9}})\.?[-/ ](?<day>\d\d?){_ORDINAL},?[-/ ](?<year>\d{{4}}|\d\d)",
    r"(?<first>\d\d?)(?<mark>[-/.])\s?(?<second>\d\d?)[-/.]\s?(?<year>\d{4}|\d\d)",
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
_CLOCK = (
    r"(?:(?:t|,? (?:at )?|[:_])(?<hour>\d\d?)(?:[:.]?(?<minute>\d\d)(?:[:.]?(?<sec>\d\d)(?:[.,](?<fraction>\d+))?)?)?"
    r" ?(?<half>[ap]\.?m\.?)? ?(?<utc>z|utc|gmt)? ?(?:(?<sign>[+-])(?<hours>\d\d?):?(?<minutes>\d\d)?)?)?"
)


class TimeOptions(NamedTuple):
    zone: dt.tzinfo
    dayfirst: bool | None
    ambiguous: str | None
    time_format: str | None
    time_unit: str | None
    decimal: str | None


def read_time_column(table: Table, options: TimeOptions) -> Times:
    """A time per row. Datetimes come back as instants."""
    cells = table.frame["time"]
    table.refuse(cells.is_null(), "time", "")
    if isinstance(cells.dtype, pl.Datetime | pl.Date):
        parsed = _from_datetimes(table, cells)
    elif options.time_format is not None:
        parsed = _by_format(table, options.time_format)
    elif cells.dtype.is_numeric() or cells.is_empty() or _is_number(cells[0]):
        return _numbers(table, options)
    elif cells.dtype == pl.String:
        parsed = _from_text(table, options.dayfirst)
    else:
        raise table.fault(0, f"time must hold numbers or datetimes, not {cells.dtype}")
    ticks, walls = parsed["ticks"].to_numpy(writable=True), parsed["wall"].to_numpy()

    def complain(i: int, cause: str) -> ValueError:
        row = int(np.flatnonzero(walls)[i])
        fix = "ambiguous='earliest' or 'latest' (--ambiguous)" if "twice" in cause else "the right timezone"
        return table.fault(row, f"time {str(cells[row])!r} {cause}; give {fix}, or write times with a UTC offset")

    if options.zone is not dt.UTC and walls.any():
        ticks[walls] = localize(ticks[walls], options.zone, options.ambiguous, complain)
    return Times(ticks.view(DATETIME), aware=True)


def _is_number(cell: object) -> bool:
    return bool(re.fullmatch(r"[+-]?[\d.,' _’\u00a0\u202f]+(e[+-]?\d+)?", str(cell), re.I)) and (
        number(str(cell), ".") is not None or number(str(cell), ",") is not None
    )


def _numbers(table: Table, options: TimeOptions) -> Times:
    cells = table.frame["time"]
    values = None if cells.dtype.is_float() or cells.dtype.is_decimal() else cells.cast(pl.Int64, strict=False)
    if values is None or values.has_nulls():
        values = cells.cast(pl.Float64, strict=False)
        if values.has_nulls() or (options.decimal == "," and cells.dtype == pl.String):
            values = _written_numbers(table, options.decimal)
    scale = UNITS.get(options.time_unit or "")
    limit = calendar.LIMIT / scale if scale else 2.0**63
    cause = f"{_OUTSIDE}, in {options.time_unit} since 1970" if scale else "must be finite and below 2**63 in size"
    if scale or values.dtype.is_float():
        table.refuse(~(values.cast(pl.Float64).abs() < limit), "time", cause)
    array = values.to_numpy(writable=True)
    if scale is None:
        return Times(array)
    # Floats near 2e9 seconds are only good to a microsecond.
    whole, grain = np.floor(array) if array.dtype.kind == "f" else array, min(scale, 1000)
    ticks = whole.astype(np.int64) * scale + np.rint((array - whole) * (scale // grain)).astype(np.int64) * grain
    return Times(ticks.view(DATETIME), aware=True)


def _written_numbers(table: Table, decimal: str | None) -> pl.Series:
    """Unlike a count, a time of 1,500 may well be one and a half; other cells must tell."""
    cells = table.frame["time"]
    if decimal is None:
        clear = [
            cells.str.contains(rf"{mark}(\d{{1,2}}|\d{{4,}})$|^-?(0|\d{{4,}}){mark}").any() for mark in (",", r"\.")
        ]
        decimal = "," if clear[0] else "." if clear[1] or cells.str.contains(r",\d+,").any() else None
        if decimal is None:
            cause = "may have a decimal comma or a thousands mark; give decimal='.' or ',' (--decimal)"
            if (cells.str.contains(",", literal=True) | cells.str.contains(".", literal=True)).all():
                table.refuse(cells.str.contains(r"^-?\d+,\d{3}$"), "time", cause)
            decimal = "."

    def read(cell: str) -> float:
        if (value := number(cell, decimal)) is None:
            raise ValueError("is not a number, and the first time is one")
        return int(value) if abs(value) < 2**63 and value == int(value) else float(value)

    values, index = each_distinct(table, "time", read)
    return pl.Series(np.array(values)[index])


def _from_datetimes(table: Table, cells: pl.Series) -> pl.DataFrame:
    stamps = cells.cast(pl.Datetime("ms")) if cells.dtype == pl.Date else cells
    assert isinstance(stamps.dtype, pl.Datetime)
    ticks, scale = stamps.cast(pl.Int64), UNITS[stamps.dtype.time_unit]
    table.refuse(~ticks.is_between(-calendar.LIMIT // scale, calendar.LIMIT // scale), "time", _OUTSIDE)
    return (ticks * scale).to_frame("ticks").with_columns(wall=stamps.dtype.time_zone is None)


def _by_format(table: Table, layout: str) -> pl.DataFrame:
    try:
        # Python's %f has a dot before it, and Polars' includes the dot.
        text = table.frame["time"].cast(pl.String)
        stamps = text.str.to_datetime(layout.replace(".%f", "%.f"), time_unit="us", strict=False)
    except pl.exceptions.PolarsError as error:
        raise ValueError(f"time_format {layout!r} cannot be used: {str(error).splitlines()[0]}") from None
    table.refuse(stamps.is_null(), "time", f"does not fit time_format {layout!r}")
    return _from_datetimes(table, stamps)


def _from_text(table: Table, dayfirst: bool | None) -> pl.DataFrame:
    """Polars reads the rows that share the first one's ISO layout. The rest are taken apart by pattern."""
    cells, layouts = table.frame["time"], []
    if found := _ISO.fullmatch(cells[0]):
        start = "%Y-%m-%d" + (f"{found[1]}%H:%M" if found[1] else "") + ":%S" * bool(found[2])
        # A fixed number of digits is read several times faster than any number.
        exact = {0: "", 4: ".%3f", 7: ".%6f", 10: ".%9f"}.get(len(found[3] or ""))
        zone = {"": "", "Z": "Z"}.get(found[4] or "", "%:z")
        layouts = [start + fraction + zone for fraction in (exact, "%.f" if found[2] else None) if fraction is not None]
    ticks, text = cells.clear(len(cells)).cast(pl.Int64), pl.col("time")
    for i, layout in enumerate(layouts):
        if ticks.has_nulls():
            # Outside these years, nanoseconds would wrap around.
            in_range = text.str.head(4).cast(pl.Int16, strict=False).is_between(*_YEARS)
            parsed = text.str.to_datetime(layout, time_unit="ns", strict=False, cache=False).cast(pl.Int64)
            left = cells.filter(ticks.is_null()) if i else cells
            more = left.to_frame().lazy().select(pl.when(in_range).then(parsed)).collect(engine="streaming").to_series()
            ticks = ticks.scatter(ticks.is_null().arg_true(), more) if i else more
    frame = ticks.to_frame("ticks").with_columns(wall=not (found and found[4]))
    if ticks.has_nulls():
        rows = ticks.is_null().arg_true()
        rest = _by_pattern(Table(table.name, table.frame[rows], table.headers, table.unit), dayfirst)
        frame = pl.DataFrame({name: frame[name].scatter(rows, rest[name]) for name in frame.columns})
    return frame


def _by_pattern(table: Table, dayfirst: bool | None) -> pl.DataFrame:
    fields = (
        "year",
        "month",
        "day",
        "first",
        "second",
        "hour",
        "minute",
        "sec",
        "fraction",
        "hours",
        "minutes",
    )
    text = pl.col("time").str.to_lowercase().str.replace_all(r"\s+", " ")
    # C's ctime puts the year last.
    text = text.str.replace(r"^([a-z]{3} [a-z]{3} \d\d?) ([\d:.]+(?: utc| gmt)?) (\d{4})$", "$1 $3 $2")
    left, parts = table.frame.select(text=text).with_row_index(), []
    for form in _DATE_FORMS:
        groups = pl.col("text").str.extract_groups(f"^{_WEEKDAY}{form}{_CLOCK}$".replace(r"\d", "[0-9]"))
        tried = left.lazy().with_columns(groups=groups).unnest("groups").collect(engine="streaming")
        numbers = [_as_number(name) for name in fields if name in tried.columns]
        parts.append(tried.filter(pl.col("year").is_not_null()).drop("text").with_columns(numbers))
        left = tried.filter(pl.col("year").is_null()).select("index", "text")
    unknown = "is not a date in a known spelling; give time_format (--time-format), such as '%d.%m.%Y %H:%M'"
    table.refuse(pl.int_range(len(table.frame), eager=True).is_in(left["index"].implode()), "time", unknown)
    frame = pl.concat(parts, how="diagonal").sort("index")

    first, second, year, hour, half = map(pl.col, ("first", "second", "year", "hour", "half"))
    day, month = (first, second) if _day_is_first(table, frame, dayfirst) else (second, first)
    frame = frame.with_columns(
        pl.col("hour", "minute", "sec", "fraction", "hours", "minutes").fill_null(0),
        year=pl.when(year < 100).then(year + pl.when(year < 69).then(2000).otherwise(1900)).otherwise(year),
        month=pl.coalesce("month", month),
        day=pl.coalesce("day", day),
    )
    table.refuse(~frame["year"].is_between(*_YEARS), "time", _OUTSIDE)
    date = pl.format("{}-{}-{}", "year", "month", "day").str.to_date("%Y-%m-%d", strict=False).cast(pl.Int64)
    clock = pl.when(half.is_null()).then(hour).otherwise(hour % 12 + 12 * half.str.starts_with("p"))
    offset = (pl.col("hours") * 60 + pl.col("minutes")) * pl.when(pl.col("sign") == "-").then(-1).otherwise(1)
    seconds = ((date * 24 + clock) * 60 + pl.col("minute") - offset) * 60 + pl.col("sec")
    midnight = (hour == 24) & (pl.col("minute") + pl.col("sec") == 0)
    real = ((hour < 24) | midnight) & (half.is_null() | (hour <= 12)) & (pl.col("minute") < 60) & (pl.col("sec") <= 60)
    frame = frame.select(
        ticks=pl.when(real & (offset.abs() < 24 * 60)).then(seconds * calendar.SECOND + pl.col("fraction")),
        wall=pl.col("utc").is_null() & pl.col("sign").is_null(),
    )
    table.refuse(frame["ticks"].is_null(), "time", "is not a real date and time")
    return frame


def _as_number(name: str) -> pl.Expr:
    text = pl.col(name).str.pad_end(9, "0").str.head(9) if name == "fraction" else pl.col(name)
    value = text.cast(pl.Int64, strict=False)
    return value.fill_null(text.replace_strict(_MONTH_NUMBERS, default=None)) if name == "month" else value


def _day_is_first(table: Table, frame: pl.DataFrame, given: bool | None) -> bool:
    """For dates like 03/04/2026. A number above 12 settles it, and so do dots, which mean day first."""
    if given is not None:
        return given
    first, second = frame["first"], frame["second"]
    fix = "give dayfirst=True or False (--dayfirst or --no-dayfirst), or time_format"
    table.refuse((frame["year"] < 100) & (frame["mark"] == "-"), "time", f"may begin or end with its year; {fix}")
    if (first > 12).any():
        other = table.place((first > 12).arg_true()[0])
        table.refuse((second > 12) & (first <= 12), "time", f"has the month first, but {other} has the day first")
    elif (second > 12).any():
        return False
    else:
        table.refuse((first != second) & (frame["mark"] != "."), "time", f"may be day/month or month/day; {fix}")
    return True
