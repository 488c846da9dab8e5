"""Descriptions of refills."""

import contextlib
import datetime as dt
from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._base.checks import Integers, PerNode, column, is_sequence, per_node, real, whole, wholes
from .._base.limits import MAX_INDEX
from .._base.record import Record, record
from .._clock import calendar
from .._clock.times import Times, read_times

Every: TypeAlias = float | str | dt.timedelta | np.timedelta64
Period: TypeAlias = int | float | calendar.Period


def _as_written(values: Any) -> Any:
    """Short floats as the decimals that they print as: the float32 nearest to 0.1 stands for 0.1."""
    return values if values.itemsize >= 8 else np.where(values % 1, values.astype(str).astype(float), values)[()]


def read_period(every: object, name: str) -> Period:
    """A calendar period, or a positive number that is an `int` whenever it is whole."""
    if isinstance(every, str | dt.timedelta | np.timedelta64):
        return calendar.parse_period(every, name)
    number = real(_as_written(every) if isinstance(every, np.floating) else every, name, -np.inf)
    if number <= 0:
        raise ValueError(f"{name} must be positive, not {every}")
    return whole(every, name) if number.is_integer() else number


def number_or_text(text: str) -> float | str:
    """A period from a flag or a cell."""
    for kind in (int, float):
        with contextlib.suppress(ValueError):
            return kind(text)
    return text


@record
class Periodic(Record):
    """`amount` units for each node, at every multiple of `every` after the first arrival's time.

    On a numeric clock `every` is a number. With datetimes it is a `timedelta`, a period such as
    `"100ms"`, `"15min"`, `"6h"`, `"1 day"`, `"1w"`, `"1mo"` or `"1q"`, or a name such as `"daily"`, and refills
    fall on calendar boundaries in `timezone` (by default, the instance's). `every` and `amount` are
    one value or one per node; a node whose `every` is None gets nothing.
    """

    every: Every | NDArray[Any]
    amount: PerNode
    timezone: dt.tzinfo | None

    def __init__(
        self,
        every: Every | Iterable[Every | None],
        amount: ArrayLike = 1,
        *,
        timezone: str | dt.tzinfo | None = None,
    ) -> None:
        self._set(
            every=column(every, "every").copy() if is_sequence(every) else every,
            amount=per_node(amount, "amount"),
            timezone=None if timezone is None else calendar.find_zone(timezone),
        )
        self._periods()

    def _periods(self) -> tuple[list[Period | None], PerNode]:
        """The distinct periods, and the index of each node's among them."""
        if not isinstance(self.every, np.ndarray):
            return [read_period(self.every, "every")], 0
        if self.every.dtype.kind == "O":
            seen: dict[Period | None, int] = {}
            periods = (None if e is None else read_period(e, f"every[{i}]") for i, e in enumerate(self.every))
            index = np.array([seen.setdefault(period, len(seen)) for period in periods], np.int64)
            return list(seen), index
        values, first, index = np.unique(self.every, return_index=True, return_inverse=True)
        return [read_period(e, f"every[{i}]") for e, i in zip(values, first, strict=True)], index


@record
class RefillEvents(Record):
    """One-off refills: `amounts[i]` units for `nodes[i]`, available to arrivals from `times[i]` on.

    The events may come in any order, and `amounts` may be one value. Datetimes that carry a zone are
    kept in UTC, and `aware` is then true; others are read in the instance's zone.
    """

    times: NDArray[Any]
    nodes: Integers
    amounts: PerNode
    aware: bool

    _shown = ("times", "nodes", "amounts")

    def __init__(self, times: Iterable[Any], nodes: ArrayLike, amounts: ArrayLike = 1) -> None:
        stamps = read_times(times, "times")
        self._set(
            times=_as_written(stamps.values.astype(np.float32)) if stamps.precision else stamps.values,
            nodes=wholes(nodes, "nodes", 0, MAX_INDEX).copy(),
            amounts=per_node(amounts, "amounts"),
            aware=stamps.aware,
        )
        for name, values in (("nodes", self.nodes), ("amounts", self.amounts)):
            if not isinstance(values, int) and len(values) != len(self.times):
                raise ValueError(f"{name} has {len(values)} entries, but times has {len(self.times)}")

    @property
    def _times(self) -> Times:
        return Times(self.times, self.aware)


Refills: TypeAlias = Periodic | RefillEvents | Sequence[Periodic | RefillEvents] | None
