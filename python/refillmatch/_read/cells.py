"""Labels and numbers, as people write them in cells."""

import re
from collections.abc import Callable
from decimal import Decimal
from typing import Any, TypeVar

import numpy as np
import polars as pl

from .._base.checks import Integers
from .._base.limits import MAX_COUNT
from .table import Table, tidy

T = TypeVar("T")

NOTHING = frozenset(["none", "null", "nan", "na", "n/a", "-", "inf", "infinity", "unlimited", "never"])
"""Other ways to leave an optional cell empty."""

_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d{1,3})?", re.ASCII | re.IGNORECASE)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(([,.' _’\u00a0\u202f])(\d{2,3}\2)*\d{3})", re.ASCII)


def number(text: str, decimal: str | None) -> Decimal | None:
    """`10,000`, `10 000`, `10000.0`, `10000,0` and `1e4` are one number. None if the text is no number."""
    text = text.replace("\u2212", "-")
    grouped = _GROUPED.match(text)
    if grouped and grouped[2] != decimal and re.fullmatch(r"([.,]\d*)?", rest := text[grouped.end() :]):
        if decimal is None and grouped[2] == "." and text.count(".") == 1 and not rest:
            raise ValueError("may have a decimal point or a thousands mark; give decimal='.' or ',' (--decimal)")
        if not rest.startswith(grouped[2]):
            text = grouped[0].replace(grouped[2], "") + rest
    if decimal != ".":
        text = text.replace(",", ".")
    return Decimal(text) if _PLAIN.fullmatch(text) else None


def each_distinct(table: Table, column: str, read: Callable[[Any], T]) -> tuple[list[T], Integers]:
    """Reads each distinct cell once. Returns the results, and each row's index among them."""
    cells = table.frame[column]
    if cells.dtype.is_nested():
        raise table.fault(0, f"{column} must hold single values, not {cells.dtype}")
    firsts = cells.arg_unique()
    distinct, results = cells.gather(firsts), []
    for row, cell in zip(firsts, distinct, strict=True):
        try:
            results.append(read(cell))
        except (ValueError, TypeError) as cause:
            raise table.fault(row, f"{column} {'' if cell is None else f'{cell!r:.60} '}{cause}") from None
    index = cells.to_frame("cell").join(
        distinct.to_frame("cell").with_row_index(), "cell", "left", nulls_equal=True, maintain_order="left"
    )
    return results, index["index"].to_numpy().astype(np.int64)


def counts(table: Table, column: str, decimal: str | None, empty: int | None = None) -> Integers:
    """Whole numbers from 0 up. An empty cell is `empty`, or an error if that is None."""

    def read(cell: object) -> int:
        word = str(cell).lower()
        # "Unlimited" leaves out a cap, but cannot be an amount.
        if empty is not None and word in NOTHING and (empty == MAX_COUNT or not word.startswith(("inf", "unl"))):
            return empty
        if cell is None:
            raise ValueError("is empty")
        if (value := number(str(cell), decimal if isinstance(cell, str) else ".")) is None:
            raise ValueError("is not a number")
        if value < 0 or value > MAX_COUNT or value != int(value):
            raise ValueError(
                "is negative" if value < 0 else "is too large" if value > MAX_COUNT else "is not a whole number"
            )
        return int(value)

    values, index = each_distinct(table, column, read)
    return np.array(values, np.int64)[index]


def labels(cells: pl.Series) -> pl.Series:
    """Ids as text. pandas holds whole numbers as floats once a cell is empty, so 7.0 is the id 7."""
    if cells.dtype == pl.String:
        return cells
    if cells.dtype.is_nested() or cells.dtype == pl.Object:
        raise ValueError(f"{cells.name} must hold single ids, not {cells.dtype}")
    cell = pl.first()
    text = cell.cast(pl.String)
    if cells.dtype.is_float():
        text = pl.when(cell == cell.floor()).then(cell.cast(pl.Int64, strict=False).cast(pl.String)).fill_null(text)
    return cells.to_frame().select(tidy(text).alias(cells.name)).to_series()
