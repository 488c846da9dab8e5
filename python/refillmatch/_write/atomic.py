"""Writes a file so that readers see all of it or none of it."""

import os
import uuid
from pathlib import Path

PARTIAL = ".partial"
"""The suffix of a file that is still being written."""


def write_files(contents: dict[Path, bytes]) -> None:
    """No file is replaced until all are safely on disk."""
    drafts = {path: path.with_name(f".{path.name}.{uuid.uuid4().hex}{PARTIAL}") for path in contents}
    try:
        for path, draft in drafts.items():
            with draft.open("xb") as file:
                file.write(contents[path])
                file.flush()
                os.fsync(file.fileno())
        for path, draft in drafts.items():
            draft.replace(path)
    except OSError as error:
        raise OSError(error.errno, f"cannot write the file ({error.strerror})", str(path)) from None
    finally:
        for draft in drafts.values():
            if draft.exists():
                draft.unlink()
