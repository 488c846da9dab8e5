"""Tables in xlsx workbooks."""

import io
import posixpath
import zipfile
import zlib
from pathlib import Path
from xml.etree import ElementTree

import fastexcel
import polars as pl

from ..._base.faults import fault, warn
from ..._base.limits import MAX_SHEET_CELLS
from ..table import HEADER_SEARCH, Layout, Table, best_row, from_cells, without_blanks
from .text import check_unpacked


def read_workbook(path: Path, data: bytes, layout: Layout) -> Table:
    """Takes the sheet that is named for the table, or else the first whose header fits best."""
    try:
        errors = _inspect(path, data)
        book = fastexcel.read_excel(data)
        names = [name for name in book.sheet_names if name in errors]
        names = [name for name in names if name.strip().casefold() == layout.role] or names
        sheets = [book.load_sheet(name, header_row=None, skip_rows=0, dtypes="string").to_polars() for name in names]
    except (
        fastexcel.FastExcelError,
        zipfile.BadZipFile,
        zlib.error,
        ElementTree.ParseError,
        KeyError,
        EOFError,
    ) as error:
        raise fault(path, None, f"this is not a readable xlsx workbook ({str(error).splitlines()[0]})") from None
    tops = [sheet.head(HEADER_SEARCH).rows() or [()] for sheet in sheets] or [[()]]
    rows = [best_row(layout, top) for top in tops]
    scores = [layout.score(top[row]) for top, row in zip(tops, rows, strict=True)]
    best = scores.index(max(scores))
    name = f"{path}, sheet {names[best]!r}" if len(book.sheet_names) > 1 else str(path)
    headers = tops[best][rows[best]]
    columns = layout.resolve(f"{name}, row {rows[best] + 1}", headers)
    if scores.count(max(scores)) > 1:
        warn(f"{name} was read, and another sheet fits as well; name the right one {layout.role!r}")
    first, bad_cells = errors[names[best]]
    for row, column in bad_cells:
        if row > rows[best] + 1 and column - first in columns.values():
            raise ValueError(f"{name}, row {row}: {headers[column - first]} holds a spreadsheet error, such as #N/A")
    frame = from_cells(sheets[best].slice(rows[best] + 1).lazy(), columns, rows[best] + 2).collect()
    return Table(name, without_blanks(frame), headers)


def _inspect(path: Path, data: bytes) -> dict[str, tuple[int, list[tuple[int, int]]]]:
    """Checks sizes before a reader allocates by them. Per sheet, returns its first used column and the
    (row, column) of its error cells, which the reader would take for empty ones."""
    archive = zipfile.ZipFile(io.BytesIO(data))
    check_unpacked(path, len(data), sum(member.file_size for member in archive.infolist()))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    members = {link.get("Id"): posixpath.join("/xl", link.get("Target", ""))[1:] for link in links}
    found = {}
    for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
        member = members[next(value for key, value in sheet.items() if key.endswith("}id"))]
        if "worksheets/" not in member:
            continue
        text = pl.Series([archive.read(member).decode(errors="replace")])
        # The cells that hold something: their tag does not close itself.
        tags = text.str.extract_all(r"<(?:\w+:)?c\s[^>]*[^/]>").explode().drop_nulls()
        places = tags.str.extract(r'\br="([A-Z]+)'), tags.str.extract(r'\br="[A-Z]+(\d{1,15})').cast(pl.Int64)
        numbers = {letters: _column(letters) for letters in places[0].drop_nulls().unique()} or {"A": 0}
        height = places[1].fill_null(0).sort()[-1] if len(tags) else 0
        if height * (max(numbers.values()) + 1) > MAX_SHEET_CELLS:
            raise fault(
                path,
                None,
                f"sheet {sheet.get('name')!r} spans more than the limit of {MAX_SHEET_CELLS:,} cells",
            )
        bad = tags.str.contains(r'\bt="e"') & places[1].is_not_null()
        cells = [(row, numbers[letters]) for letters, row in zip(*(p.filter(bad) for p in places), strict=True)]
        found[sheet.get("name", "")] = min(numbers.values()), cells
    return found


def _column(letters: str) -> int:
    """A is 0, and AA is 26."""
    return sum((ord(letter) - 64) * 26**power for power, letter in enumerate(reversed(letters[:9]))) - 1
