"""Reads millions of dates with a handful of pattern matches.

A cell's *shape* is its text with every digit replaced by 0. A column of dates has few shapes. A pattern is
matched once against each, which shows where every field stands in all cells of that shape, and NumPy
then reads the digits from those places.
"""

import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ... import _core
from ..._base.arrow import Array, from_buffers, to_buffers
from ..._base.checks import Integers
from ..._clock import calendar

YEARS = 1683, 2256
MONTHS = "january february march april may june july august september october november december".split()
WEEKDAYS = "monday tuesday wednesday thursday friday saturday sunday".split()

_CHUNK = 2**15
_FIRST_DAYS = (
    np.arange(f"{YEARS[0]}-01", f"{YEARS[1] + 1}-02", dtype="datetime64[M]").astype("datetime64[D]").astype(np.int32)
)


class Group(NamedTuple):
    """Cells of one shape."""

    shape: str
    rows: Integers
    digits: NDArray[np.uint8]
    """For each digit of the shape, its value in each cell."""

    @property
    def where(self) -> Any:
        """The rows as an index, which is a slice if they follow each other."""
        first, last = self.rows[0], self.rows[-1]
        return slice(first, last + 1) if last - first + 1 == len(self.rows) else self.rows

    def number(self, found: re.Match[str], name: str, scale: int | None = None) -> Any:
        """The digits that a group of the pattern took, or 0 if it took none. With a `scale`, they are a
        fraction, in units of 10**-scale. What was matched must have the shape's digits, in order."""
        if not found.groupdict().get(name):
            return 0
        first = found.string.count("0", 0, found.start(name))
        taken = self.digits[first : first + found[name].count("0")][:scale]
        value = taken[0].astype(np.int32 if len(taken) < 10 else np.int64)
        for digit in taken[1:]:
            value *= 10
            value += digit
        return value if scale is None else value * 10 ** (scale - len(taken))


def groups(cells: Array) -> Iterator[Group]:
    """No cell may be empty."""
    for start in range(0, len(cells), _CHUNK):
        offsets, text = to_buffers(cells.slice(start, _CHUNK))
        offsets, text = offsets - offsets[0], text[offsets[0] : offsets[-1]]
        values = text - np.uint8(ord("0"))
        folded, width = text - values * (values < 10), offsets[1]
        if (np.diff(offsets) == width).all() and np.array_equal(folded[width:], folded[:-width]):
            digits = values.reshape(-1, width).T[_digit_places(shape := folded[:width].tobytes())]
            yield Group(shape.decode(), np.arange(start, start + len(offsets) - 1), digits)
            continue
        _, codes, shapes = _core.number_ids(offsets, folded, None)
        members = np.split(np.argsort(codes, kind="stable"), np.bincount(codes).cumsum()[:-1])
        for cell, rows in zip(from_buffers(shapes), members, strict=True):
            digits = values[np.add.outer(_digit_places(cell.as_buffer()), offsets[rows])]
            yield Group(cell.as_py(), start + rows, digits)


def _digit_places(shape: bytes) -> NDArray[np.intp]:
    """No date is longer than the part that is looked at."""
    return np.flatnonzero(np.frombuffer(shape, np.uint8)[:1000] == ord("0"))


def full_year(year: Any) -> Any:
    """As `strptime` reads two digits."""
    return year + np.where(year < 69, 2000, 1900)


def compose(fields: Mapping[str, Any]) -> tuple[Integers, NDArray[np.bool_], NDArray[np.bool_]]:
    """Nanoseconds from year, month, day, hour, minute, second, fraction, and an offset in seconds.

    Also whether each year is in range, and whether each day exists.
    """
    year, month, day = (np.atleast_1d(fields[name]) for name in ("year", "month", "day"))
    index = (year - YEARS[0]) * 12 + month - 1
    days = _FIRST_DAYS.take(index, mode="clip") + day - 1
    exists = (month >= 1) & (month <= 12) & (day >= 1) & (days < _FIRST_DAYS.take(index + 1, mode="clip"))
    seconds = days.astype(np.int64) * 86_400 + (
        (fields["hour"] * 60 + fields["minute"]) * 60 + fields["second"] - fields["offset"]
    )
    return seconds * calendar.SECOND + fields["fraction"], (year >= YEARS[0]) & (year <= YEARS[1]), exists
