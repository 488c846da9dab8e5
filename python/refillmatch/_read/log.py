"""Reads a log of requests, with its budgets and top-ups."""

import datetime as dt
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from .._base.checks import Integers, one_of
from .._clock.calendar import find_zone
from .._clock.times import Times
from .._problem.instance import Instance, with_requests
from .._problem.refills import Every, RefillEvents
from . import cells
from .budgets import Defaults, clock_mismatch, read_budgets
from .dates import UNITS, TimeOptions, read_time_column
from .formats.sources import open_table
from .table import Layout, Table, tidy

COLUMNS = ("time", "request", "campaign", "campaigns", "initial", "cap", "refill", "every", "amount")
_SEPARATORS = "|;,"
_CHUNK = 2**20


def request_layout(renamed: Mapping[str, str]) -> Layout:
    return Layout("requests", [["campaign", "campaigns"]], ["time", "request"], renamed)


def read_log(
    requests: Any,
    budgets: Any = None,
    refills: Any = None,
    timezone: str | dt.tzinfo = "UTC",
    *,
    initial: int | None = None,
    cap: int | None = None,
    refill: int | None = None,
    every: Every | None = None,
    columns: Mapping[str, str] | None = None,
    separator: str | None = None,
    dayfirst: bool | None = None,
    ambiguous: str | None = None,
    time_format: str | None = None,
    time_unit: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Instance:
    """Read requests and budgets into an `Instance`, whose `labels` are the campaigns.

    Each table is a CSV, TSV, Parquet or xlsx file, perhaps gzipped; a pandas, Polars or Arrow frame; or
    a dict of columns.

    Args:
        requests: `campaign`, or `campaigns` with a list; optionally `time` and `request`.
        budgets: `campaign` and `initial`; optionally `cap`, `refill` and `every`.
        refills: one-off top-ups, with `time`, `campaign` and `amount`.
        timezone: of calendar periods, and of times written without an offset.
        initial, cap, refill, every: one value for all campaigns, in place of a column of `budgets`.
        columns: your headers, such as `{"time": "timestamp", "campaign": "item_id"}`.
        separator: what divides the `campaigns` list. By default `|`, `;` and `,`, less any in a budgeted id.
        dayfirst: whether 03/04/2026 is in April, where the dates themselves do not tell.
        ambiguous: `"earliest"` or `"latest"`, for a local time in a repeated hour.
        time_format: a `strptime` layout, for an unusual spelling.
        time_unit: `"s"`, `"ms"`, `"us"` or `"ns"`, to read numeric times as counted from 1970.
        decimal: `"."` or `","`, where a number such as 1.500 does not tell.
        encoding: of text files that are neither UTF-8 nor UTF-16. Windows-1252 is assumed, with a warning.
    """
    if not isinstance(columns, Mapping | None):
        raise TypeError(f"columns must map our column names to your headers, not {columns!r:.60}")
    renamed = {one_of(name, "column", COLUMNS): str(header) for name, header in (columns or {}).items()}
    for name, value, choices in [
        ("ambiguous", ambiguous, ("earliest", "latest")),
        ("time_unit", time_unit, tuple(UNITS)),
        ("decimal", decimal, (".", ",")),
    ]:
        one_of(choices[0] if value is None else value, name, choices)
    if separator is not None and not (isinstance(separator, str) and separator):
        raise ValueError(f"separator must be some text, not {separator!r:.60}")
    if dayfirst not in (None, True, False):
        raise TypeError(f"dayfirst must be True, False or None, not {dayfirst!r:.60}")
    clock = TimeOptions(find_zone(timezone), dayfirst, ambiguous, time_format, time_unit, decimal)
    given = Defaults(initial, cap, refill, every)

    # The small tables come first, so that a fault in one shows before the log has been read.
    sheet = None if budgets is None else open_table(budgets, given.layout(renamed), encoding)
    top_up_layout = Layout("refills", [["time"], ["campaign"], ["amount"]], [], renamed)
    top_ups = None if refills is None else open_table(refills, top_up_layout, encoding)
    log = open_table(requests, request_layout(renamed), encoding)
    for name, header in renamed.items():
        if not any(table is not None and table.has_header(header) for table in (log, sheet, top_ups)):
            raise ValueError(f"columns says that {name} is {header!r}, but {log.name} and the other tables have none")

    times = read_time_column(log, clock) if "time" in log else None
    log.frame = log.frame.drop("time", strict=False)
    dated: bool | None = times is not None and times.dated
    if log.frame.is_empty():
        # No request, so no clock either: any periods and top-ups will do, and none falls due.
        dated, times, top_ups = None, None, None
    elif isinstance(every, str | dt.timedelta) and not dated:
        raise ValueError(f"every {every!r} {clock_mismatch(False)}")
    funds = given.for_all() if sheet is None else read_budgets(sheet, given, decimal, dated)
    arrivals, ids, times = _arrivals(log, times)
    marks = (
        [separator]
        if separator
        else [m for m in _SEPARATORS if funds.labels is None or not funds.labels.str.contains(m, literal=True).any()]
    )
    labels = funds.labels
    if labels is None:
        named = [pairs["campaign"].unique() for table in (log, top_ups) if table for pairs in _pairs(table, marks)]
        labels = pl.concat([pl.Series("campaign", [], pl.String), *named]).unique().sort()
    known = "" if sheet is None else sheet.name
    rows, nodes = _edges(log, marks, labels, known)
    log.frame = log.frame.clear()

    parts: list[Any] = [] if funds.periodic is None or dated is None else [funds.periodic]
    if top_ups is not None and len(top_ups.frame):
        moments = read_time_column(top_ups, clock)
        if moments.dated != dated:
            top_ups.refuse(pl.Series([True]), "time", clock_mismatch(bool(dated)))
        top_ups.refuse(top_ups.frame["campaign"].is_null(), "campaign", "")
        parts.append(
            RefillEvents(moments, _edges(top_ups, marks, labels, known)[1], cells.counts(top_ups, "amount", decimal))
        )
    horizon = int(arrivals.max()) + 1 if len(arrivals) else 0
    instance = Instance.from_edges(
        arrivals[rows],
        nodes,
        len(labels),
        times,
        funds.initial,
        funds.cap,
        parts,
        horizon=horizon,
        timezone=clock.zone,
        labels=labels.to_list(),
    )
    return with_requests(instance, ids)


def _arrivals(log: Table, times: Times | None) -> tuple[NDArray[np.uint32], pl.Series | None, Times | None]:
    """Each row's arrival, and the id and the time of each arrival. Arrivals are ordered by time, stably."""
    arrivals, ids = np.arange(len(log.frame), dtype=np.uint32), None
    if "request" in log:
        arrivals, firsts, ids = _group(log)
        if times is not None:
            values = times.values[firsts]
            if len(differ := np.flatnonzero(values[arrivals] != times.values)):
                row, arrival = differ[0], arrivals[differ[0]]
                raise log.fault(row, f"request {ids[int(arrival)]!r} has another time at {log.place(firsts[arrival])}")
            times = times._replace(values=values)
        log.frame = log.frame.drop("request")
    if times is not None and (times.values[1:] < times.values[:-1]).any():
        keys = pl.Series(times.values.view(np.int64) if times.dated else times.values)
        order = keys.to_frame("key").select(pl.arg_sort_by("key", maintain_order=True)).to_series().to_numpy()
        places = np.empty(len(order), np.uint32)
        places[order] = np.arange(len(order))
        return (
            places[arrivals],
            None if ids is None else ids.gather(order),
            times._replace(values=times.values[order]),
        )
    return arrivals, ids, times


def _group(log: Table) -> tuple[NDArray[np.uint32], Integers, pl.Series]:
    """Each row's request, numbered by first appearance, and each request's first row and id."""
    ids = cells.labels(log.frame["request"])
    log.refuse(ids.is_null(), "request", "")
    # A request's rows usually follow each other, and then no table of ids is needed.
    begins = ids.ne_missing(ids.shift())
    heads, firsts = ids.filter(begins), begins.arg_true().to_numpy().astype(np.int64)
    runs = begins.cum_sum().to_numpy() - 1
    hashes = np.sort(heads.hash().to_numpy())
    if (hashes[1:] != hashes[:-1]).all():
        return runs, firsts, heads
    earliest = heads.to_frame("id").with_row_index().select(pl.col("index").first().over("id"))["index"].to_numpy()
    new = earliest == np.arange(len(earliest))
    return (np.cumsum(new, dtype=np.uint32) - 1)[earliest][runs], firsts[new], heads.filter(new)


def _pairs(table: Table, marks: list[str]) -> Iterator[pl.DataFrame]:
    """Frames of (row, campaign), a part of the table at a time, with lists taken apart."""
    for start in range(0, len(table.frame), _CHUNK):
        part = table.frame.slice(start, _CHUNK)
        listed = "campaigns" in table
        pairs = part.select(campaign="campaigns" if listed else "campaign").with_row_index("row", start)
        campaign = pl.col("campaign")
        if listed and marks and pairs["campaign"].dtype == pl.String:
            found = pairs.select(campaign.str.contains(mark, literal=True).any().alias(mark) for mark in marks)
            present = [mark for mark in marks if found[mark].item()] or marks[:1]
            joined = campaign.str.replace_many(dict.fromkeys(present[1:], present[0])) if present[1:] else campaign
            split = pairs.lazy().with_columns(joined.str.split(present[0])).explode("campaign")
            pairs = split.with_columns(tidy(campaign).alias("campaign")).collect(engine="streaming")
        elif isinstance(pairs["campaign"].dtype, pl.List | pl.Array) and "amount" not in table:
            pairs = pairs.explode("campaign")
        yield pairs.with_columns(cells.labels(pairs["campaign"])).drop_nulls()


def _edges(table: Table, marks: list[str], labels: pl.Series, sheet: str) -> tuple[Any, Any]:
    """The row and the node of each mention of a campaign."""
    rows, nodes, known = [np.empty(0, np.uint32)], [np.empty(0, np.uint32)], pl.Enum(labels)
    for pairs in _pairs(table, marks):
        found = pairs["campaign"].cast(known, strict=False)
        if found.has_nulls():
            # An accent may be one character or two, and looks the same.
            composed = labels.str.normalize()
            same = (
                pairs["campaign"]
                .str.normalize()
                .replace_strict(
                    composed.unique(maintain_order=True),
                    labels.filter(composed.is_first_distinct()),
                    default=None,
                )
            )
            found = found.fill_null(same.cast(pl.String).cast(known))
        if found.has_nulls():
            row, campaign = pairs.filter(found.is_null()).row(0)
            raise table.fault(row, f"campaign {campaign!r:.60} is not in {sheet}")
        rows.append(pairs["row"].to_numpy())
        nodes.append(found.to_physical().to_numpy())
    return np.concatenate(rows), np.concatenate(nodes)
