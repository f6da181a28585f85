"""Two ways to use a second core: a thread for compiled code, and a fork for plain Python."""

import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from contextlib import suppress
from itertools import chain, islice
from typing import TYPE_CHECKING, NoReturn, TypeVar

if TYPE_CHECKING:
    from multiprocessing.connection import Connection

Item = TypeVar("Item")
Result = TypeVar("Result")

_BACKGROUND = "cohortsim-background"
_may_fork = False


def usable_cores() -> int:
    """Count the cores on which this process may run."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def in_background(work: Callable[[], Result]) -> Callable[[], Result]:
    """Start some work on another thread, and return the function that waits for its result.

    Unlike an executor's, this thread does not hold up the exit after Ctrl-C or an error.
    """
    future: Future[Result] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, name=_BACKGROUND, daemon=True).start()
    return future.result


def allow_forks() -> None:
    """Let `on_two_cores` fork. That is safe only on Linux, in a process that is wholly ours."""
    global _may_fork
    _may_fork = sys.platform == "linux" and usable_cores() > 1


def on_two_cores(work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """Like `map`, but where forks are allowed a copy of this process takes every second item.

    The first item is done before the fork, so that what it loads is loaded once. If the copy
    fails or warns, its items are done here, where the user can be told.
    """
    items = iter(items)
    for item in items:
        yield work(item)
        # A fork would copy the locks that a working thread holds, and not the thread.
        if _may_fork and all(thread.name != _BACKGROUND for thread in threading.enumerate()):
            break
    next_two = list(islice(items, 2))
    items = chain(next_two, items)
    if len(next_two) < 2:
        yield from map(work, items)
        return

    from multiprocessing import Pipe

    reader, writer = Pipe(duplex=False)
    copy = None
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning), suppress(OSError):
        copy = os.fork()  # Python warns of any other thread, such as a progress bar's.
    if copy == 0:
        reader.close()
        _serve(work, islice(items, 1, None, 2), writer)
    writer.close()
    try:
        for position, item in enumerate(items):
            results = []
            if position % 2:
                with suppress(EOFError, OSError):
                    results.append(reader.recv())
            if not results:
                results.append(work(item))
            yield results[0]
    finally:
        reader.close()
        if copy:
            os.kill(copy, signal.SIGKILL)
            os.waitpid(copy, 0)


def _serve(work: Callable[[Item], Result], items: Iterable[Item], writer: "Connection") -> NoReturn:
    """Send the result of each item. Stop without a word at the first error, warning or Ctrl-C."""
    try:
        warnings.showwarning = lambda *_, **__: os._exit(1)
        for item in items:
            writer.send(work(item))
    finally:
        os._exit(0)
