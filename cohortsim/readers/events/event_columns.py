"""What each column of an event file is for: as the user says, or as its name does."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from cohortsim.errors import CohortsimError
from cohortsim.language import Note
from cohortsim.readers.events import event_names as named
from cohortsim.readers.events.times import holds_ages
from cohortsim.readers.names import flag, listed, matching, plain
from cohortsim.readers.tables.table import Table

NOT_THERE = "none"
DHS_WEIGHT = "v005"
# The standard recodes: her birth, the interview, her first birth.
_SURVEYS = {"WFS": ("v008", "v007", "b012"), "DHS": ("v011", "v008", "v211")}


@dataclass(frozen=True)
class Columns:
    """The name of the column for each role, or None where there is none."""

    id: str | None = None
    state: str | None = None
    entry: str | None = None
    time: str | None = None
    cause: str | None = None
    birth: str | None = None
    interview: str | None = None
    weights: str | None = None
    events: tuple[tuple[str, str], ...] = ()
    """Each event with a column that dates it, in the layout that has such columns."""

    @property
    def roles(self) -> dict[str, str]:
        names = {field.name: getattr(self, field.name) for field in fields(self)}
        return {role: name for role, name in names.items() if isinstance(name, str)}

    def name_ages(self) -> bool:
        """Whether the times are called ages, or are named as in cohortsim's own histories."""
        times = filter(None, [self.time, *(column for _, column in self.events)])
        return (self.state, self.time) == ("state", "exit") or bool(matching(times, named.AGE))


def event_pairs(
    events: Mapping[str, str | Sequence[str]] | Sequence[str] | None,
) -> tuple[tuple[str, str], ...]:
    """From a mapping, or from texts such as `first_birth=b012` and `age_at_death`."""
    if isinstance(events, Mapping):
        lists = {name: [held] if isinstance(held, str) else held for name, held in events.items()}
        return tuple((name, column) for name, columns in lists.items() for column in columns)
    parts = (
        text.rpartition("=") for text in ([events] if isinstance(events, str) else events or ())
    )
    return tuple((name or named.event_in(column), column) for name, _, column in parts)


def find_columns(
    table: Table, given: Columns, known_events: Collection[str], notes: list[Note]
) -> Columns:
    """Check the columns that were given, and find the others by their names."""
    finder = _Finder(table, given)
    if given.events and given.time:
        raise CohortsimError(
            f"with {flag('event', 'NAME=COLUMN')}, name the column that ends the observation "
            f"with {flag('interview', given.time)}, not `--time`."
        )
    finder.survey(notes)
    finder.fill("id", named.ID)
    finder.fill("entry", named.ENTRY)
    finder.fill("birth", *named.BIRTH)
    vague = table.find(named.BIRTH_OR_EVENT)
    if vague in finder.free and not holds_ages(table, vague):
        finder.fill("birth", named.BIRTH_OR_EVENT)
    if not finder.found.events:
        finder.time_and_cause(known_events, notes)
    if finder.found.events or not finder.found.cause:
        finder.event_columns(known_events)
        finder.fill("interview", *named.INTERVIEW)
    finder.weights()
    found = finder.found
    if not found.events and not (found.time and found.cause):
        raise CohortsimError(
            f"its columns ({listed(table.names, most=25)}) do not say which hold the events. Give "
            f"{flag('time', 'COLUMN')} and {flag('cause', 'COLUMN')}, or "
            f"{flag('event', 'NAME=COLUMN')} for each column of ages or dates."
        )
    guessed = [f"{role} = {name}" for role, name in found.roles.items() if role not in given.roles]
    guessed += [f"{name} = {column}" for name, column in found.events if not given.events]
    own = {"id", "state", "entry", "exit", "event"}
    if guessed and {name for role, name in found.roles.items() if role != "weights"} != own:
        notes.append(Note("events.columns", {"columns": ", ".join(guessed)}))
    return found


