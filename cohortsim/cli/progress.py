"""Tell the user that long work is going on."""

from __future__ import annotations

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from numba.core import event
from rich import progress
from rich.console import Console

from cohortsim.language import Language


@contextmanager
def progress_bar(say: Language, doing: str, total: int) -> Iterator[Callable[[int], None]]:
    """Draw a bar with the time left, on a terminal only. Yield the function that advances it."""
    console = Console(stderr=True)
    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(),
    )
    bar = progress.Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal
    )
    with bar, compilation_notice(say):
        task = bar.add_task(doing, total=total)

        def advance(amount: int) -> None:
            bar.advance(task, amount)
            if bar.finished:
                bar.update(task, description=say("progress.finishing"))

        yield advance


class _Notice(event.Listener):  # type: ignore[misc]
    """Prints a text when numba first starts to compile, on whichever thread that is."""

    def __init__(self, text: str) -> None:
        self._text = text
        self._first_time = threading.Lock()  # Taken once, and never released.

    def on_start(self, _: Any) -> None:
        if self._first_time.acquire(blocking=False):
            print(self._text, file=sys.stderr)

    def on_end(self, _: Any) -> None:
        pass


@contextmanager
def compilation_notice(say: Language) -> Iterator[None]:
    """Tell the user, once, if there is a wait while numba compiles."""
    with event.install_listener("numba:compile", _Notice(say("progress.compiling"))):
        yield
