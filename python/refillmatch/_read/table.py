"""A table from any source, reduced to the columns that are wanted, with each row's place for error messages."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from .._base.faults import warn

PLACE = "#"
"""The column with each row's line in a text file, or its row number elsewhere."""
HEADER_SEARCH = 100
"""The header is one of this many first rows."""

_LOOKALIKES = {"time": "time|date|ts$|created", "request": "req", "cap": "cap|max", "every": "every|period"}


def _key(header: object) -> str:
    return re.sub(r"[\s_]+", " ", str(header).strip().strip('"\ufeff').strip()).casefold()


@dataclass
class Layout:
    """The columns of one kind of table, and the headers that the user says they go by."""

    role: str
    required: Sequence[Sequence[str]]
    """One column of each group must be there."""
    optional: Sequence[str]
    renamed: Mapping[str, str] = field(default_factory=dict)

    @property
    def essential(self) -> list[str]:
        return [name for group in self.required for name in group]

    def find(self, headers: Iterable[object]) -> dict[str, list[int]]:
        """Where each column is. A header that the user named wins over the usual one."""
        keys = ["" if header is None else _key(header) for header in headers]
        claimed = {_key(header) for header in self.renamed.values()}
        found = {}
        for name in (*self.essential, *self.optional):
            wanted = _key(self.renamed.get(name, name))
            if wanted not in keys and name not in claimed:
                wanted = name
            if (name in self.renamed or name not in claimed) and wanted in keys:
                found[name] = [i for i, key in enumerate(keys) if key == wanted]
        return found

    def score(self, headers: Sequence[object]) -> tuple[int, int]:
        """How much a row looks like the header."""
        found = self.find(headers)
        return sum(any(name in found for name in group) for group in self.required), len(found)

    def resolve(self, where: str, headers: Sequence[object]) -> dict[str, int]:
        """The index of each column in the header row at `where`."""
        found = self.find(headers)
        shown = ", ".join(repr(str(header)[:30]) for header in headers[:12] if header) or "none"
        for group in self.required:
            present = [name for name in group if name in found]
            chosen = [name for name in present if name in self.renamed] or present
            if len(chosen) != 1:
                cause = f"both {' and '.join(chosen)}" if chosen else f"no {self.renamed.get(group[0], group[0])!r}"
                raise ValueError(
                    f"{where}: the {self.role} table has {cause} among its columns ({shown}); "
                    f"say which to use with {rename_hint(group[0], 'HEADER')}"
                )
            found = {name: places for name, places in found.items() if name in chosen or name not in group}
        for places in found.values():
            if len(places) > 1:
                raise ValueError(f"{where}: there are {len(places)} columns named {headers[places[0]]!r}")
        columns = {name: places[0] for name, places in found.items()}
        for name in _LOOKALIKES.keys() & set(self.optional) - columns.keys() - self.renamed.keys():
            for i, header in enumerate(headers):
                if header and i not in columns.values() and re.match(_LOOKALIKES[name], _key(header)):
                    warn(f"{where}: {header!r} is ignored; to use it as {name}, give {rename_hint(name, header)}")
        return columns


def rename_hint(name: str, header: object) -> str:
    return f"columns={{{name!r}: {header!r}}} (--columns {name}={header})"


@dataclass
class Table:
    """`frame` has the layout's columns that were found, and PLACE. Empty cells are null."""

    name: str
    frame: pl.DataFrame
    headers: Sequence[object]
    unit: str = "row"

    def __contains__(self, column: str) -> bool:
        return column in self.frame.columns

    def has_header(self, header: str) -> bool:
        return _key(header) in map(_key, self.headers)

    def place(self, row: int) -> str:
        return f"{self.unit} {self.frame[PLACE][int(row)]}"

    def fault(self, row: int, cause: str) -> ValueError:
        return ValueError(f"{self.name}, {self.place(row)}: {cause}")

    def refuse(self, bad: pl.Series, column: str, cause: str) -> None:
        """Fails at the first row where `bad` is true, if any, and shows its cell."""
        if bad.any():
            row = bad.arg_true()[0]
            cell = self.frame[column][row]
            raise self.fault(row, f"{column} is empty" if cell is None else f"{column} {cell!r:.60} {cause}")


def _unless_empty(text: pl.Expr) -> pl.Expr:
    return pl.when(text.str.len_bytes() > 0).then(text)


def tidy(cell: pl.Expr) -> pl.Expr:
    """Text without the spaces around it, and null if nothing else is left."""
    return _unless_empty(cell.str.strip_chars())


def from_cells(rows: pl.LazyFrame, columns: Mapping[str, int], first: int) -> pl.LazyFrame:
    """Picks columns by index from rows that are numbered from `first`, and marks the blank rows."""
    picked = (pl.nth(i).alias(name) for name, i in columns.items())
    rows = rows.with_columns(pl.selectors.string().str.strip_chars())
    rows = rows.with_columns(_unless_empty(pl.selectors.string().as_expr()))
    return rows.select(*picked, blank=pl.all_horizontal(pl.all().is_null())).with_row_index(PLACE, first)


def without_blanks(frame: pl.DataFrame) -> pl.DataFrame:
    return (frame.filter(~pl.col("blank")) if frame["blank"].any() else frame).drop("blank")


def best_row(layout: Layout, rows: Sequence[Sequence[Any]]) -> int:
    """The index of the header: the first row that names the most columns, or else the first widest."""
    scores = [layout.score(row) for row in rows]
    if max(scores)[1]:
        return scores.index(max(scores))
    widths = [max((i for i, cell in enumerate(row) if cell), default=-1) for row in rows]
    return widths.index(max(widths))
