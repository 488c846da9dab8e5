"""Errors that name their place in a file, and warnings that name the user's own line."""

import sys
import warnings


def fault(path: object, line: int | None, cause: str) -> ValueError:
    return ValueError(f"{path}: {cause}" if line is None else f"{path}, line {line}: {cause}")


def warn(message: str) -> None:
    """Warn in the name of the first caller outside this package."""
    frame, level, package = sys._getframe(), 1, __name__.partition(".")[0]
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == package:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)
