"""Work on other threads, for calls that spend their time without the GIL."""

import itertools
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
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


def in_order(
    tasks: Iterable[Callable[[Callable[[int], object]], T]], threads: int, report: Callable[[int], object] | None
) -> Iterator[T]:
    """The results of tasks that are taken from `tasks` only as threads come free. `report` gets how many are done.

    A task gets a function to call now and then, which raises once its result is no longer wanted.
    """
    stop, running, done = threading.Event(), deque[Future[T]](), 0

    def check(_: int) -> None:
        if stop.is_set():
            raise CancelledError

    with ThreadPoolExecutor(threads) as pool:
        try:
            for task in itertools.chain(tasks, [None]):
                if task and threads == 1:
                    running.append(Future())
                    running[-1].set_result(task(check))
                elif task:
                    running.append(pool.submit(task, check))
                while len(running) >= (threads if task else 1):
                    yield running.popleft().result()
                    done += 1
                    if report:
                        report(done)
        finally:
            stop.set()
