"""Reads a log of requests, with its budgets and top-ups."""

import datetime as dt
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np

from .._base.paths import STDIN
from .._base.threads import beside
from .._clock.calendar import find_zone
from .._clock.schedule import Every
from .._clock.times import Times
from .._problem.instance import Instance, annotate
from .._problem.refills import RefillEvents
from .arrivals import Arrivals
from .budgets import Budgets, Defaults, clock_mismatch, drop_unnamed_totals, listed_ids, read_budgets
from .cells.ids import Mentions, composed
from .cells.money import Money
from .cells.numbers import counts
from .cells.times import read_times
from .edges import Edges, Terms
from .formats import open_table
from .layout import ROLES, Layout, key
from .options import Options, read_columns
from .summary import describe_terms, summarise, warn_of_overlooked
from .table import Table

_COLUMNS = [
    *dict.fromkeys(name for names in ROLES.values() for name in names),
    *(f"{role}.{name}" for role, names in ROLES.items() for name in names),
]


def read_log(
    requests: Any,
    budgets: Any = None,
    refills: Any = None,
    timezone: str | dt.tzinfo = "UTC",
    *,
    initial: float | None = None,
    cap: float | None = None,
    refill: float | None = None,
    every: Every | None = None,
    columns: Mapping[str, str | int] | None = None,
    separator: str | None = None,
    dayfirst: bool | None = None,
    ambiguous: str | None = None,
    time_format: str | None = None,
    time_unit: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header: bool = True,
    refill_offset: Every | None = None,
    cost: str | None = None,
    value: str | None = None,
    eligibility: Any = None,
) -> Instance:
    """Read requests and budgets into an `Instance`, whose `labels` are the campaigns.

    Each table is a CSV, JSON, Parquet, Arrow or xlsx file, perhaps compressed; a folder of such files; an open file, or
    `"-"` for standard input; a pandas, Polars or Arrow frame; a dict of columns; or a list of any of these. The
    instance's `read_summary` says what was read, and an ignored column that looks like one of ours gives a warning.

    Args:
        requests: `campaign`, or `campaigns` with a list; optionally `time` and `request`.
        budgets: `campaign` and `initial`; optionally `cap`, `refill`, `every` and `refill_offset`.
        refills: one-off top-ups, with `time`, `campaign` and `amount`.
        timezone: of calendar periods, and of times written without an offset.
        initial, cap, refill, every, refill_offset: one value for all campaigns. It overrides that column of `budgets`.
        columns: your headers, such as `{"time": "timestamp", "campaign": "item_id"}`. A name such as
            `"budgets.campaign"` is for one table alone. `date` names days that stand apart from the times.
        separator: what divides the `campaigns` list. By default `|`, `;` and `,`, less any in a budgeted id.
        dayfirst: whether 03/04/2026 is in April, where the dates themselves do not tell.
        ambiguous: `"earliest"` or `"latest"`, for a local time in a repeated hour.
        time_format: a layout of Python's `strptime`, for an unusual spelling.
        time_unit: `"s"`, `"ms"`, `"us"` or `"ns"`, to read numeric times as counted from 1970, or `"excel"` for a
            spreadsheet's day numbers.
        decimal: `"."` or `","`, where a number such as 1.500 does not tell.
        encoding: of text files that are neither UTF-8 nor UTF-16. Windows-1252 is assumed, with a warning.
        header: False if the requests have none; `columns` then gives positions from 1.
        cost: the header of what a match takes from the budget, or a sum such as `"input_tokens+output_tokens"`. The
            column stands in the requests or in `eligibility`. Amounts may then have decimals and a currency.
        value: the same for what a match earns. By default it earns its cost.
        eligibility: a table of `key` and `campaign`, for requests that have a `key` in place of campaigns; or `"all"`
            if every budgeted campaign is eligible for every request.

    Raises:
        ValueError: for a fault in a table, with the file, the line and the cause.
        OSError: if a file cannot be opened.

    Example:
        >>> log = rm.read_log({"campaigns": ["a|b", "a"]}, {"campaign": ["a", "b"], "initial": [1, 1]})
        >>> rm.optimum(log).assigned
        ['b', 'a']
    """
    options = Options(
        find_zone(timezone),
        read_columns(columns, _COLUMNS),
        True if header is None else header,
        separator=separator,
        dayfirst=dayfirst,
        ambiguous=ambiguous,
        time_format=time_format,
        time_unit=time_unit,
        decimal=decimal,
        encoding=encoding,
    )
    given, terms = Defaults(initial, cap, refill, every, refill_offset), Terms(cost, value)
    tables = _Tables.open((requests, budgets, refills, eligibility), given, terms, options)
    typed = _Columns.read(tables, given, terms)
    return _instance(typed, tables, given, terms)


