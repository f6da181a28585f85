"""One verdict over all the checks, and for a failure which event, where, and by how much."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from cohortsim.errors import CohortsimError
from cohortsim.language import Language, Note

DEFAULT_ALPHA = 0.001
PASSED, FAILED, NOT_CHECKED = "passed", "failed", "not checked"


@dataclass(frozen=True)
class Check:
    """One check of one event, or of the starting state or a covariate, which `event` then names."""

    event: str
    check: str
    status: str
    p_value: float = math.nan
    observed: float = math.nan
    """This and the next three are for the ages or class that stray furthest."""
    expected: float = math.nan
    from_age: float = math.nan
    to_age: float = math.nan
    detail: tuple[Note, ...] = ()

    def describe(self, say: Language, labels: Mapping[str, str] | None = None) -> str:
        """One line on what the check found. `labels` says what to call each name."""
        event = (labels or {}).get(self.event, self.event)
        detail = " ".join(say.note(note) for note in self.detail)
        return f"{event}, {say(f'check.{self.check}')}: {detail}"

    def as_row(self) -> dict[str, Any]:
        """The check as a row of `Validation.checks`."""
        return vars(self) | {"detail": " ".join(map(str, self.detail))}


@dataclass(frozen=True, repr=False)
class Validation:
    """The verdict on whether histories follow a scenario.

    `validate` returns one, and a run has one as `run.validation`. It tests the histories against
    the rates, and cannot tell whether the rates themselves are right.

    Histories that do follow the scenario fail with a probability of at most about `alpha`, over all
    the checks together. A validation is true in an `if` only when it has passed.

    Attributes:
        alpha: The false-alarm rate.
        p_value: The p-value of all the checks together. It is 0 if something impossible was seen,
            and NaN if no event could be checked.

    Examples:
        >>> import cohortsim as cs
        >>> keys = {"cohort": {"size": 2000}, "seed": 1, "events": {"death": {"hazard": 0.02}}}
        >>> scenario = cs.build_scenario(keys)
        >>> cs.validate(cs.simulate(scenario), scenario).passed
        True
        >>> deadlier = cs.simulate(scenario.with_changes({"events.death.scale": 1.2}))
        >>> validation = cs.validate(deadlier, scenario)
        >>> validation.passed
        False
        >>> validation.checks.query("status == 'failed'")["check"].tolist()
        ['level']
    """

    alpha: float
    p_value: float
    _checks: tuple[Check, ...]
    _notes: tuple[Note, ...] = ()
    _simulated: bool = False
    """Whether it is a run's check on its own simulation."""

    @property
    def passed(self) -> bool | None:
        """True if the histories passed, False if they failed, None if no event could be checked."""
        if math.isnan(self.p_value):
            return None
        return bool(self.p_value >= self.alpha)

    def __bool__(self) -> bool:
        return self.passed is True

    @property
    def checks(self) -> pd.DataFrame:
        """A table with a row for each check.

        `event` and `check` say what was checked, and `status` is "passed", "failed" or "not
        checked". `p_value` is the check's own, before any allowance for their number. `observed`,
        `expected`, `from_age` and `to_age` describe the ages or the class that stray furthest, and
        `detail` puts that in words.
        """
        return pd.DataFrame([check.as_row() for check in self._checks])

    def to_text(self, *, lang: str = "en") -> str:
        """Put the verdict and each failure in words.

        Args:
            lang: The language, "en" or "es".

        Returns:
            The text, with the verdict on its first line.

        Examples:
            >>> import cohortsim as cs
            >>> keys = {"cohort": {"size": 100}, "seed": 1, "events": {"death": {"hazard": 0.02}}}
            >>> scenario = cs.build_scenario(keys)
            >>> cs.validate(cs.simulate(scenario), scenario).to_text(lang="es").split(":")[0]
            'Validación superada'
        """
        return "\n".join(self._lines(Language(lang)))

    def _lines(self, say: Language, labels: Mapping[str, str] | None = None) -> list[str]:
        """The verdict, then each failure, each event left unchecked, and any notes."""
        outcome = {True: "passed", False: "failed", None: "not_checked"}[self.passed]
        skipped = [check for check in self._checks if check.check == "all"]
        if self.passed and skipped:
            outcome = "partly_passed"
        failures = [check for check in self._checks if check.status == FAILED]
        if self.p_value < 1e-15:
            p = say("verdict.tiny_p")
        else:
            p = say("verdict.p", p=self.p_value)
        headline = say(f"verdict.{outcome}", p=p, alpha=self.alpha)
        if self.passed is not None:
            if self._simulated:
                scope = "verdict.tests_simulation"
            else:
                scope = "verdict.tests_histories"
            headline += f" {say(scope)}"
        return [
            headline,
            *(check.describe(say, labels) for check in [*failures, *skipped]),
            *map(say.note, self._notes),
        ]

    def __repr__(self) -> str:
        return self.to_text()

    def _repr_html_(self) -> str:
        lines = "".join(f"<p>{escape(line)}</p>" for line in self._lines(Language()))
        return lines + self.checks.to_html(index=False, na_rep="")


def checks_of(validation: Validation) -> Sequence[Check]:
    """Give a verdict's checks as objects, with their notes not yet put into a language."""
    return validation._checks


def verdict_lines(validation: Validation, say: Language, labels: Mapping[str, str]) -> list[str]:
    """Word a verdict: its outcome, and then each failure and note. `labels` name the events."""
    return validation._lines(say, labels)


def with_notes(validation: Validation, *notes: Note) -> Validation:
    """Copy a verdict, with further notes for its reader."""
    return replace(validation, _notes=(*validation._notes, *notes))


def as_json(validation: Validation) -> dict[str, Any]:
    """A validation in the form of validation.json."""
    checks = [
        check.as_row() | {"notes": [note.to_json() for note in check.detail]}
        for check in validation._checks
    ]
    return {
        "passed": validation.passed,
        "alpha": validation.alpha,
        "p_value": validation.p_value,
        "checks": checks,
        "notes": [note.to_json() for note in validation._notes],
    }


def from_json(stored: Mapping[str, Any]) -> Validation:
    """The validation of a stored run."""

    def number(value: float | None) -> float:
        if value is None:
            return math.nan
        return float(value)

    def check(row: Mapping[str, Any]) -> Check:
        numbers = ("p_value", "observed", "expected", "from_age", "to_age")
        fields: dict[str, Any] = {name: number(row[name]) for name in numbers}
        detail = tuple(map(Note.from_json, row["notes"]))
        return Check(row["event"], row["check"], row["status"], **fields, detail=detail)

    checks = tuple(map(check, stored["checks"]))
    notes = tuple(map(Note.from_json, stored["notes"]))
    alpha = float(stored["alpha"])
    return Validation(alpha, number(stored["p_value"]), checks, notes, _simulated=True)


def checked_alpha(alpha: float) -> float:
    """Refuse a false-alarm rate that is not between 0 and 1."""
    if not (isinstance(alpha, float | np.floating) and 0 < alpha < 1):
        raise CohortsimError(f"alpha must lie between 0 and 1, such as 0.001; it is {alpha!r}.")
    return float(alpha)
