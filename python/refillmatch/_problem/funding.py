"""The nodes with their budgets, caps and refills: checked once, and translated for the core."""

import datetime as dt
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._base.checks import Integers, PerNode, column, frozen, is_sequence, per_node, whole, wholes
from .._base.limits import MAX_INDEX, NO_CAP
from .._clock import calendar
from .refills import Period, Periodic, RefillEvents, Refills

Cap: TypeAlias = Any
"""One cap or one per node, with None or infinity for no cap."""
Calendar: TypeAlias = tuple[calendar.Period, dt.tzinfo]
Schedule: TypeAlias = int | float | Calendar


def read_cap(cap: Cap) -> PerNode:
    if not is_sequence(cap):
        return NO_CAP if cap is None or cap == math.inf else whole(cap, "cap")
    array = column(cap, "cap")
    if array.dtype.kind not in "fO":
        return per_node(array, "cap")
    missing = np.equal(array, np.array(None)) | (array == math.inf)
    return frozen(np.where(missing, NO_CAP, per_node(np.where(missing, 0, array), "cap")))


def schedule_of(period: Period, zone: dt.tzinfo) -> Schedule:
    return (period, zone) if isinstance(period, calendar.Period) else period


def _unsigned(values: PerNode) -> int | NDArray[np.uint64]:
    return values if isinstance(values, int) else values.astype(np.uint64)


class Funding(NamedTuple):
    n: int
    initial: PerNode
    cap: PerNode
    refills: tuple[Periodic | RefillEvents, ...]
    classes: Integers | None = None

    @classmethod
    def checked(
        cls, n: object, initial: object, cap: Cap, refills: Refills, least: int = 0, classes: object = None
    ) -> Self:
        """If `n` is None, it is the length of whatever is given per node, or else `least`."""
        parts = () if refills is None else tuple(refills) if isinstance(refills, list | tuple) else (refills,)
        checked = tuple(part for part in parts if isinstance(part, Periodic | RefillEvents))
        if len(checked) != len(parts):
            raise TypeError(f"refills must be a Periodic, a RefillEvents or a list of them, not {refills!r:.60}")
        self = cls(0, per_node(initial, "initial"), read_cap(cap), checked)
        if classes is not None:
            self = self._replace(classes=frozen(wholes(classes, "classes", 0, MAX_INDEX).copy()))
        lengths = list(self.lengths())
        if n is None:
            n = lengths[0][1] if lengths else least
        self = self._replace(n=whole(n, "n", 0, MAX_INDEX))
        for name, length in lengths:
            if length != self.n:
                raise ValueError(f"{name} has {length} values, but there are {self.n} nodes")
        if len(above := np.flatnonzero(self.initial > self.cap)):
            start, most = (np.broadcast_to(x, max(self.n, 1))[above[0]] for x in (self.initial, self.cap))
            raise ValueError(f"initial must be at most cap, but node {above[0]} has {start} and a cap of {most}")
        for events in self.events:
            if (node := events.nodes.max(initial=-1)) >= self.n:
                raise ValueError(f"refills name node {node}, but n is {self.n}: nodes run from 0 to n - 1")
        return self

    def lengths(self) -> Iterator[tuple[str, int]]:
        given: list[tuple[str, object]] = [("initial", self.initial), ("cap", self.cap), ("classes", self.classes)]
        for periodic in self.periodic:
            given += [("every", periodic.every), ("amount", periodic.amount)]
        return ((name, len(values)) for name, values in given if isinstance(values, np.ndarray))

    @property
    def periodic(self) -> list[Periodic]:
        return [part for part in self.refills if isinstance(part, Periodic)]

    @property
    def events(self) -> list[RefillEvents]:
        return [part for part in self.refills if isinstance(part, RefillEvents) and len(part.times)]

    def zone(self, given: str | dt.tzinfo | None) -> dt.tzinfo:
        """The zone of wall times and calendar periods: the first that anyone names, or UTC."""
        named = [given, *(periodic.timezone for periodic in self.periodic), dt.UTC]
        return calendar.find_zone(next(zone for zone in named if zone is not None))

    def dated(self, clock: bool | None) -> bool | None:
        """Whether the refills need datetimes; None if nothing tells. They must agree with `clock`."""
        kinds = {events._times.dated for events in self.events}
        for periodic in self.periodic:
            kinds |= {isinstance(p, calendar.Period) for p in periodic._periods()[0] if p is not None}
        if clock is not None and (not clock) in kinds:
            raise ValueError(
                "times are datetimes, so refills need datetimes and periods such as '1d', not numbers"
                if clock
                else "refills use datetimes or calendar periods, so times must be datetimes"
            )
        if len(kinds) > 1:
            raise ValueError("refills mix numbers with datetimes or calendar periods")
        return next(iter(kinds), clock)

    def for_core(
        self, zone: dt.tzinfo, runs: Callable[[Calendar], list[tuple[int, int, int]]]
    ) -> tuple[_core.Funding, list[Schedule]]:
        """The core's funding, and its distinct schedules in order. `runs` lays out a calendar."""
        schedules: list[Schedule] = []
        places: dict[object, int] = {}

        def place(schedule: Schedule) -> int:
            # Some zones, such as dateutil's, cannot be hashed.
            key = (schedule[0], id(schedule[1])) if isinstance(schedule, tuple) else schedule
            if places.setdefault(key, len(schedules)) == len(schedules):
                schedules.append(schedule)
            return places[key]

        layers = []
        for periodic in self.periodic:
            periods, index = periodic._periods()
            used = [p if p is None else schedule_of(p, periodic.timezone or zone) for p in periods]
            if any(used):
                ids = np.array([place(s) if s else 0 for s in used])
                amount = periodic.amount
                if not all(used):
                    amount = np.where(np.array([s is None for s in used])[index], 0, amount)
                layers.append((_unsigned(int(ids[0]) if len(ids) == 1 else ids[index]), _unsigned(amount)))
        laid_out = [runs(s) if isinstance(s, tuple) else s for s in schedules]
        initial, cap = _unsigned(self.initial), _unsigned(self.cap)
        classes = None if self.classes is None else self.classes.astype(np.uint32)
        return _core.Funding(self.n, initial, cap, classes, laid_out, layers, self.merged_events(zone)), schedules

    def event_times(self, zone: dt.tzinfo) -> NDArray[Any] | None:
        return merged[0] if (merged := self.merged_events(zone)) else None

    def merged_events(self, zone: dt.tzinfo) -> tuple[Any, Any, Any] | None:
        """All events, ordered by time."""
        if not (parts := self.events):
            return None
        ticks = [part._times.ticks(zone, "the refills' times") for part in parts]
        times = np.concatenate(ticks)
        if times.dtype.kind == "f" and any(t.dtype.kind == "i" and abs(t).max() > 2**53 for t in ticks):
            raise ValueError("refills mix fractional times with whole times above 2**53")
        order = np.argsort(times, kind="stable")
        nodes = np.concatenate([part.nodes for part in parts])[order].astype(np.uint32)
        amounts = parts[0].amounts
        if len(parts) > 1 or not isinstance(amounts, int):
            amounts = np.concatenate([np.broadcast_to(part.amounts, len(part.times)) for part in parts])[order]
        return times[order], nodes, _unsigned(amounts)
