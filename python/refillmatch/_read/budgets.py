"""The budgets table: a campaign per row."""

from typing import Any, NamedTuple

import numpy as np

from .._base.checks import Integers, whole
from .._base.limits import NO_CAP
from .._problem.funding import read_cap
from .._problem.refills import Every, Period, Periodic, read_period
from .arrivals import first_rows
from .cells import ids, numbers
from .formats.extra_rows import drop_totals, total_rows
from .layout import Layout
from .options import Options
from .table import Table


class Defaults(NamedTuple):
    """Values for all campaigns, in place of columns."""

    initial: int | None
    cap: int | None
    refill: int | None
    every: Every | None

    def layout(self, options: Options) -> Layout:
        required = [["campaign"], *([["initial"]] if self.initial is None else [])]
        return Layout("budgets", required, ["initial", "cap", "refill", "every"], options)

    def for_all(self) -> "Budgets":
        if self.every is None and self.refill is not None:
            raise ValueError("refill needs every, the time between refills")
        amount = 1 if self.refill is None else whole(self.refill, "refill")
        periodic = None if self.every is None else Periodic(self.every, amount)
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


def read_budgets(table: Table, given: Defaults, dated: bool | None) -> Budgets:
    """`dated` says whether the requests have datetimes; None if there are no requests."""
    for name, value in given._asdict().items():
        if value is not None and name in table:
            raise ValueError(f"{name} is given for all campaigns, but {table.name} has that column too")
    codes, names = ids.required(table, "campaign")
    if len(names) < len(table):
        again = codes != np.arange(len(table))
        first = first_rows(codes)[codes[again.argmax()]]
        table.refuse(again, "campaign", f"is listed twice, first at {table.place(first)}")
    labels, decimal = names.to_pylist(), table.layout.options.decimal

    def column(name: str, otherwise: Any, empty: int | None) -> Integers:
        return numbers.counts(table, name, empty) if name in table else np.full(len(labels), otherwise)

    initial = column("initial", whole(given.initial or 0, "initial"), None)
    cap = column("cap", read_cap(given.cap), NO_CAP)
    if len(above := np.flatnonzero(initial > cap)):
        raise table.fault(above[0], f"initial is {initial[above[0]]:,}, which is above the cap of {cap[above[0]]:,}")
    if "every" not in table and "refill" not in table:
        return Budgets(labels, initial, cap, given.for_all().periodic)

    def period(text: str) -> Any:
        if text.lower() in numbers.NOTHING:
            return None
        cell: Any = text
        if value := numbers.number(text, decimal or ".") or numbers.number(text, decimal):
            cell = int(value) if value == int(value) else float(value)
        try:
            read: Period = read_period(cell, "it")
        except (ValueError, TypeError):
            raise ValueError(
                "must be a positive number, a period such as 100ms, 15min, 6h, 1 day or 1mo, or a name such as daily"
            ) from None
        if dated is not None and isinstance(read, tuple) != dated:
            raise ValueError(clock_mismatch(dated))
        return cell

    every = np.full(len(labels), given.every, object)
    if "every" in table:
        periods, index = numbers.each_distinct(table, "every", period)
        every = np.fromiter(periods, object, len(periods))[index]
    amount = column("refill", -1 if given.refill is None else whole(given.refill, "refill"), -1)
    timed = np.array([value is not None for value in every], bool)
    if "refill" in table and len(rows := np.flatnonzero(~timed & (amount > 0))):
        raise table.fault(rows[0], f"refill is {amount[rows[0]]:,}, but every does not say how often")
    if "every" in table and len(rows := np.flatnonzero(timed & (amount < 0))):
        raise table.fault(rows[0], f"every is {every[rows[0]]!r}, but refill does not say how much")
    return Budgets(labels, initial, cap, Periodic(every, amount.clip(0)) if timed.any() else None)


def clock_mismatch(dated: bool) -> str:
    if dated:
        return "is a number, but the requests have datetimes"
    return (
        "needs requests with datetimes; name their time column with columns (--columns time=HEADER), "
        "or give time_unit (--time-unit) if its numbers count from 1970"
    )
