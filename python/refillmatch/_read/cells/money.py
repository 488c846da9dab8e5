"""Amounts with decimals and currencies, as exports write them."""

import re
from decimal import Context, Decimal
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ..._base.arrow import Array, flags, is_empty
from ..._base.checks import Floats
from ..._base.limits import MAX_COUNT, MAX_VALUE
from ..table import Table
from .ids import distinct
from .numbers import each_distinct, is_nothing, number

_MOST_DECIMALS = 12
_DIGITS = Context(prec=14)
"""Further digits are the noise of a float that was printed."""
_SIGNS = {
    "$": "USD CAD AUD NZD SGD HKD MXN ARS CLP COP TWD",
    "¥": "JPY CNY",
    "kr": "SEK NOK DKK ISK",
    "US$": "USD",
    "CA$": "CAD",
    "C$": "CAD",
    "A$": "AUD",
    "AU$": "AUD",
    "NZ$": "NZD",
    "HK$": "HKD",
    "S$": "SGD",
    "MX$": "MXN",
    "R$": "BRL",
    "€": "EUR",
    "£": "GBP",
    "₹": "INR",
    "₩": "KRW",
    "₽": "RUB",
    "₺": "TRY",
    "₪": "ILS",
    "₫": "VND",
    "₱": "PHP",
    "₴": "UAH",
    "₦": "NGN",
    "฿": "THB",
    "円": "JPY",
    "￥": "JPY CNY",
    "元": "CNY",
    "zł": "PLN",
    "Kč": "CZK",
    "Ft": "HUF",
    "Rp": "IDR",
    "Fr": "CHF",
}
_CODES = " ".join([*_SIGNS.values(), "AED BGN EGP KES MYR PEN PKR RON SAR ZAR"]).split()
_CURRENCIES = {mark.casefold(): {*codes.split()} for mark, codes in (_SIGNS | {code: code for code in _CODES}).items()}
_MARK = "|".join(map(re.escape, sorted(_CURRENCIES, key=len, reverse=True)))
_PRICE = re.compile(
    rf"([-−]?)\s*(?:({_MARK})(?:\.(?=\s))?)?\s*(.*?\d\.?)(?:[.,][-–])?\s*(?:({_MARK})\.?)?", re.IGNORECASE
)
_PLAIN = r"^\d{1,14}(\.\d+)?$"


class Money:
    """Reads the amounts of one run. It finds their decimals, and holds them to one currency."""

    def __init__(self) -> None:
        self.decimals = 0
        self.currency: str | None = None
        self._codes: set[str] = {*_CODES}
        self._source = ""

    def allow(self, amount: Any) -> None:
        """Makes room for the decimals of an amount."""
        if isinstance(amount, float | np.floating | Decimal) and (exact := Decimal(str(amount))).is_finite():
            places = -int(_DIGITS.plus(exact).normalize().as_tuple().exponent)
            self.decimals = max(self.decimals, min(places, _MOST_DECIMALS))

    def exact(self, table: Table, column: str, empty: int | None = None) -> NDArray[Any]:
        """Like `counts`, as an array of `Decimal`."""
        mark = _decimal_mark(table, [name for name in ("initial", "cap", "refill", "amount") if name in table])

        def read(cell: str) -> Any:
            return empty if is_nothing(cell, empty) else self._read(cell, mark, table, True)

        values, index = each_distinct(table, column, read)
        return np.array(values, object)[index]

    def floats(self, table: Table, column: str, needed: NDArray[np.bool_], is_cost: bool) -> Floats:
        """A long column, which may be left empty where it is not `needed`. A cost's decimals count."""
        table.refuse((empty := is_empty(table[column])) & needed, column, "")
        mark, (codes, cells) = _decimal_mark(table, [column]), distinct(table[column])
        plain = flags(pc.match_substring_regex(cells, _PLAIN if mark == "." else r"^\d{1,14}$"))
        values = np.array(pc.if_else(plain, cells, pa.scalar("0", cells.type)).cast(pa.float64()))
        for places in range(_MOST_DECIMALS + 1 if is_cost else 0):
            if ((np.round(values, places) == values) & (values < 10.0 ** (14 - places))).all():
                self.decimals = max(self.decimals, places)
                break
        else:
            plain &= not is_cost
        index = np.full(len(table), len(cells))
        index[~empty] = codes
        wanted = np.bincount(index[needed], minlength=len(cells) + 1)[:-1] > 0
        for i, cell in zip(odd := np.flatnonzero(~plain & wanted), cells.take(odd).to_pylist(), strict=True):
            try:
                values[i] = float(amount := self._read(cell, mark, table, is_cost))
                if is_cost and amount != _DIGITS.plus(amount):
                    raise ValueError("has more than 14 digits")
            except ValueError as cause:
                raise table.bad_cell(int(((index == i) & needed).argmax()), column, cause) from None
        return np.asarray(np.append(values, 0)[index])

    def _read(self, cell: str, mark: str | None, table: Table, is_exact: bool) -> Decimal:
        found = _PRICE.fullmatch(cell[1:-1] if (owed := cell[:1] + cell[-1:] == "()") else cell)
        if not found or (amount := number(found[3], mark)) is None:
            raise ValueError("is not a number")
        if amount < 0 or (amount and (owed or found[1])):
            raise ValueError("is negative")
        if amount > (MAX_COUNT if is_exact else MAX_VALUE):
            raise ValueError("is too large")
        for sign in filter(None, found.group(2, 4)):
            if not (codes := self._codes & _CURRENCIES[sign.casefold()]):
                raise ValueError(f"is in {sign}, but {self._source} has amounts in {self.currency}; use one currency")
            if codes != self._codes:
                self._codes, self.currency, self._source = codes, sign, table.name
        if is_exact and amount != int(amount):
            amount = _DIGITS.plus(amount) if len(amount.as_tuple().digits) > 15 else amount
            if (places := -int(amount.normalize().as_tuple().exponent)) > _MOST_DECIMALS:
                raise ValueError(f"has more than {_MOST_DECIMALS} decimals; round it")
            self.decimals = max(self.decimals, places)
        return abs(amount)


def _decimal_mark(table: Table, columns: list[str]) -> str | None:
    """What the user said, or else the one mark that some cell shows to be decimal, as 0.125 and 1.000,50 do."""
    if given := table.layout.options.decimal:
        return given

    def shows(cells: Array, mark: str, other: str) -> bool:
        pattern = rf"[{mark}](\d\d?|\d{{4,}})(\D*$|[eE])|(^\D*0?|\d{{4}}|[{other}]\d{{3}})[{mark}]\d"
        return bool(pc.any(pc.match_substring_regex(cells, pattern)).as_py())

    cells = [distinct(table[column])[1] for column in columns]
    marks = [mark for mark, other in (".,", ",.") if any(shows(values, mark, other) for values in cells)]
    return marks[0] if len(marks) == 1 else None
