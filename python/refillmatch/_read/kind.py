"""Tells a log from a graph."""

import re
from collections.abc import Collection

from .formats.containers import Source
from .formats.delimited import find_header
from .formats.edges import SIDES, first_records, is_number
from .formats.objects import JSON
from .formats.text import to_text
from .layout import Layout, looks_like
from .options import Options

_HEAD_BYTES = 2**20


def tell_kind(source: Source, columns: Collection[str], budgeted: bool) -> str:
    """Either "log" or "graph". The columns that the user names may settle it, and so do a log's other tables."""
    if budgeted or {*columns} - {*SIDES, "time"}:
        return "log"
    return "graph" if {*columns} & {*SIDES} or not _looks_like_a_log(source) else "log"


def _looks_like_a_log(source: Source) -> bool:
    """A graph is text that starts with numbers, after any comments and a header such as source,target."""
    piece = source.peek()
    if piece.form != "text":
        return True
    # Dropping all but ASCII is enough decoding to tell words from numbers.
    head = piece.data[:_HEAD_BYTES].replace(b"\0", b"").decode("ascii", "ignore").encode()
    head = to_text(piece.name, head, None)[0]
    if JSON.match(head):
        return True
    if not (records := first_records(head)):
        return not head.strip()
    requests = Layout("requests", [["campaign", "campaigns"]], ["time", "request"], Options())
    header, _ = find_header(head, requests)
    if requests.score(header.cells)[0] and header.start >= records[0].start and len(header.cells) > 1:
        return True
    graph = Layout("graph", [[side] for side in SIDES], [], Options(), SIDES)
    for cells in (found.cells for found in records):
        if len(sides := graph.find(cells)) == 2:
            # Beside other named columns, x and y are more likely a position.
            vague = all(len(cells[at[0]]) == 1 for at in sides.values()) and any(cells[: min(sides["source"])])
            return vague or any(looks_like("campaign", cell) for cell in cells)
    first = records[0].cells
    return bool(re.search("[a-df-z]", "".join(first).lower())) and not (
        len(first) > 1 and all(map(is_number, first[:2]))
    )
