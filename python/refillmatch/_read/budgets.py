"""The budgets table: a campaign per row."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base import amounts
from .._base.limits import NO_CAP
from .._clock.schedule import Every, Schedule, read_offset, read_period
from .._problem.refills import Periodic
from .arrivals import first_rows
from .cells import ids, numbers
from .formats.extra_rows import drop_totals, total_rows
from .layout import Layout
from .options import Options
from .table import Table


class Defaults(NamedTuple):
    """Values for all campaigns, in place of columns."""

    initial: float | None
    cap: float | None
    refill: float | None
    every: Every | None
    refill_offset: Every | None

    def layout(self, options: Options) -> Layout:
        required = [["campaign"], *([["initial"]] if self.initial is None else [])]
        return Layout("budgets", required, self._fields, options)

    def for_all(self) -> "Budgets":
        if self.every is None and self.refill is not None:
            raise ValueError("refill needs every, the time between refills")
        if self.every is None and self.refill_offset is not None:
            raise ValueError("refill_offset needs every, the time between refills")
        amount = 1 if self.refill is None else amounts.given(self.refill, "refill")
        periodic = None if self.every is None else Periodic(self.every, amount, self.refill_offset or 0)
        return Budgets(None, 1 if self.initial is None else self.initial, self.cap, periodic)


class Budgets(NamedTuple):
    labels: list[str] | None
    initial: Any
    cap: Any
    periodic: Periodic | None


def listed_ids(table: Table) -> list[str]:
    return [label for part in table.parts for label in part.columns["campaign"].to_pylist()]


def drop_unnamed_totals(table: Table, named: set[str]) -> None:
    """A row called Total is a campaign only if a request or a top-up names it."""
    for part in table.parts:
        rows = total_rows(cells := part.columns["campaign"])
        drop_totals(part, rows[np.array([label not in named for label in cells.take(rows).to_pylist()], bool)])


ReadAmounts = Callable[[Table, str, int | None], NDArray[Any]]


def read_budgets(table: Table, given: Defaults, dated: bool | None, read: ReadAmounts) -> Budgets:
    """`dated` says whether the requests have datetimes; None if there are no requests."""
    replaced = [name for name, value in given._asdict().items() if value is not None and name in table]
    for name in replaced:
        table.ignore(name)
        table.notes.append(f"The column {name} is overridden: every campaign has {name} {getattr(given, name)}.")
    codes, names = ids.required(table, "campaign")
    if len(names) < len(table):
        again = codes != np.arange(len(table))
        first = first_rows(codes)[codes[again.argmax()]]
        table.refuse(again, "campaign", f"is listed twice, first at {table.place(first)}")
    labels = names.to_pylist()

    def column(name: str, otherwise: int, empty: int | None) -> NDArray[Any]:
        if name in table:
            return read(table, name, empty)
        value = getattr(given, name)
        missing = value is None or (name == "cap" and value == np.inf)
        return np.full(len(labels), otherwise if missing else amounts.given(value, name))

    initial, cap = column("initial", 0, None), column("cap", NO_CAP, NO_CAP)
    if len(above := np.flatnonzero(initial.astype(float) > cap if cap.dtype.kind == "f" else initial > cap)):
        if not {"initial", "cap"} & {*replaced}:
            raise table.fault(
                above[0], f"initial is {initial[above[0]]:,}, which is above the cap of {cap[above[0]]:,}"
            )
        table.notes.append(f"The initial budget is above the cap for {len(above):,} of them, so those start full.")
        initial = initial.astype(object)
        initial[above] = cap[above]
    if not any(name in table for name in ("every", "refill", "refill_offset")):
        return Budgets(labels, initial, cap, given.for_all().periodic)

    def period(cell: Any) -> None:
        try:
            found = read_period(cell, "it")
        except (ValueError, TypeError):
            raise ValueError(
                "must be a positive number, a period such as 100ms, 15min, 6h, 1 day or 1mo, or a name such as daily"
            ) from None
        if dated is not None and isinstance(found, tuple) != dated:
            raise ValueError(clock_mismatch(dated))

    def shift(cell: Any) -> None:
        try:
            read_offset(cell, "it")
        except (ValueError, TypeError):
            raise ValueError("must be a number, or a length of time such as 20s, 06:00 or 14d") from None

    every, offset = (
        _spans(table, "every", given.every, period),
        _spans(table, "refill_offset", given.refill_offset, shift),
    )
    amount = column("refill", -1 if "every" in table or "refill" in table else 1, -1)
    timed = np.array([value is not None for value in every], bool)
    if "refill" in table and len(rows := np.flatnonzero(~timed & (amount > 0))):
        raise table.fault(rows[0], f"refill is {amount[rows[0]]:,}, but every does not say how often")
    if "every" in table and len(rows := np.flatnonzero(timed & (amount < 0))):
        raise table.fault(rows[0], f"every is {every[rows[0]]!r}, but refill does not say how much")
    for row in np.flatnonzero(offset.astype(bool)).tolist():
        try:
            if timed[row]:
                Schedule.checked(read_period(every[row], "every"), read_offset(offset[row], "it"), "refill_offset")
            elif "refill_offset" in table and read_offset(offset[row], "it"):
                raise ValueError(f"refill_offset is {offset[row]!r}, but every does not say how often")
        except ValueError as cause:
            raise table.fault(row, str(cause)) from None
    periodic = Periodic(every, amount.clip(0), offset if offset.astype(bool).any() else 0) if timed.any() else None
    return Budgets(labels, initial, cap, periodic)


def _spans(table: Table, column: str, otherwise: Any, check: Callable[[Any], None]) -> NDArray[Any]:
    """A column of numbers, lengths of time and None."""
    decimal = table.layout.options.decimal

    def read(text: str) -> Any:
        if text.lower() in numbers.NOTHING:
            return None
        value = numbers.number(text, decimal or ".")
        value = numbers.number(text, decimal) if value is None else value
        check(cell := text if value is None else int(value) if value == int(value) else float(value))
        return cell

    if column not in table:
        return np.full(len(table), otherwise, object)
    cells, index = numbers.each_distinct(table, column, read)
    return np.fromiter(cells, object, len(cells))[index]


def clock_mismatch(dated: bool) -> str:
    if dated:
        return "is a number, but the requests have datetimes"
    return (
        "needs requests with datetimes; name their time column with columns (--columns time=HEADER), "
        "or give time_unit (--time-unit) if its numbers count from 1970"
    )
