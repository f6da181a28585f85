"""What the user says about an event file, in one form whether it came as flags or keywords."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from datetime import date
from typing import Any

from cohortsim.errors import CohortsimError, choices_for
from cohortsim.readers.events.event_names import event_in
from cohortsim.readers.names import several
from cohortsim.readers.tables.cells import as_text
from cohortsim.readers.tables.where import Where

NOT_THERE = "none"
"""In place of a column's name, this stops one from being found."""

ORDERS = ("dmy", "mdy")
UNITS_IN_A_YEAR = {"cmc": 12, "years": 1, "months": 12, "weeks": 365.25 / 7, "days": 365.25}
_DATE_FORMS = (*ORDERS, *UNITS_IN_A_YEAR)

ROLES = (
    *("id", "state", "entry", "time", "duration", "cause", "birth", "interview"),
    *("weights", "psu", "survey_strata", "all_women"),
)
"""The options that each name a column."""


@dataclass(frozen=True)
class ReadingOptions:
    """The keywords of `read_events`, with names and codes as text."""

    roles: Mapping[str, str] = field(default_factory=dict)
    """The column that was named for each of `ROLES`."""
    event: tuple[tuple[str, str], ...] = ()
    """Each event, with a column that dates it."""
    none: tuple[str, ...] = ()
    unknown: tuple[str, ...] = ()
    label: Mapping[str, str] = field(default_factory=dict)
    dates: str | None = None
    ending: tuple[str, ...] | None = None
    drop_invalid: bool = False
    where: Where | None = None
    sheet: str | int | None = None
    range: str | None = None
    decimal: str | None = None
    encoding: str | None = None

    @classmethod
    def of(cls, keywords: Mapping[str, Any]) -> ReadingOptions:
        """Check the keywords of `read_events`. Wherever several are allowed, so is one."""
        given = {name: value for name, value in keywords.items() if value is not None}
        chosen = {own.name: given[own.name] for own in fields(cls) if own.name in given}
        chosen["roles"] = {role: _column_name(given[role]) for role in ROLES if role in given}
        chosen["event"] = _event_pairs(given.get("event", ()))
        chosen["label"] = _labels(given.get("label", {}))
        for name in ("none", "unknown", "ending"):
            if name in given:
                chosen[name] = tuple(map(as_text, several(given[name])))
        options = cls(**chosen)
        if options.dates is not None and options.dates not in _DATE_FORMS:
            choices = choices_for(options.dates, _DATE_FORMS)
            raise CohortsimError(f"there is no date form '{options.dates}'. {choices}")
        for code in options.none:
            if code in options.unknown:
                raise CohortsimError(f"--none and --unknown both give {code}. Keep one.")
        return options


def _column_name(given: Any) -> str:
    """Several columns, such as a year and a month, are joined as on the command line."""
    if isinstance(given, date):
        return given.strftime("%Y-%m-%d")
    return ",".join(map(as_text, several(given)))


def _event_pairs(events: Any) -> tuple[tuple[str, str], ...]:
    """From a mapping, or from texts such as `first_birth=b012` and `age_at_death`."""
    pairs = []
    if isinstance(events, Mapping):
        for name, columns in events.items():
            pairs += [(str(name), str(column)) for column in several(columns)]
        return tuple(pairs)
    for text in several(events):
        name, _, column = str(text).rpartition("=")
        stem = column.partition(",")[0].replace("*", "").replace("?", "")
        pairs.append((name.strip() or event_in(stem), column.strip()))
    return tuple(pairs)


def _labels(labels: Any) -> dict[str, str]:
    """From a mapping, or from texts such as `1=first_birth`."""
    if isinstance(labels, Mapping):
        return {as_text(code): str(name) for code, name in labels.items()}
    found: dict[str, str] = {}
    for text in several(labels):
        code, _, name = (part.strip() for part in str(text).partition("="))
        if not (code and name):
            raise CohortsimError(f"--label {text}: needs the form 1=first_birth.")
        if found.setdefault(code, name) != name:
            raise CohortsimError(f"--label gives '{code}' twice. Keep one.")
    return found
