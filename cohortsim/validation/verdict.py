"""One verdict over all the checks, and for a failure which event, where, and by how much."""

from __future__ import annotations

import math
from collections.abc import Mapping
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
        event = (labels or {}).get(self.event, self.event)
        detail = " ".join(say.note(note) for note in self.detail)
        return f"{event}, {say(f'check.{self.check}')}: {detail}"

    def as_row(self) -> dict[str, Any]:
        return vars(self) | {"detail": " ".join(map(str, self.detail))}


@dataclass(frozen=True, repr=False)
class Validation:
    """Whether histories follow a scenario's rates.

    Correct histories fail with a probability of at most about `alpha`, over all checks together.
    """

    alpha: float
    p_value: float
    """For all checks together; NaN if none could be made."""
    _checks: tuple[Check, ...]
    _notes: tuple[Note, ...] = ()
    _simulated: bool = False
    """Whether it is a run's check on its own simulation."""

    @property
    def passed(self) -> bool | None:
        """None if no event could be checked."""
        return None if math.isnan(self.p_value) else bool(self.p_value >= self.alpha)

    def __bool__(self) -> bool:
        return self.passed is True

    @property
    def checks(self) -> pd.DataFrame:
        """event, check, status, p_value, observed, expected, from_age, to_age, detail."""
        return pd.DataFrame([check.as_row() for check in self._checks])

    def to_text(self, *, lang: str = "en") -> str:
        return "\n".join(self._lines(Language(lang)))

    def _lines(self, say: Language, labels: Mapping[str, str] | None = None) -> list[str]:
        """The verdict, then each failure, each event left unchecked, and any notes."""
        outcome = {True: "passed", False: "failed", None: "not_checked"}[self.passed]
        skipped = [check for check in self._checks if check.check == "all"]
        if self.passed and skipped:
            outcome = "partly_passed"
        failures = [check for check in self._checks if check.status == FAILED]
        p_value = self.p_value if not self.p_value < 1e-15 else None
        p = say("verdict.tiny_p") if p_value is None else say("verdict.p", p=p_value)
        headline = say(f"verdict.{outcome}", p=p, alpha=self.alpha)
        if self.passed is not None:
            scope = "verdict.tests_simulation" if self._simulated else "verdict.tests_histories"
            headline += f" {say(scope)}"
        return [
            headline,
            *(check.describe(say, labels) for check in [*failures, *skipped]),
            *map(say.note, self._notes),
        ]

    def _noting(self, *notes: Note) -> Validation:
        return replace(self, _notes=(*self._notes, *notes))

    def __repr__(self) -> str:
        return self.to_text()

    def _repr_html_(self) -> str:
        lines = "".join(f"<p>{escape(line)}</p>" for line in self._lines(Language()))
        return lines + self.checks.to_html(index=False, na_rep="")


def as_json(validation: Validation) -> dict[str, Any]:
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
        return math.nan if value is None else float(value)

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
    if not (isinstance(alpha, float | np.floating) and 0 < alpha < 1):
        raise CohortsimError(f"alpha must lie between 0 and 1, such as 0.001; it is {alpha!r}.")
    return float(alpha)
