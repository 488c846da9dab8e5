"""Tables in JSON: an object a line, or an array of objects."""

import re

from ... import _core
from ..._base.arrow import from_buffers
from ..._base.faults import located
from ..layout import HEADER_SEARCH, Layout
from ..table import Part
from .containers import Piece
from .delimited import constants

JSON = re.compile(rb'[\s\x1e]*(\{\s*["}]|\[\s*(\]\s*$|[{\[]))')
"""How such a table starts."""


def read_objects(piece: Piece, layout: Layout) -> Part | None:
    """None if there is no object."""
    with located(piece.name):
        _, lines, names = _core.split_json(piece.data, [], HEADER_SEARCH)
        if not len(lines):
            return None
        # A field may first appear far down, and only then is the file read twice.
        wanted = None
        while wanted != (fields := {names[i]: name for name, at in layout.find(names).items() for i in at}):
            wanted = fields
            marks = [(field, layout.point(name)) for field, name in wanted.items()]
            cells, lines, names = _core.split_json(piece.data, marks, 2**32)
    piece = piece.beside(names)
    headers = [*names, *piece.keys]
    used = layout.resolve(piece.name, headers)
    read = {names.index(field): column for field, column in zip(wanted or (), cells, strict=True)}
    found = {place: from_buffers(buffers) for place, (buffers, _) in read.items()} | constants(
        piece, len(names), len(lines)
    )
    part = Part(piece.name, "JSON", headers, used, {name: found[i] for name, i in used.items()}, lines, "line")
    for name, place in used.items():
        if place in read and read[place][1]:
            if not name.startswith("campaign") or layout.role != "requests":
                row = next(i for i, cell in enumerate(found[place]) if cell.as_py().startswith("["))
                raise part.fault(row, f"{name} must be a single value, not a list; a table has an object for each row")
            part.listed = True
    return part
