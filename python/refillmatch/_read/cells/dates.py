"""Dates in the usual spellings, which need no `time_format`."""

import functools
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._base.checks import Integers
from ..table import Table
from .shapes import MONTHS, YEARS, Group, compose, full_year, groups

OUTSIDE = f"is outside the years {YEARS[0]} to {YEARS[1]}"

_MONTH_NUMBERS = {name[:length]: i for i, name in enumerate(MONTHS, 1) for length in (3, 4, 9)}
_NAME = "|".join(_MONTH_NUMBERS)
_ORDINAL = "(?:st|nd|rd|th)?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
_CLOCK = (
    r"(?:(?:t|,? (?:at )?|[:_])(?P<hour>00?)(?:[:.]?(?P<minute>00)(?:[:.]?(?P<second>00)(?:[.,](?P<fraction>0+))?)?)?"
    r" ?(?P<half>[ap]\.?m\.?)? ?(?P<utc>z|utc|gmt)? ?(?:(?P<sign>[+-])(?P<hours>00?):?(?P<minutes>00)?)?)?"
)
_FORMS = (
    rf"(?P<year>0000)[-/. ] ?(?P<month>00?|{_NAME})[-/. ] ?(?P<day>00?)\.?{_CLOCK}",
    rf"(?P<year>0000)(?P<month>00)(?P<day>00){_CLOCK}",
    rf"(?P<day>00?){_ORDINAL}\.?[-/ ]?(?P<month>{_NAME})[.,]?[-/ ]?(?P<year>0000|00){_CLOCK}",
    # C's ctime puts the year last.
    rf"(?P<month>{_NAME}) (?P<day>00?)(?= 00?:){_CLOCK} (?P<year>0000)",
    rf"(?P<month>{_NAME})\.?[-/ ](?P<day>00?){_ORDINAL},?[-/ ](?P<year>0000|00){_CLOCK}",
    rf"(?P<one>00?)(?P<mark>[-/.]) ?(?P<two>00?)[-/.] ?(?P<year>0000|00){_CLOCK}",
)


@functools.lru_cache(2**12)
def _match(shape: str) -> re.Match[str] | None:
    text = " ".join(shape.lower().split())
    return next(filter(None, (re.fullmatch(_WEEKDAY + form, text) for form in _FORMS if len(shape) < 100)), None)


def _refuse(table: Table, group: Group, bad: Any, cause: str) -> None:
    if np.any(bad):
        raise table.bad_cell(group.rows[np.argmax(bad)], "time", cause)


def read_dates(table: Table) -> tuple[Integers, NDArray[np.bool_]]:
    """Nanoseconds, and whether each is a wall time."""
    ticks, walls = np.empty(len(table), np.int64), np.empty(len(table), bool)
    dayfirst = table.layout.options.dayfirst
    for group in groups(table["time"]):
        if (found := _match(group.shape)) is None:
            cause = "is not a date in a known spelling; give time_format (--time-format), such as '%d.%m.%Y %H:%M'"
            raise table.bad_cell(group.rows[0], "time", cause)
        fields = {name: group.number(found, name) for name in ("year", "hour", "minute", "second", "hours", "minutes")}
        if "one" in found.groupdict():
            dayfirst = _day_is_first(table) if dayfirst is None else dayfirst
            day, month = ("one", "two") if dayfirst else ("two", "one")
        else:
            day, month = "day", "month"
        hour = fields["hour"]
        fields |= {
            "year": full_year(fields["year"]) if len(found["year"]) == 2 else fields["year"],
            "month": _MONTH_NUMBERS.get(found[month]) or group.number(found, month),
            "day": group.number(found, day),
            "hour": hour % 12 + 12 * found["half"].startswith("p") if found["half"] else hour,
            "fraction": group.number(found, "fraction", 9),
            "offset": (fields["hours"] * 60 + fields["minutes"]) * (-60 if found["sign"] == "-" else 60),
        }
        ticks[group.where], in_range, exists = compose(fields)
        walls[group.where] = not (found["utc"] or found["sign"])
        _refuse(table, group, ~in_range, OUTSIDE)
        hours = (
            hour <= 12 if found["half"] else (hour < 24) | ((hour == 24) & (fields["minute"] + fields["second"] == 0))
        )
        real = exists & hours & (fields["minute"] < 60) & (fields["second"] <= 60) & (abs(fields["offset"]) < 86_400)
        _refuse(table, group, ~real, "is not a real date and time")
    return ticks, walls


def _day_is_first(table: Table) -> bool:
    """For dates like 03/04/2026. A number above 12 settles it, and so do dots, which mean day first."""
    fix = "give dayfirst=True or False (--dayfirst or --no-dayfirst), or time_format"
    rows: dict[str, int] = {}
    for group in groups(table["time"]):
        if (found := _match(group.shape)) and "one" in found.groupdict():
            _refuse(
                table, group, len(found["year"]) == 2 and found["mark"] == "-", f"may begin or end with its year; {fix}"
            )
            one, two = group.number(found, "one"), group.number(found, "two")
            signs = {
                "day": one > 12,
                "month": (two > 12) & (one <= 12),
                "either": (one != two) & (found["mark"] != "."),
            }
            for name, shown in signs.items():
                if shown.any():
                    rows[name] = min(rows.get(name, len(table)), group.rows[shown.argmax()])
    if "day" in rows and "month" in rows:
        raise table.bad_cell(
            rows["month"], "time", f"has the month first, but {table.place(rows['day'])} has the day first"
        )
    if rows.keys() == {"either"}:
        raise table.bad_cell(rows["either"], "time", f"may be day/month or month/day; {fix}")
    first = "month" if "month" in rows else "day"
    table.notes.append(
        f"Dates were read with the {first} first"
        + (f", as {table.place(rows[first])} shows." if first in rows else ".")
    )
    return first == "day"
