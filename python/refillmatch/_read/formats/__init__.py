"""The first stage of reading: bytes, in whatever container and format, to a table of cells."""

import re
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from ..._base.arrow import texts
from ..._base.faults import fault
from ..layout import Layout
from ..table import Part, Table
from .containers import Piece, Source
from .delimited import read_delimited
from .extra_rows import drop_extra_rows
from .objects import JSON, read_objects
from .text import to_text

TextReader: TypeAlias = Callable[[Piece, Layout], Part]


def open_table(given: Any, layout: Layout, read_text: TextReader = read_delimited) -> Table:
    """`given` is a `Source`, or what one is made from."""
    source = given if isinstance(given, Source) else Source(given, layout.role)
    parts = []
    while part := _next_part(source, layout, read_text):
        drop_extra_rows(part, layout)
        parts.append(part)
    # Jobs that write in parallel leave empty parts.
    parts = [part for part in parts if len(part.places)] or [part for part in parts if part.headers][:1] or parts[:1]
    if parts[0].form == "empty" and layout.role != "graph":
        raise fault(source.name, None, "the file is empty")
    for part in parts[1:]:
        # One file may have a campaign a row, and another a list.
        if odd := (part.used.keys() ^ parts[0].used.keys()) - {"campaign", "campaigns", "date"}:
            having, lacking = (part, parts[0]) if min(odd) in part.used else (parts[0], part)
            raise fault(lacking.name, None, f"there is no {min(odd)} column, and {having.name} has one")
    table = Table(parts[0].name if len(parts) == 1 else source.name, layout, parts)
    if source.passed_over:
        table.notes.append(f"These files were passed over: {', '.join(source.passed_over[:5])}.")
    return table


def _next_part(source: Source, layout: Layout, read_text: TextReader) -> Part | None:
    if (piece := source.next()) is None:
        return None
    if piece.form == "xlsx":
        from .workbook import read_workbook

        return read_workbook(piece, layout)
    if piece.form != "text":
        from .frames import read_frame

        return read_frame(piece, layout)
    text, notes = to_text(piece.name, piece.data, layout.options.encoding)
    piece = piece._replace(data=text)
    if not re.search(rb"\S", text):
        part = _no_rows(piece.name, "empty", layout)
    elif JSON.match(text):
        part = read_objects(piece, layout) or _no_rows(piece.name, "JSON", layout)
    else:
        part = read_text(piece, layout)
    part.notes += notes
    return part


def _no_rows(name: str, form: str, layout: Layout) -> Part:
    used = {group[0]: i for i, group in enumerate(layout.required)}
    return Part(name, form, [], used, dict.fromkeys(used, texts([])), np.empty(0, np.uint32))
