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

_FOLD = bytes.maketrans(b"123456789", b"0" * 9)
_CHUNK = 2**16
_FIRST_DAYS = (
    np.arange(f"{YEARS[0]}-01", f"{YEARS[1] + 1}-02", dtype="datetime64[M]").astype("datetime64[D]").view(np.int64)
)


class Group(NamedTuple):
    """Cells of one shape."""

    shape: str
    rows: Integers
    digits: list[NDArray[np.uint8]]
    """For each digit of the shape, its character in each cell."""

    def number(self, found: re.Match[str], name: str, scale: int | None = None) -> Any:
        """The digits that a group of the pattern took, or 0 if it took none. With a `scale`, they are a
        fraction, in units of 10**-scale. What was matched must have the shape's digits, in order."""
        if not found.groupdict().get(name):
            return 0
        first = found.string.count("0", 0, found.start(name))
        taken = self.digits[first : first + found[name].count("0")][:scale]
        value = np.zeros(len(self.rows), np.int64)
        for digit in taken:
            value *= 10
            value += digit
        value -= ord("0") * int("1" * len(taken))
        return value if scale is None else value * 10 ** (scale - len(taken))


def groups(cells: Array) -> Iterator[Group]:
    """No cell may be empty."""
    for start in range(0, len(cells), _CHUNK):
        offsets, text = to_buffers(cells.slice(start, _CHUNK))
        offsets, text = offsets - offsets[0], text[offsets[0] : offsets[-1]]
        _, codes, found = _core.number_ids(offsets, np.frombuffer(text.tobytes().translate(_FOLD), np.uint8), None)
        shapes = from_buffers(found).to_pylist()
        order = np.arange(len(codes)) if len(shapes) == 1 else np.argsort(codes, kind="stable")
        for shape, rows in zip(shapes, np.split(order, np.bincount(codes).cumsum()[:-1]), strict=True):
            places = [i for i, byte in enumerate(shape.encode()[:200]) if byte == ord("0")]
            if len(shapes) == 1:
                digits = [text[place :: offsets[1]] for place in places]
            else:
                digits = list(text[np.add.outer(np.array(places, np.int64), offsets[rows])])
            yield Group(shape, start + rows, digits)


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
    seconds = ((days * 24 + fields["hour"]) * 60 + fields["minute"]) * 60 + fields["second"] - fields["offset"]
    return seconds * calendar.SECOND + fields["fraction"], (year >= YEARS[0]) & (year <= YEARS[1]), exists
