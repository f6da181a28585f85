"""The exception and the warning that cohortsim raises on purpose."""

import inspect
import os
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from pathlib import Path

_MOST_CHOICES_SHOWN = 12
_PACKAGE = f"{Path(__file__).parent}{os.sep}"


class CohortsimError(ValueError):
    """Bad input. The message says where, what, and how to mend it."""


class CohortsimWarning(UserWarning):
    """A result that stands, but needs care."""


def warn(warning: str | CohortsimWarning) -> None:
    """Issue a warning that points at the user's own line, the first one outside cohortsim."""
    if isinstance(warning, str):
        warning = CohortsimWarning(warning)
    level, frame = 1, inspect.currentframe()
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        level, frame = level + 1, frame.f_back
    warnings.warn(warning, stacklevel=level)


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put `place` in front of any CohortsimError raised inside."""
    try:
        yield
    except CohortsimError as error:
        raise CohortsimError(f"{place}: {error}") from None


def choices_for(wrong: object, valid: Iterable[object]) -> str:
    """The sentence that follows an unknown name: the nearest valid one, and the rest."""
    names = [str(name) for name in valid]
    if not names:
        return "There are none to choose from."
    shown = ", ".join(names[:_MOST_CHOICES_SHOWN])
    if len(names) > _MOST_CHOICES_SHOWN:
        shown += f" and {len(names) - _MOST_CHOICES_SHOWN} more"
    nearest = get_close_matches(str(wrong).lower(), names, n=1)
    guess = f"Did you mean '{nearest[0]}'? " if nearest else ""
    return f"{guess}Choose from: {shown}."


def refuse_unknown(noun: str, given: str, valid: Collection[str]) -> None:
    if given not in valid:
        raise CohortsimError(f"There is no {noun} '{given}'. {choices_for(given, valid)}")
