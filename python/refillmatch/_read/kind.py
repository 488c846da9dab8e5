"""Tells a log from a graph."""

import gzip
import re
import zlib
from pathlib import Path

from .formats.edges import named_columns
from .formats.sources import OLD_WORKBOOK, PARQUET, WORKBOOK


def looks_like_a_log(file: Path) -> bool:
    """A graph starts with numbers, after any comments and a header such as source,target."""
    if not file.is_file():
        return False
    with file.open("rb") as raw:
        try:
            start = (gzip.GzipFile(fileobj=raw) if raw.peek(2)[:2] == b"\x1f\x8b" else raw).read(2**16)
        except (EOFError, gzip.BadGzipFile, zlib.error):
            return False
    # Dropping all but ASCII is enough decoding to tell words from numbers.
    lines = start.replace(b"\0", b"").decode("ascii", "ignore").lower().splitlines()
    lines = [line for line in lines[:100] if re.match(r"[^%#]*\w", line)] or [""]
    words = re.search("[a-df-z]", lines[0]) and not re.match(r"\W*\d\S*\W+\d", lines[0])
    words = words and not any(map(named_columns, lines))
    return bool(words) or start.startswith((PARQUET, WORKBOOK, OLD_WORKBOOK))
