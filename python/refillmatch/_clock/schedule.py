"""When a periodic refill falls, and the form in which the core takes that."""

import datetime as dt
from collections.abc import Sequence
from fractions import Fraction
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np

from .._base.amounts import as_written
from .._base.checks import real, whole
from .._base.limits import MAX_COUNT
from . import calendar

Every: TypeAlias = float | str | dt.timedelta | np.timedelta64
Span: TypeAlias = int | float | calendar.Period
CoreSchedule: TypeAlias = tuple[float, float | list[tuple[int, int, int]]]

AHEAD = 410 * calendar.DAY
"""Policies that plan see calendars this far past the next refill, which is more than the core's year."""
_MONTH = 2_629_746 * calendar.SECOND
_LENGTHS = (str, dt.timedelta, np.timedelta64)


def _number(given: object, name: str) -> int | float:
    """An `int` whenever it is whole."""
    number = real(as_written(given) if isinstance(given, np.floating) else given, name, -np.inf)
    return whole(given, name, -MAX_COUNT) if number.is_integer() else number


def read_period(every: object, name: str) -> Span:
    """A calendar period, or a positive number."""
    if isinstance(every, _LENGTHS):
        return calendar.parse_period(every, name)
    if (number := _number(every, name)) <= 0:
        raise ValueError(f"{name} must be positive, not {every}")
    return number


def read_offset(offset: object, name: str) -> Span:
    found = calendar.parse_offset(offset, name) if isinstance(offset, _LENGTHS) else _number(offset or 0, name)
    return 0 if found == calendar.Period() else found


class Schedule(NamedTuple):
    period: Span
    offset: Span = 0
    zone: dt.tzinfo | None = None

    @classmethod
    def checked(cls, period: Span, offset: Span, name: str) -> Self:
        """`name` is the offset's. Offsets that differ by whole periods give equal schedules."""
        if not isinstance(period, calendar.Period):
            if isinstance(offset, calendar.Period):
                raise ValueError(f"{name} must be a number, as its period is")
            rest = Fraction(str(offset)) % Fraction(str(period))
            return cls(period, int(rest) if rest.denominator == 1 else float(rest))
        if not isinstance(shift := offset or calendar.Period(), calendar.Period):
            raise ValueError(f"{name} must be a length of time such as 20s, 06:00 or 14d, as its period is")
        if shift.months and not period.months:
            raise ValueError(f"{name} has months, so its period must be in months too")
        months, length = (part % whole if whole else part for part, whole in zip(shift, period, strict=True))
        return cls(period, calendar.Period(months, length))

    @property
    def dated(self) -> bool:
        return isinstance(self.period, calendar.Period)

    def within(self, zone: dt.tzinfo) -> Self:
        return self._replace(zone=zone) if self.dated else self

    @property
    def key(self) -> tuple[Span, Span, int]:
        """Some zones, such as dateutil's, cannot be hashed."""
        return self.period, self.offset, id(self.zone)

    def saved(self) -> dict[str, Any]:
        return {name: list(x) if isinstance(x, calendar.Period) else x for name, x in self._asdict().items()}

    @classmethod
    def restored(cls, saved: Any) -> Self:
        """Format 1 had a period, or a tuple of months, length and zone."""
        if isinstance(saved, tuple):
            saved = {"period": list(saved[:2]), "offset": [0, 0], "zone": saved[2]}
        fields: dict[str, Any] = saved if isinstance(saved, dict) else {"period": saved}
        fields = {name: calendar.Period(*x) if isinstance(x, list) else x for name, x in fields.items()}
        return cls(**fields)


def lay_out(schedules: Sequence[Schedule], span: range) -> list[CoreSchedule]:
    """Calendars are spelt out for arrivals at the instants of `span`."""
    changes: dict[tuple[int, int], list[tuple[int, int]]] = {}

    def for_core(period: Any, offset: Any, zone: dt.tzinfo | None) -> CoreSchedule:
        if zone is None:
            return period, offset
        spacing = period.months * _MONTH + period.length
        if not span:
            return spacing, []
        until = min(span.stop + spacing + AHEAD, calendar.LIMIT + AHEAD)
        if (key := (id(zone), until)) not in changes:
            changes[key] = calendar.changes_of(zone, span.start, until)
        return spacing, calendar.runs(period, offset, changes[key], span.start, until)

    return [for_core(*schedule) for schedule in schedules]
