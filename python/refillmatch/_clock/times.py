"""Columns of times: numbers, or datetimes in any of the usual containers."""

import datetime as dt
import zoneinfo
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.checks import Integers, column, real, wholes
from .._base.limits import MAX_COUNT
from . import calendar
from .schedule import Schedule

DATETIME = np.dtype("datetime64[ns]")
DATE_TYPES = (dt.date, np.datetime64)


class Times(NamedTuple):
    """An array of our own: int64, float64, or datetime64[ns].

    Datetimes that came with a zone are `aware`, and in UTC. The others are wall times.
    """

    values: NDArray[Any]
    aware: bool = False
    precision: float = 0
    """The relative rounding error of floats that came with fewer than 64 bits."""
    folds: NDArray[np.bool_] | None = None
    """For wall times that came as `datetime`: whether each says that it is the second pass of a repeated hour."""

    @property
    def dated(self) -> bool:
        return self.values.dtype.kind == "M"

    def reaching(self, schedules: Iterable[Schedule], events: NDArray[Any] | None) -> "Times":
        """Moves each time up to a refill that it falls short of only by rounding: 0.7 as a float32 is below 0.7.

        The core makes the same allowance for float64. `events` is sorted.
        """
        if not self.precision:
            return self
        fractional: list[Any] = [s[:2] for s in schedules if float in (type(s.period), type(s.offset))]
        marks = [np.rint((self.values - offset) / period) * period + offset for period, offset in fractional]
        if events is not None and len(events):
            marks.append(events.take(np.searchsorted(events, self.values), mode="clip"))
        values, furthest = self.values, self.values + self.precision * np.abs(self.values)
        for mark in marks:
            values = np.where(mark <= furthest, np.maximum(values, mark), values)
        return Times(values)

    def ticks(self, zone: dt.tzinfo, name: str, live: bool = False) -> NDArray[Any]:
        """The times as the core counts them. Wall times are read in `zone`.

        A `fold` of 0 is also what a datetime has when no one thought of it. So it settles a repeated hour only
        beside a fold of 1, or for `live` times, which come from a clock.
        """
        if not self.dated:
            return self.values
        ticks = self.values.view(np.int64)
        if self.aware:
            return ticks

        def complain(i: int, cause: str) -> Exception:
            shown = self.values[i].astype("datetime64[s]")
            return ValueError(f"{name}[{i}] is {shown}, which {cause}; give times with a UTC offset")

        if self.folds is None or not (live or self.folds.any()):
            return localize(ticks, zone, None, complain)
        return np.where(self.folds, *(localize(ticks, zone, which, complain) for which in ("latest", "earliest")))


def localize(
    walls: Integers, zone: dt.tzinfo, ambiguous: str | None, complain: Callable[[int, str], Exception]
) -> Integers:
    """The instants of wall times. `ambiguous` says which reading of a repeated hour to take."""
    earliest, latest = calendar.readings(walls, zone)
    if earliest is not latest:
        if len(skipped := np.flatnonzero(earliest > latest)):
            raise complain(skipped[0], f"does not exist in {zone}, where the clocks skip it")
        if ambiguous is None and len(repeated := np.flatnonzero(earliest < latest)):
            raise complain(repeated[0], f"occurs twice in {zone}, where the clocks go back")
    return latest if ambiguous == "latest" else earliest


def read_times(values: Any, name: str) -> Times:
    if isinstance(values, Times):
        return values
    # The column types of pandas, Polars and Arrow tell their zone, and NumPy gets UTC from them.
    kind = getattr(values, "dtype", getattr(values, "type", None))
    aware = getattr(kind, "tz", getattr(kind, "time_zone", None)) is not None
    if aware and hasattr(values, "dtype") and hasattr(kind, "tz"):
        # pandas would give objects.
        values = values.to_numpy(f"datetime64[{values.dtype.unit}]")
    array = column(values, name)
    if array.dtype.kind == "O" and len(array) and isinstance(array[0], DATE_TYPES):
        return _from_objects(array, name)
    if array.dtype.kind == "M":
        return Times(_nanoseconds(array, name), aware)
    if array.dtype.kind not in "iuf":
        for i, value in enumerate(array):
            real(value, f"{name}[{i}]", -np.inf)
        if any(value != int(value) for value in array):
            array = array.astype(np.float64)
    if array.dtype.kind == "f":
        precision = float(np.finfo(array.dtype).eps) if array.itemsize < 8 else 0
        array = array.astype(np.float64)
        if len(bad := np.flatnonzero(~(np.abs(array) < 2.0**63))):
            raise ValueError(f"{name}[{bad[0]}] must be finite and below 2**63 in size, not {array[bad[0]]}")
        return Times(array, precision=precision)
    return Times(wholes(array, name, -MAX_COUNT).copy())


def _nanoseconds(array: NDArray[Any], name: str) -> NDArray[Any]:
    # Converted through days first, because a cast to nanoseconds wraps around silently.
    days = array.astype("datetime64[D]").view(np.int64)
    limit = calendar.LIMIT // calendar.DAY
    if len(bad := np.flatnonzero((days < -limit) | (days > limit))):
        raise ValueError(f"{name}[{bad[0]}] must be a time in the years 1683 to 2256, not {array[bad[0]]}")
    return array.astype(DATETIME)


def _from_objects(array: NDArray[Any], name: str) -> Times:
    zones = [getattr(value, "tzinfo", None) for value in array]
    instants = []
    for i, (value, zone) in enumerate(zip(array, zones, strict=True)):
        if (zone is None) != (zones[0] is None):
            raise ValueError(f"{name}[{i}] and {name}[0] must both have a time zone, or both have none")
        instants.append(nanoseconds(value, f"{name}[{i}]"))
    folds = np.array([value.fold for value in array], bool) if all(hasattr(v, "fold") for v in array) else None
    return Times(np.array(instants, np.int64).view(DATETIME), zones[0] is not None, folds=folds)


def nanoseconds(value: object, name: str) -> int:
    """The instant of a datetime that has a zone, or the wall time of one that has none."""
    if not isinstance(value, DATE_TYPES) or value != value:
        raise TypeError(f"{name} must be a datetime, not {value!r:.60}")
    if not isinstance(value, dt.datetime):
        return int(_nanoseconds(np.array([np.datetime64(value)]), name).view(np.int64)[0])
    epoch = calendar.EPOCH if value.tzinfo else calendar.EPOCH.replace(tzinfo=None)
    count: int = (value - epoch) // dt.timedelta(microseconds=1) * 1000 + getattr(value, "nanosecond", 0)
    if abs(count) > calendar.LIMIT:
        raise ValueError(f"{name} must be a time in the years 1683 to 2256, not {value}")
    return count


def instant(value: object, zone: dt.tzinfo, name: str) -> int:
    """The instant of one datetime, read in `zone` if it has none."""
    count = nanoseconds(value, name)
    if getattr(value, "tzinfo", None) is not None:
        return count
    if isinstance(zone, dt.timezone | zoneinfo.ZoneInfo):
        wall = calendar.to_datetime(count, dt.UTC)
        if (offset := zone.utcoffset(wall)) is not None and offset == zone.utcoffset(wall.replace(fold=1)):
            return count - offset // dt.timedelta(seconds=1) * calendar.SECOND
    return int(_from_objects(np.array([value], object), name).ticks(zone, name, live=True)[0])
