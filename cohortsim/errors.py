"""The exception and the warning that cohortsim raises on purpose, and help in wording them."""

import inspect
import os
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from pathlib import Path

_MOST_CHOICES_LISTED = 12
_PACKAGE = f"{Path(__file__).parent}{os.sep}"


class CohortsimError(ValueError):
    """Raised for bad input: a scenario, a file or an argument that cannot be used.

    It is a `ValueError`. The command line prints its message and exits with status 2.

    Attributes:
        args: The message, which says where the fault is, what it is, and how to mend it.

    Examples:
        >>> import cohortsim as cs
        >>> try:
        ...     cs.build_scenario({"events": {"death": {"hazard": 0.02}}, "cohort": {}})
        ... except cs.CohortsimError as error:
        ...     print(error)
        cohort.size: is required. Add it.
    """


class CohortsimWarning(UserWarning):
    """Issued with a result that stands, but needs care before it is quoted.

    It is a `UserWarning`, so the `warnings` module can silence it, or turn it into an error.

    Attributes:
        args: The message, which says what to be careful of.

    Examples:
        Stop at a likely slip, here two states that differ only by a capital letter:

        >>> import warnings
        >>> import cohortsim as cs
        >>> events = {
        ...     "illness": {"from": "healthy", "to": "ill", "hazard": 0.05},
        ...     "recovery": {"from": "ill", "to": "Healthy", "hazard": 0.5},
        ...     "death": {"hazard": 0.02},
        ... }
        >>> with warnings.catch_warnings(action="error", category=cs.CohortsimWarning):
        ...     try:
        ...         cs.simulate(cs.build_scenario({"cohort": {"size": 10}, "events": events}))
        ...     except cs.CohortsimWarning as warning:
        ...         print("Healthy" in str(warning))
        True
    """


def warn(warning: str | CohortsimWarning) -> None:
    """Issue a warning that points at the user's own line, the first one outside cohortsim."""
    if isinstance(warning, str):
        warning = CohortsimWarning(warning)
    level = 1
    frame = inspect.currentframe()
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        level += 1
        frame = frame.f_back
    warnings.warn(warning, stacklevel=level)


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put `place` in front of any CohortsimError raised inside."""
    try:
        yield
    except CohortsimError as error:
        raise CohortsimError(f"{place}: {error}") from None


def choices_for(wrong: object, valid: Iterable[object]) -> str:
    """Write the sentences that follow an unknown name: the nearest valid one, and the choices."""
    names = [str(name) for name in valid]
    if not names:
        return "There are none to choose from."
    listed = ", ".join(names[:_MOST_CHOICES_LISTED])
    if len(names) > _MOST_CHOICES_LISTED:
        listed += f" and {len(names) - _MOST_CHOICES_LISTED} more"
    nearest = get_close_matches(str(wrong).lower(), names, n=1)
    guess = ""
    if nearest:
        guess = f"Did you mean '{nearest[0]}'? "
    return f"{guess}Choose from: {listed}."


def flag_of(option: str) -> str:
    """Write an option's name as the command line takes it."""
    return f"--{option.replace('_', '-')}"


def no_effect(option: str, when: str) -> CohortsimError:
    """Make the error for an option that would change nothing. `when` follows "has no effect"."""
    return CohortsimError(f"{flag_of(option)} has no effect {when}.")


def refuse_unknown(noun: str, given: str, valid: Collection[str]) -> None:
    """Raise an error unless `given` is among the `valid` names. `noun` says what they name."""
    if given not in valid:
        raise CohortsimError(f"There is no {noun} '{given}'. {choices_for(given, valid)}")
