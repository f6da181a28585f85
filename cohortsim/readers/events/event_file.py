"""Event files of any layout, as episodes."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from cohortsim.errors import located
from cohortsim.language import Note
from cohortsim.readers.events.column_layout import check_event_ages, stays_from_columns
from cohortsim.readers.events.event_columns import DHS_WEIGHT, Columns, event_pairs, find_columns
from cohortsim.readers.events.event_names import among
from cohortsim.readers.events.moves import Moves, Rules
from cohortsim.readers.events.row_layout import named_by_rules, read_causes, stays_from_rows
from cohortsim.readers.events.stays import Stays
from cohortsim.readers.events.times import OLDEST_AGE, Ages, read_ages
from cohortsim.readers.names import flag, plain
from cohortsim.readers.tables.cells import as_text
from cohortsim.readers.tables.formats import read_table
from cohortsim.readers.tables.grids import is_value
from cohortsim.readers.tables.headers import ROW_NAMES
from cohortsim.readers.tables.table import Table
from cohortsim.support.arrays import Floats

_SAME_FOR_ALL = "(given)"


@dataclass(frozen=True, eq=False)
class EventData:
    episodes: pd.DataFrame
    """`id, state, entry, exit, event`, then the other columns; in order of woman and age."""
    at_risk: Mapping[str, tuple[str, ...]] | None
    """The states in which each event can happen, or None if the layout does not tell."""
    ending: tuple[str, ...]
    """The events that end a history."""
    weights: str | None = None
    """The column of `episodes` that holds the weights."""
    resolution: float | None = None
    """The unit, in years, of the dates whose differences gave the ages. None for plain ages."""
    notes: tuple[Note, ...] = ()
    in_ages: bool = False
    """Whether the times are known to be ages, from a date of birth or the columns' names."""
    has_states: bool = False
    """Whether the file gives the states, which otherwise follow from the events."""
    recordable: tuple[str, ...] = ()
    """The events that the layout has a place for, whether or not they happened."""


