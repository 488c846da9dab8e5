"""Reads edge lists and Matrix Market files."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from .._base.checks import is_sequence, whole
from .._base.faults import fault, warn
from .._base.limits import MAX_INDEX, MAX_SIDE_PER_EDGE, SMALL_GRAPH_SIDE
from .._base.paths import PathLike, as_path
from .._problem.funding import Cap
from .._problem.instance import Instance
from .._problem.refills import Refills
from .formats.edges import read_entries
from .formats.text import read_bytes, to_text

_SPREADSHEET_ERROR = r"^#(N/A|DIV/0!|REF!|VALUE!|NUM!|NULL!|NAME\?)"
_SYMMETRIES = ("general", "symmetric", "skew-symmetric", "hermitian")


class _Size(NamedTuple):
    """What a size line or a size comment declares."""

    line: int
    rows: int
    columns: int
    entries: int

    def holds(self, entries: pl.DataFrame) -> bool:
        return entries.filter((pl.col("row") > self.rows) | (pl.col("column") > self.columns)).is_empty()


def read_graph(
    path: PathLike,
    shape: tuple[int, int] | None = None,
    mirror: bool | None = None,
    initial: ArrayLike = 1,
    cap: Cap = None,
    refills: Refills = None,
    *,
    base: int | None = None,
) -> Instance:
    """Read an edge list or a Matrix Market file. The line `x y` is an edge from arrival x to node y.

    Args:
        shape: the numbers of arrivals and of nodes. By default, what the file declares, or else what
            its largest ids imply.
        mirror: whether `x y` also gives the edge `y x`. By default, only in a valid Matrix Market file
            that says it is symmetric.
        initial, cap, refills: as for `Instance`.
        base: the first id, 0 or 1. By default 1, unless an edge list has an id of 0.
    """
    file = as_path(path, "path")
    if mirror not in (None, False, True):
        raise TypeError(f"mirror must be True, False or None, not {mirror!r:.60}")
    text = to_text(file, read_bytes(file), ascii_matters_only=True).decode()
    lines = pl.Series("text", [text]).str.split("\n").explode().str.strip_chars().to_frame()
    lines = lines.with_row_index("line", 1).filter(pl.col("text").str.contains(r'[^\s,;"]'))
    is_comment = pl.col("text").str.contains('^"?[%#]') & ~pl.col("text").str.contains(_SPREADSHEET_ERROR)
    comments = lines.head(2).filter(is_comment)["text"].to_list()
    banner = _banner(file, comments)
    entries = read_entries(file, lines.filter(~is_comment), header_allowed=banner is None)

    size = _size_comment(comments, entries)
    valid = banner is not None and (size_line := _size_line(banner, entries, size)) is not None
    if valid:
        size, entries = size_line, entries.slice(1)
    elif banner is not None and len(entries):
        warn(f"{file} has a Matrix Market banner but no size line, so it was read as a plain list of edges")
    if size is not None and size.entries != len(entries):
        cause = "it is truncated" if len(entries) < size.entries else "that is too many"
        raise fault(
            file,
            size.line,
            f"{size.entries:,} entries are declared, but the file has {len(entries):,}: {cause}",
        )
    if entries.is_empty() and size is None and shape is None:
        raise fault(file, None, "there are no edges")

    if base is None:
        base = int(valid or entries.filter((pl.col("row") == 0) | (pl.col("column") == 0)).is_empty())
    base = whole(base, "base", 0, 1)
    if mirror is None:
        mirror = valid and banner is not None and banner[1] != "general"
    horizon, n = _shape(file, entries, shape, size, base, mirror)
    if valid and banner is not None and banner[0] != "pattern":
        entries = _without_zeros(file, entries)
    arrivals, nodes = (entries[name].to_numpy() - base for name in ("row", "column"))
    if mirror:
        arrivals, nodes = np.append(arrivals, nodes), np.append(nodes, arrivals)
    return Instance.from_edges(arrivals, nodes, n, None, initial, cap, refills, horizon=horizon)


def _banner(file: Path, comments: list[str]) -> tuple[str, str] | None:
    """The field and the symmetry that a Matrix Market banner names."""
    words = comments[0].lower().lstrip("% ").split() if comments else []
    if words[:1] != ["matrixmarket"] or words[1:2] not in (["matrix"], ["vector"]):
        return None
    if words[1:3] != ["matrix", "coordinate"]:
        raise fault(file, 1, "only coordinate matrices are read; for others use Instance(scipy.io.mmread(path))")
    if len(words) < 5 or words[4] not in _SYMMETRIES:
        raise fault(file, 1, f"the banner must end in a field and one of {', '.join(_SYMMETRIES)}")
    return words[3], words[4]


def _size_comment(comments: list[str], entries: pl.DataFrame) -> _Size | None:
    """KONECT and the Network Repository put `% edges rows [columns]` in the second line."""
    if len(comments) < 2 or not (found := re.fullmatch(r"%\s*(\d+)\s+(\d+)(?:\s+(\d+))?", comments[1])):
        return None
    size = _Size(2, int(found[2]), int(found[3] or found[2]), int(found[1]))
    return size if size.entries >= len(entries) and size.holds(entries) else None


def _size_line(banner: tuple[str, str], entries: pl.DataFrame, comment: _Size | None) -> _Size | None:
    """The size line of a Matrix Market file. Three whole numbers may also be an edge with its weight."""
    if entries.is_empty():
        return None
    line, _, rows, columns, rest = entries.row(0)
    if not re.fullmatch("[0-9]{1,30}", rest or ""):
        return None
    size = _Size(line, rows, columns, int(rest))
    if size.entries == len(entries) - 1:
        return size
    if comment is not None and comment.entries == len(entries):
        return None
    return size if banner[0] == "pattern" or size.holds(entries) else None


def _shape(
    file: Path, entries: pl.DataFrame, given: object, size: _Size | None, base: int, mirror: bool
) -> tuple[int, int]:
    if given is not None:
        sides = list(given) if is_sequence(given) else []  # type: ignore[call-overload]
        if len(sides) != 2:
            raise ValueError(f"shape must be (arrivals, nodes), not {given!r:.60}")
        rows, columns = (whole(side, "shape", 0, MAX_INDEX) for side in sides)
    else:
        rows, columns = size[1:3] if size else (side + 1 - base for side in entries["row", "column"].max().row(0))
        if (side := max(rows, columns)) > max(SMALL_GRAPH_SIDE, MAX_SIDE_PER_EDGE * len(entries)):
            widest = entries.sort(pl.max_horizontal("row", "column"))
            raise fault(
                file,
                size.line if size else widest["line"][-1],
                f"a side of {side:,} is beyond the limit for {len(entries):,} edges; ids are indices, so "
                "renumber them, or give shape if the graph is really this large",
            )
        if mirror and size is None:
            rows = columns = side
    if mirror and rows != columns:
        raise fault(file, size and size.line, f"a graph of shape {rows} x {columns} cannot be mirrored")
    inside = pl.col("row").is_between(base, rows - 1 + base) & pl.col("column").is_between(base, columns - 1 + base)
    for line, text, *_ in entries.filter(~inside).head(1).rows():
        raise fault(file, line, f"{text!r:.60} is outside the shape {rows} x {columns}, with ids from {base}")
    return rows, columns


def _without_zeros(file: Path, entries: pl.DataFrame) -> pl.DataFrame:
    """In a matrix, a stored zero is no edge. A complex value has two parts."""
    # Fortran writes 1D+3 for 1E+3.
    parts = pl.col("rest").str.to_lowercase().str.replace_all("d", "e").str.extract_all(r"\S+")
    largest = parts.list.eval(pl.element().cast(pl.Float64, strict=False).abs().fill_null(np.nan)).list.sum()
    entries = entries.with_columns(size=largest)
    for line, text, *_ in entries.filter(pl.col("size").is_null() | pl.col("size").is_nan()).head(1).rows():
        raise fault(file, line, f"expected two ids and a number, but found {text!r:.60}")
    return entries.filter(pl.col("size") > 0)
