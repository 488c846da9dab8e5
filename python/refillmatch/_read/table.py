"""A table from any source, reduced to the columns that are wanted, with each row's place for error messages."""

import bisect
import itertools
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from .._base.arrow import Array, as_text
from .layout import Layout

FIRST = "#first"
"""The table's first column, where exports mark their totals, if it is none of ours."""


@dataclass
class Part:
    """The rows of one file, sheet or frame.

    A column is `large_string` text, trimmed, with no nulls. Only times and lists may keep another type.
    """

    name: str
    form: str
    """The format, as people call it."""
    headers: list[str]
    used: dict[str, int]
    """The position of each of our columns."""
    columns: dict[str, Array]
    places: NDArray[np.uint32]
    """Each row's line in a text file, or else its row number."""
    unit: str = "row"
    listed: bool = False
    """Whether the campaigns are JSON text that may be lists."""
    skipped: Counter[str] = field(default_factory=Counter)
    notes: list[str] = field(default_factory=list)
    """What was guessed."""

    def fault(self, row: int, cause: str) -> ValueError:
        return ValueError(f"{self.name}, {self.unit} {self.places[row]}: {cause}")

    def drop(self, rows: NDArray[Any], why: str) -> None:
        if len(rows):
            keep = np.ones(len(self.places), bool)
            keep[rows] = False
            for name, cells in self.columns.items():
                self.columns[name] = cells.filter(keep)
            self.places = self.places[keep]
            self.skipped[why] += len(rows)


def with_first(used: dict[str, int]) -> dict[str, int]:
    return used if 0 in used.values() else {**used, FIRST: 0}


def numbered(width: int) -> list[str]:
    """What stands for the headers of a table that has none."""
    return [f"column {i + 1}" for i in range(width)]


class Table:
    """Parts that have the same columns, end to end."""

    def __init__(self, name: str, layout: Layout, parts: list[Part]) -> None:
        self.name, self.layout, self.parts = name, layout, parts
        self.notes: list[str] = []
        self._joined: dict[str, Array] = {}

    def __len__(self) -> int:
        return sum(len(part.places) for part in self.parts)

    def __contains__(self, column: str) -> bool:
        return column in self.parts[0].used

    def __getitem__(self, column: str) -> Array:
        if column not in self._joined:
            pieces = [part.columns.pop(column) for part in self.parts]
            if len({piece.type for piece in pieces}) > 1:
                pieces = [as_text(piece, self.layout.point(column)) for piece in pieces]
            self._joined[column] = pieces[0] if len(pieces) == 1 else pa.concat_arrays(pieces)
        return self._joined[column]

    def __setitem__(self, column: str, cells: Array) -> None:
        self._joined[column] = cells

    def release(self, column: str) -> None:
        """Frees cells that have been read."""
        self._joined.pop(column, None)

    def drop_first(self, why: str) -> None:
        self.parts[0].drop(np.zeros(1, np.int64), why)
        self._joined = {column: cells.slice(1) for column, cells in self._joined.items()}

    def ignore(self, column: str) -> None:
        self.release(column)
        for part in self.parts:
            part.columns.pop(column, None)
            part.used.pop(column, None)

    @property
    def ignored(self) -> list[str]:
        headers = (h for part in self.parts for i, h in enumerate(part.headers) if h and i not in part.used.values())
        return list(dict.fromkeys(headers))

    def _locate(self, row: int) -> tuple[Part, int]:
        ends = list(itertools.accumulate(len(part.places) for part in self.parts))
        part = self.parts[i := bisect.bisect_right(ends, row)]
        return part, row - ends[i] + len(part.places)

    def place(self, row: int) -> str:
        part, row = self._locate(row)
        return f"{part.unit} {part.places[row]}" + f" of {part.name}" * (len(self.parts) > 1)

    def fault(self, row: int, cause: str) -> ValueError:
        part, row = self._locate(row)
        return part.fault(row, cause)

    def bad_cell(self, row: int, column: str, cause: object) -> ValueError:
        cell = as_text(self[column].slice(row, 1))[0].as_py()
        return self.fault(row, f"{column} {cell!r:.60} {cause}" if cell else f"{column} is empty")

    def refuse(self, bad: NDArray[np.bool_], column: str, cause: str) -> None:
        """Fails at the first row where `bad` is true, if any, and shows its cell."""
        if bad.any():
            raise self.bad_cell(int(bad.argmax()), column, cause)