class _Finder:
    def __init__(self, table: Table, given: Columns) -> None:
        self.table = table
        self.settled = set(given.roles)
        checked = {
            role: None if name == NOT_THERE and name not in table.names else table.column(name)
            for role, name in given.roles.items()
        }
        events = tuple((event, table.column(name)) for event, name in given.events)
        self.found = Columns(**checked, events=events)

    @property
    def free(self) -> list[str]:
        taken = {*self.found.roles.values(), *(column for _, column in self.found.events)}
        return [name for name in self.table.names if name not in taken]

    def fill(self, role: str, *patterns: str) -> None:
        names = [] if role in self.settled else matching(self.free, *patterns)
        if len(set(names)) > 1:
            raise CohortsimError(
                f"several columns could be the {role} ({listed(names)}). Choose one with "
                f"{flag(role, names[0])}."
            )
        if names:
            self.set(role, names[0])

    def set(self, role: str, name: str) -> None:
        self.found = Columns(**self.found.roles | {role: name}, events=self.found.events)
        self.settled.add(role)

    def survey(self, notes: list[Note]) -> None:
        for survey, (birth, interview, first_birth) in _SURVEYS.items():
            names = [self.table.find(name) for name in (birth, interview, first_birth)]
            if all(names) and not self.found.time:
                self.fill("birth", birth)
                self.fill("interview", interview)
                if survey == "DHS":
                    self.fill("weights", DHS_WEIGHT)
                events = self.found.events or (("first_birth", str(names[2])),)
                self.found = replace(self.found, events=events)
                notes.append(Note("events.survey", {"survey": survey}))
                return

    def time_and_cause(self, known_events: Collection[str], notes: list[Note]) -> None:
        """Nothing, if events have columns of their own and none is the time."""
        asked = self.found.time or self.found.cause
        if not asked and not matching(self.free, *named.TIME[:2]) and self._dating(known_events):
            return
        if not asked and not matching(self.free, *named.TIME):
            return
        self.fill("cause", *named.CAUSE, named.DESTINATION)
        if not self.found.cause:
            marks = [name for name in self._eventful(known_events) if self._is_indicator(name)]
            marks = marks or [name for name in self.free if matching([name], named.CENSORING)]
            if len(marks) == 1 and self._is_indicator(marks[0]):
                self.set("cause", marks[0])
        if self.found.cause:
            self.fill("time", *named.TIME)
            dating = self._dating(known_events)
            if not self.found.time and len(dating) == 1:
                self.set("time", dating[0])
            if self.found.entry or matching([self.found.cause], named.DESTINATION):
                self.fill("state", named.STATE)
            for name in [] if self.found.state else self._dating(known_events):
                notes.append(Note("events.kept_as_covariate", {"column": name}))

    def event_columns(self, known_events: Collection[str]) -> None:
        if not self.found.events and not self.found.time:
            events = tuple((named.event_in(name), name) for name in self._dating(known_events))
            self.found = replace(self.found, events=events)

    def _eventful(self, known_events: Collection[str]) -> list[str]:
        events = {name: named.event_in(name) for name in self.free}
        if known_events:
            return [name for name, event in events.items() if named.among(event, known_events)]
        return [name for name, event in events.items() if named.is_familiar(event)]

    def _dating(self, known_events: Collection[str]) -> list[str]:
        return [name for name in self._eventful(known_events) if not self._is_indicator(name)]

    def _is_indicator(self, name: str) -> bool:
        """Yes or no, or a few categories, and so not an age."""
        if named.event_in(name) != plain(name):
            return False
        values = [plain(value) for value in self.table.categories(name).categories[:20]]
        codes = all(value in ("0", "1", "2") or not value[:1].isdecimal() for value in values)
        return bool(values) and codes and not any(re.search(r"\d{4}", value) for value in values)

    def weights(self) -> None:
        self.fill("weights", named.WEIGHT)
        vague = [] if "weights" in self.settled else matching(self.free, named.WEIGHT_OR_MASS)
        if not vague or not self.table.holds_numbers(vague[0]):
            return
        values = self.table.numbers(vague[0])
        if not ((values < 25) | (values > 350)).any() and not np.isnan(values).all():
            raise CohortsimError(
                f"column '{vague[0]}' could be a sampling weight or a body weight. Give "
                f"{flag('weights', vague[0])} or {flag('weights', NOT_THERE)}."
            )
        self.set("weights", vague[0])