def read_events(
    path: Path | str,
    *,
    time: str | None = None,
    cause: str | None = None,
    entry: str | None = None,
    id: str | None = None,
    state: str | None = None,
    events: Mapping[str, str | Sequence[str]] | Sequence[str] | None = None,
    birth: str | None = None,
    interview: str | float | None = None,
    weights: str | None = None,
    none: Collection[str | float] = (),
    labels: Mapping[str, str] | None = None,
    dates: str | None = None,
    ending: Collection[str] | None = None,
    moves: Moves | None = None,
    start_state: str | None = None,
    sheet: str | int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> EventData:
    """The histories in a file. docs/event-files.md describes the layouts and the options.

    `moves` gives, for each event, the states that it leaves (None for any) and the state that it
    leads to (None if it ends the history).
    """
    with located(path):
        table = read_table(Path(path), sheet=sheet, decimal=decimal, encoding=encoding)
        notes = list(table.notes)
        last_seen = None if interview is None else as_text(interview)
        if last_seen and last_seen not in table.names and is_value(last_seen):
            table = replace(table, frame=table.frame.assign(**{_SAME_FOR_ALL: last_seen}))
            last_seen = _SAME_FOR_ALL
        given = Columns(
            id, state, entry, time, cause, birth, last_seen, weights, event_pairs(events)
        )
        columns = find_columns(table, given, moves or (), notes)
        codes = [as_text(code) for code in ([none] if isinstance(none, str) else none)]
        names = {as_text(code): name for code, name in (labels or {}).items()}
        reading = _Reading(table, columns, codes, names, dates, notes)
        rules = Rules(moves, start_state, ending)
        return reading.by_column(rules) if columns.events else reading.by_row(rules)


@dataclass(frozen=True)
class _Reading:
    table: Table
    columns: Columns
    none: list[str]
    labels: Mapping[str, str]
    dates: str | None
    notes: list[Note]

    def by_row(self, rules: Rules) -> EventData:
        table, columns = self.table, self.columns
        assert columns.time and columns.cause
        ages = self._ages(columns.time)
        event = self._causes(columns.cause, rules)
        state = None
        if columns.state:
            state = table.categories(columns.state)
            self.table.require(columns.state, state.isna())
        # A file with states of its own is another model's word, for the validation to judge.
        if state is None or all(among(name, rules.moves or ()) for name in event.categories):
            event = named_by_rules(event, rules)
        recorded = dict.fromkeys([*event.categories, *(rules.moves or ())])
        rules = replace(rules, events=tuple(recorded))
        rules.check_ending()
        ids = self._ids()
        exits = self._filled(ages, columns.time)
        stays = stays_from_rows(table, ids, self._entries(ages), exits, event, state, rules)
        stays.check(rules)
        return self._result(stays if columns.state else stays.with_states(rules), ids, ages, rules)

    def by_column(self, rules: Rules) -> EventData:
        table, columns = self.table, self.columns
        events = [
            (rules.known_as(event, f"Name it with {flag('event', f'EVENT={column}')}."), column)
            for event, column in columns.events
        ]
        ages = self._ages(columns.interview, *(column for _, column in events))
        last_seen = np.full(len(table), np.nan)
        if columns.interview:
            last_seen = self._possible(ages, columns.interview)
        for event, column in events:
            times = ages.columns[column]
            check_event_ages(table, column, event, times, last_seen, codes_given=bool(self.none))
        timed = [(event, ages.columns[column]) for event, column in events]
        if columns.cause:
            closing = named_by_rules(self._causes(columns.cause, rules), rules)
            timed += [(e, np.where(closing == e, last_seen, np.nan)) for e in closing.categories]
        counts = Counter(event for event, _ in timed)
        once = [event for event, count in counts.items() if count == 1]
        rules = replace(rules, events=tuple(counts), once=once)
        rules.check_ending()
        ids = self._ids()
        if columns.id and (repeated := ids.duplicated().to_numpy()).any():
            table.refuse(
                repeated,
                f"the id {table.cell(columns.id, repeated)} is repeated.",
                f"Keep one row for each woman, or give {flag('id', 'none')} to number the rows.",
            )
        stays = stays_from_columns(
            table, timed, entry=self._entries(ages), last_seen=last_seen, rules=rules
        )
        return self._result(stays, ids, ages, rules)

    def _causes(self, name: str, rules: Rules) -> pd.Categorical:
        return read_causes(
            self.table, name, none=self.none, labels=self.labels, rules=rules, notes=self.notes
        )

    def _ages(self, end: str | None, *events: str) -> Ages:
        columns = self.columns
        return read_ages(
            self.table,
            [name for name in (columns.entry, end, *events) if name],
            optional=events,
            birth=columns.birth,
            entry=columns.entry,
            none=self.none,
            dates=self.dates,
            notes=self.notes,
        )

    def _entries(self, ages: Ages) -> Floats | None:
        return self._filled(ages, self.columns.entry) if self.columns.entry else None

    def _filled(self, ages: Ages, name: str) -> Floats:
        self.table.require(name, np.isnan(ages.columns[name]))
        return self._possible(ages, name)

    def _possible(self, ages: Ages, name: str) -> Floats:
        values = ages.columns[name]
        advice = "Correct it, or remove the row."
        faults = {"negative": values < 0}
        if ages.origin:
            advice += f" If it is not a date, give {flag('birth', 'none')}."
            too_late = f"more than {OLDEST_AGE} years after '{ages.origin}'"
            faults = {f"before '{ages.origin}'": values < 0, too_late: values > OLDEST_AGE}
        for fault, faulty in faults.items():
            if faulty.any():
                problem = f"{self.table.cell(name, faulty)} in column '{name}' is {fault}."
                self.table.refuse(faulty, problem, advice)
        return values

    def _ids(self) -> pd.Series:
        if self.columns.id is None:
            return pd.Series(np.arange(1, len(self.table) + 1))
        ids = self.table.stored(self.columns.id)
        if isinstance(ids.dtype, pd.StringDtype):
            # Only whole numbers are converted: 1.1 and 1.10 are different women.
            if ids.str.fullmatch(r"(0|[1-9][0-9]{0,17})(\.0)?").all():
                return ids.str.removesuffix(".0").astype("int64[pyarrow]").astype(np.int64)
            ids = ids.mask(self.table.is_blank(self.columns.id))
        self.table.require(self.columns.id, ids.isna().to_numpy())
        return ids

    def _weights(self, name: str) -> Floats:
        weights = self.table.numbers(name)
        self.table.require(name, np.isnan(weights))
        if (faulty := (weights < 0) | np.isinf(weights) | ~weights.any()).any():
            problem = (
                f"the weight {self.table.cell(name, faulty)} in column '{name}' is not usable."
            )
            self.table.refuse(faulty, problem, "Weights are finite, 0 or more, and not all 0.")
        self.notes.append(Note("events.weights", {"column": name}))
        if plain(name) == DHS_WEIGHT and weights.mean() > 1000:
            self.notes.append(Note("events.dhs_weights"))
            return weights / 1e6
        return weights

    def _result(self, stays: Stays, ids: pd.Series, ages: Ages, rules: Rules) -> EventData:
        def by_episode(column: pd.Series) -> object:
            return column.array if stays.rows is None else column.array.take(stays.rows)

        assert stays.state is not None
        columns = self.columns
        data = {"id": by_episode(ids), "state": stays.state, "entry": stays.entry}
        data |= {"exit": stays.exit, "event": stays.event}
        used = {columns.id, columns.state, columns.cause, *ages.columns, ROW_NAMES}
        weights = None
        for name in (name for name in self.table.names if name not in used):
            key = name
            while key in data:
                key += "_"
            if name == columns.weights:
                weights, data[key] = key, by_episode(pd.Series(self._weights(name)))
            else:
                data[key] = by_episode(self.table.typed(name))
        episodes = pd.DataFrame(data, copy=False)
        if instant := int(((stays.entry == stays.exit) & ~stays.event.isna()).sum()):
            self.notes.append(Note("events.instant", {"count": instant}))
        known = not columns.state and (rules.moves is not None or columns.events)
        at_risk = rules.at_risk(stays.state.categories) if known else None
        ending = tuple(event for event in at_risk or stays.event.categories if rules.ends(event))
        return EventData(
            episodes,
            at_risk,
            ending,
            weights,
            ages.resolution,
            tuple(self.notes),
            in_ages=columns.name_ages()
            or (ages.origin is not None and ages.origin == columns.birth),
            has_states=bool(columns.state),
            recordable=self._recordable(rules),
        )

    def _recordable(self, rules: Rules) -> tuple[str, ...]:
        """A yes-or-no column tells of its own event only."""
        cause = None if self.columns.events else self.columns.cause
        own = among(cause, rules.events) if cause else None
        return (own,) if own else rules.events
