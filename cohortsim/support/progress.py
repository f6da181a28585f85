"""Tell the user that long work is going on, in a terminal or in a notebook."""

from __future__ import annotations

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import TYPE_CHECKING, Any

from numba.core import event

from cohortsim.language import Language

if TYPE_CHECKING:
    from rich.progress import Progress

Advance = Callable[[int], None]
"""Is told how much more of the work is done."""

_SECONDS_BEFORE_A_NOTEBOOKS_BAR = 1.0
_SECONDS_BETWEEN_DRAWINGS = 0.25


def in_notebook() -> bool:
    """Tell whether this is a Jupyter kernel, as in JupyterLab, VS Code or Colab."""
    if "IPython" not in sys.modules:
        return False
    return hasattr(sys.modules["IPython"].get_ipython(), "kernel")


@contextmanager
def progress_bar(say: Language, doing: str, total: int) -> Iterator[Advance]:
    """Draw a bar with the time left, in a terminal or a notebook. Yield what advances it."""
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(),
    )
    on_terminal = console.is_terminal and not in_notebook()
    bar = progress.Progress(*columns, console=console, transient=True, disable=not on_terminal)
    with _shown(bar) as redraw, compilation_notice(say):
        task = bar.add_task(doing, total=total)

        def advance(amount: int) -> None:
            bar.advance(task, amount)
            if bar.finished:
                bar.update(task, description=say("progress.finishing"))
            redraw()

        yield advance


def notebook_progress(say: Language, total: int) -> AbstractContextManager[Advance]:
    """Draw a simulation's bar in a notebook. Anywhere else, the library prints nothing."""
    if in_notebook():
        return progress_bar(say, say("progress.simulating"), total)
    return nullcontext(lambda _: None)


@contextmanager
def _shown(bar: Progress) -> Iterator[Callable[[], None]]:
    """Show a bar until the block ends. Yield a function to call when it has changed."""
    if in_notebook():
        output = _CellOutput(bar)
        try:
            yield output.redraw
        finally:
            output.clear()
    elif bar.disable:
        yield lambda: None
    else:
        with bar:  # It redraws itself.
            yield lambda: None


class _CellOutput:
    """A bar under a notebook's cell, which appears only if the work proves long.

    Rich's own display would need ipywidgets, which many kernels lack.
    """

    def __init__(self, bar: Progress) -> None:
        self._bar = bar
        self._handle: Any = None
        self._due = time.monotonic() + _SECONDS_BEFORE_A_NOTEBOOKS_BAR

    def redraw(self) -> None:
        from IPython.display import display

        last_drawing = self._bar.finished and self._handle is not None
        if time.monotonic() < self._due and not last_drawing:
            return
        self._due = time.monotonic() + _SECONDS_BETWEEN_DRAWINGS
        picture = self._bar.make_tasks_table(self._bar.tasks)
        if self._handle is None:
            self._handle = display(picture, display_id=True)
        else:
            self._handle.update(picture)

    def clear(self) -> None:
        if self._handle is not None:
            self._handle.update({"text/plain": "", "text/html": ""}, raw=True)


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


def notebook_compilation_notice(say: Language) -> AbstractContextManager[None]:
    """Give `compilation_notice` in a notebook, and say nothing anywhere else."""
    if in_notebook():
        return compilation_notice(say)
    return nullcontext()
