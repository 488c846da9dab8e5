"""Work on a second thread, for calls that spend their time without the GIL."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

from .machine import cores

T = TypeVar("T")


def beside(work: Callable[[], T], worthwhile: bool) -> Callable[[], T]:
    """Starts `work`, and returns a function that waits for its result. Without a thread, that function does it."""
    outcome: Future[T] = Future()

    def run() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    if not worthwhile or cores() < 2:
        return work
    try:
        threading.Thread(target=run, daemon=True).start()
    except RuntimeError:
        return work
    return outcome.result
