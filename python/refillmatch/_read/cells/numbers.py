"""Numbers, as people write them in cells."""

import re
from collections.abc import Callable
from decimal import Decimal
from typing import TypeVar

import numpy as np

from ..._base.arrow import is_empty
from ..._base.checks import Integers
from ..._base.limits import MAX_COUNT
from ..table import Table
from .ids import MISSING, distinct

T = TypeVar("T")

NOTHING = (MISSING - {"#n/a"}) | {"", "inf", "infinity", "unlimited", "never"}
"""The ways to leave an optional cell empty. A spreadsheet's error is none of them."""

_FOR_MONEY = "; for budgets in money, name the column of costs with cost= (--cost)"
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


def each_distinct(table: Table, column: str, read: Callable[[str], T]) -> tuple[list[T], Integers]:
    """Reads each distinct cell once. Returns the results, and each row's index among them."""
    codes, values = distinct(table[column])
    cells, empty = values.to_pylist(), is_empty(table[column])
    index = np.full(len(table), len(cells))
    index[~empty] = codes
    results = []
    for i, cell in enumerate([*cells, ""] if empty.any() else cells):
        try:
            results.append(read(cell))
        except ValueError as cause:
            raise table.bad_cell(int((index == i).argmax()), column, cause) from None
    return results, index


def is_nothing(cell: str, empty: int | None) -> bool:
    """Whether a cell stands for `empty`. "Unlimited" leaves out a cap, but cannot be an amount."""
    word = cell.lower()
    return empty is not None and word in NOTHING and (empty == MAX_COUNT or not word.startswith(("inf", "unl")))


def counts(table: Table, column: str, empty: int | None = None) -> Integers:
    """Whole numbers from 0 up. An empty cell is `empty`, or an error if that is None."""

    def read(cell: str) -> int:
        if empty is not None and is_nothing(cell, empty):
            return empty
        if (value := number(cell, table.layout.options.decimal)) is None:
            raise ValueError("is not a number" + _FOR_MONEY * bool(re.search("[$€£¥]", cell)))
        if value < 0 or value > MAX_COUNT or value != int(value):
            raise ValueError(
                "is negative"
                if value < 0
                else "is too large"
                if value > MAX_COUNT
                else f"is not a whole number{_FOR_MONEY}"
            )
        return int(value)

    values, index = each_distinct(table, column, read)
    return np.array(values, np.int64)[index]
