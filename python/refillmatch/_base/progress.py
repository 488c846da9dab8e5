"""The `progress` argument: nothing, a callback, or a bar on the terminal."""

import contextlib
import sys
from collections.abc import Callable, Iterator
from typing import TypeAlias

Report: TypeAlias = Callable[[int, int], object]
ProgressLike: TypeAlias = Report | bool | None


@contextlib.contextmanager
def reporter(progress: ProgressLike, total: int, title: str) -> Iterator[Callable[[int], object] | None]:
    """Yields a function of the work done, or None. Work that ends well is reported as complete."""
    if callable(progress):
        yield lambda done: progress(done, total)
        progress(total, total)
    elif progress not in (None, False, True):
        raise TypeError(f"progress must be True or a function of (done, total), not {progress!r:.60}")
    elif progress and sys.stderr is not None and sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import Progress

        with Progress(console=Console(stderr=True), transient=True, auto_refresh=False) as bar:
            task = bar.add_task(title, total=total)
            yield lambda done: bar.update(task, completed=done, refresh=True)
    else:
        yield None