class _Tables(NamedTuple):
    log: Table
    sheet: Table | None
    top_ups: Table | None
    eligibility: Table | str | None

    @classmethod
    def open(cls, sources: tuple[Any, Any, Any, Any], given: Defaults, terms: Terms, options: Options) -> Self:
        requests, budgets, refills, eligibility = sources
        if sum(isinstance(source, str) and source == STDIN for source in sources) > 1:
            raise ValueError("only one table can come from standard input")
        # The small tables come first, so that a fault in one shows before the log has been read.
        sheet = None if budgets is None else open_table(budgets, given.layout(options))
        layout = Layout("refills", [["time"], ["campaign"], ["amount"]], ["date"], options)
        top_ups, needed = None if refills is None else open_table(refills, layout), [["campaign", "campaigns"]]
        if isinstance(eligibility, str) and eligibility == "all":
            if sheet is None:
                raise ValueError("eligibility 'all' needs a table of budgets (--budgets), which lists the campaigns")
            needed = []
        elif eligibility is not None:
            eligibility = open_table(eligibility, terms.layout("eligibility", [["key"], *needed], [], options))
            needed = [["key"]]
        log = open_table(requests, terms.layout("requests", needed, ["time", "date", "request"], options))
        self = cls(log, sheet, top_ups, eligibility)
        for name, header in options.columns.items():
            role, _, column = name.rpartition(".")
            parts = [part for table in self.present if role in ("", table.layout.role) for part in table.parts]
            by_position = not options.header and header.isdecimal() and any(column in part.used for part in parts)
            if not by_position and not any(not part.headers or key(header) in map(key, part.headers) for part in parts):
                where = f"the {role} table has" if role else f"{log.name} and the other tables have"
                fix = "; for positions, give header=False (--no-header)" * header.isdecimal()
                raise ValueError(f"columns says that {name} is {header!r}, but {where} none{fix}")
        return self

    @property
    def present(self) -> list[Table]:
        return [table for table in self if isinstance(table, Table)]


class _Columns(NamedTuple):
    arrivals: Arrivals
    edges: Edges
    funds: Budgets
    top_ups: tuple[Times, Mentions, Any] | None
    money: Money

    @classmethod
    def read(cls, tables: _Tables, given: Defaults, terms: Terms) -> Self:
        (log, sheet, refills, eligibility), money = tables, Money()
        read_amounts = counts if terms.cost is None else money.exact
        for amount in given[:3] if terms.cost is not None else ():
            money.allow(amount)
        clock = beside(lambda: read_times(log), len(log) > 10**5) if "time" in log else None
        budgeted = None if sheet is None else listed_ids(sheet)
        if isinstance(eligibility, str) and sheet is not None:
            drop_unnamed_totals(sheet, set())
            budgeted = listed_ids(sheet)
        edges, arrivals, top_ups = Edges.read(log, eligibility, budgeted), Arrivals.of_log(log), None
        if clock is None:
            log.ignore("date")
        elif len((times := clock()).values):
            log.release("time")
            arrivals = arrivals.at(times, log)
        for table in tables.present:
            warn_of_overlooked(table, [name for name, value in given._asdict().items() if value is not None])
        # With no request there is no clock either: any periods and top-ups will do, and none falls due.
        dated = arrivals.times is not None and arrivals.times.dated if len(log) else None
        if dated is False and isinstance(given.every, str | dt.timedelta):
            raise ValueError(f"every {given.every!r} {clock_mismatch(False)}")
        if refills is not None and len(refills) and dated is not None:
            moments, named = read_times(refills), Mentions.read(refills, budgeted)
            refills.refuse(np.array([moments.dated != dated]), "time", clock_mismatch(dated))
            if not (each := np.diff(named.offsets)).all():
                raise refills.fault(int(each.argmin()), "campaign is empty")
            top_ups = moments, named, read_amounts(refills, "amount", None)
        if sheet is None:
            funds = given.for_all()
        else:
            drop_unnamed_totals(
                sheet, {*(edges.named.labels if edges.named else ()), *(top_ups[1].labels if top_ups else ())}
            )
            funds = read_budgets(sheet, given, dated, read_amounts)
        return cls(arrivals, edges.priced(terms, money), funds, top_ups, money)


def _instance(columns: _Columns, tables: _Tables, given: Defaults, terms: Terms) -> Instance:
    arrivals, edges, funds, top_ups, money = columns
    labels, sheet = funds.labels, "" if tables.sheet is None else tables.sheet.name
    if labels is None:
        mentions = [named for named in (edges.named, top_ups[1] if top_ups else None) if named]
        for named in mentions:
            named.warn_of_doubts()
        # Of two spellings of an accent, the first is kept.
        labels = sorted({composed(label): label for named in mentions[::-1] for label in named.labels[::-1]}.values())
    refills: list[Any] = [funds.periodic] if funds.periodic and arrivals.horizon else []
    if top_ups:
        refills.append(RefillEvents(top_ups[0], top_ups[1].nodes(labels, sheet), top_ups[2]))
    instance = Instance(
        edges.rows(arrivals, labels, sheet, money.decimals),
        len(labels),
        arrivals.times,
        funds.initial,
        funds.cap,
        refills,
        timezone=tables.log.layout.options.zone,
        labels=labels,
        decimals=money.decimals,
    )
    summary = summarise("log", instance, tables.present, given._asdict())
    if terms != (None, None):
        summary["terms"] = describe_terms(instance, tables.log.name, terms._asdict(), money.currency, arrivals.ids)
    return annotate(instance, arrivals.ids, summary)
