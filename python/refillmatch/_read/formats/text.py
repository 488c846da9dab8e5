"""The one place where bytes on disk become text: unpacked, decoded, and with plain line ends."""

import codecs
import gzip
import zlib
from pathlib import Path

from ..._base.faults import fault, warn
from ..._base.limits import MAX_FILE_BYTES, MAX_LINE_BYTES, MAX_PACKING_RATIO, SMALL_FILE_BYTES, check_memory

_CHUNK = 2**24
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def check_unpacked(path: Path, packed: int, unpacked: int) -> None:
    limit = min(MAX_FILE_BYTES, max(SMALL_FILE_BYTES, MAX_PACKING_RATIO * packed))
    if unpacked > limit:
        raise fault(path, None, f"it holds more than {limit:,} bytes, the limit for {packed:,} bytes on disk")
    check_memory(3 * unpacked, str(path))


def read_bytes(path: Path) -> bytes:
    """The contents, unpacked if they are gzipped."""
    packed = path.stat().st_size
    check_unpacked(path, packed, packed)
    with path.open("rb") as file:
        zipped = file.peek(2)[:2] == b"\x1f\x8b"
        if not zipped and path.is_file():
            return file.read()
        # A pipe or a packed file does not tell its size, so the limits are checked as it is read.
        source = gzip.GzipFile(fileobj=file) if zipped else file
        chunks, size = [], 0
        try:
            while chunk := source.read(_CHUNK):
                chunks.append(chunk)
                size += len(chunk)
                check_unpacked(path, file.tell() if file.seekable() else size, size)
        except (EOFError, gzip.BadGzipFile, zlib.error) as error:
            raise fault(path, None, f"the gzip data is damaged or truncated ({error})") from None
    return b"".join(chunks)


def to_text(path: Path, data: bytes, encoding: str | None = None, *, ascii_matters_only: bool = False) -> bytes:
    """UTF-8 with no byte-order mark, and lines that end in a line feed."""
    data = _to_utf8(path, data, encoding, ascii_matters_only).removeprefix(codecs.BOM_UTF8)
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n")
    if b"\r" in data:
        # A text written as CRLF in text mode ends its lines in CR CR LF.
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    # DOS editors end a file with this byte.
    data = data.removesuffix(b"\x1a")
    start = 0
    while len(data) - start > MAX_LINE_BYTES:
        if (end := data.rfind(b"\n", start, start + MAX_LINE_BYTES + 1)) < 0:
            raise fault(path, line_at(data, start), f"the line is longer than the limit of {MAX_LINE_BYTES:,} bytes")
        start = end + 1
    if (at := data.find(b"\0")) >= 0:
        raise fault(path, line_at(data, at), "there is a NUL byte: this is not a text file, or it is damaged")
    return data


def line_at(data: bytes, offset: int) -> int:
    return data.count(b"\n", 0, offset) + 1


def _declared(data: bytes) -> str | None:
    """The encoding that a byte-order mark shows, or that the zero bytes of UTF-16 do."""
    for mark, name in _MARKS:
        if data.startswith(mark):
            return name
    even, odd = data[:400:2].count(0), data[1:400:2].count(0)
    if abs(even - odd) > min(len(data), 400) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _to_utf8(path: Path, data: bytes, encoding: str | None, quiet: bool) -> bytes:
    name = _declared(data) or encoding
    if name in (None, "utf-8") and data.isascii():
        return data
    try:
        return data.decode(name or "utf-8").encode()
    except LookupError:
        raise ValueError(f"unknown encoding {encoding!r}") from None
    except UnicodeDecodeError as error:
        line = line_at(data, error.start)
        if name is not None:
            raise fault(path, line, f"the text is not valid {name}; give the right encoding") from None
    if quiet:
        return data.decode("latin-1").encode()
    try:
        text = data.decode("cp1252")
    except UnicodeDecodeError:
        raise fault(path, line, "the text is neither UTF-8 nor Windows-1252; give its encoding") from None
    warn(f"{path}, line {line}: this is not UTF-8, so it was read as Windows-1252; give encoding to change it")
    return text.encode()
