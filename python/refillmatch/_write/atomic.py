"""Writes a file so that readers see all of it or none of it, and never in place of an input."""

import contextlib
import itertools
import os
import stat
import uuid
from collections.abc import Iterable
from pathlib import Path

from .._base.paths import STDIN

PARTIAL = ".partial"
"""The suffix of a file that is still being written."""


def check_outputs(outputs: Iterable[Path | None], inputs: Iterable[str | Path | None]) -> None:
    """Refuses an output that is an input or another output under any name, or that lies in an input folder."""
    targets = [path for path in outputs if path is not None]
    for source in filter(None, inputs):
        folder = None if source == STDIN else Path(source).expanduser()
        files = [0] if folder is None else [folder, *(folder.rglob("*") if folder.is_dir() else ())]
        known = {_identity(file) for file in files} - {None}
        for path in targets:
            if _identity(path) in known:
                raise ValueError(f"{path} would be written over the input {source}; choose another place")
            if folder and folder.is_dir() and any(_identity(above) in known for above in _real(path).parents):
                raise ValueError(f"{path} would be written into the input folder {source}; choose another place")
    for one, other in itertools.combinations(targets, 2):
        if _real(one) == _real(other) and (one.is_file() or not one.exists()):
            raise ValueError(f"{one} and {other} are one file, and both would be written")


def require_place(flag: str, path: Path | None) -> None:
    """Refuses, before the work is done, a file that could not be written."""
    if path is not None and not path.parent.is_dir():
        raise ValueError(f"{flag}: there is no folder {path.parent}")
    if path is not None and path.is_dir():
        raise ValueError(f"{flag} takes the name of a file, but {path} is a folder")


def _real(path: Path) -> Path:
    return Path(os.path.realpath(path))


def _identity(file: Path | int) -> tuple[int, int] | None:
    with contextlib.suppress(OSError):
        found = os.stat(file if isinstance(file, int) else _real(file))
        if stat.S_ISREG(found.st_mode) or stat.S_ISDIR(found.st_mode):
            return found.st_dev, found.st_ino
    return None


def write_files(contents: dict[Path, bytes]) -> None:
    """No file is replaced until all are safely on disk. A link is followed, and permissions are kept."""
    drafts: dict[Path, Path] = {}
    try:
        for path, content in contents.items():
            target = _real(path)
            before = target.stat() if target.exists() else None
            if before and not stat.S_ISREG(before.st_mode):
                # A pipe or a device is written to, and not replaced.
                path.write_bytes(content)
                continue
            drafts[path] = target.with_name(f".{target.name[:100]}.{uuid.uuid4().hex}{PARTIAL}")
            with drafts[path].open("xb") as file:
                if before:
                    with contextlib.suppress(OSError, AttributeError):
                        os.chown(drafts[path], before.st_uid, before.st_gid)
                    drafts[path].chmod(stat.S_IMODE(before.st_mode))
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
        for path, draft in drafts.items():
            draft.replace(_real(path))
    except OSError as error:
        raise OSError(error.errno, f"cannot write the file ({error.strerror})", str(path)) from None
    finally:
        for draft in drafts.values():
            if draft.exists():
                draft.unlink()
    for folder in {draft.parent for draft in drafts.values()}:
        sync_folder(folder)


def sync_folder(folder: Path) -> None:
    """Makes new names outlast a power cut, where the system can do that."""
    with contextlib.suppress(OSError):
        handle = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)
