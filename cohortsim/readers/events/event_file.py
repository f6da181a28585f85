"""Event files of any layout, as episodes."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cohortsim.errors import located, warn
from cohortsim.language import Caution, Note, printable
from cohortsim.readers.events.column_layout import check_event_ages, stays_from_columns
from cohortsim.readers.events.event_columns import DHS_WEIGHT, Columns, find_columns
from cohortsim.readers.events.event_names import among
from cohortsim.readers.events.moves import Moves, Rules
from cohortsim.readers.events.reading_options import NOT_THERE, ReadingOptions
from cohortsim.readers.events.row_layout import named_by_rules, read_causes, stays_from_rows
from cohortsim.readers.events.stays import Stays
from cohortsim.readers.events.times import OLDEST_AGE, Ages, read_ages
from cohortsim.readers.names import flag, plain
from cohortsim.readers.tables.data_frames import table_from_frame
from cohortsim.readers.tables.formats import read_table
from cohortsim.readers.tables.grids import is_value
from cohortsim.readers.tables.headers import ROW_NAMES
from cohortsim.readers.tables.table import Table
from cohortsim.readers.tables.where import Where, rows_where
from cohortsim.support.arrays import Floats

_SAME_FOR_ALL = "(given)"
INVALID_COLUMNS = ["id", "row", "reason"]


@dataclass(frozen=True, eq=False, repr=False)
class EventData:
    """Histories as episodes, with what was learned in reading them."""

    episodes: pd.DataFrame
    """`id, state, entry, exit, event`, then the other columns; in order of person and age."""
    at_risk: Mapping[str, tuple[str, ...]] | None
    """The states in which each event can happen, or None if the layout does not tell."""
    ending: tuple[str, ...]
    """The events that end a history."""
    weights: str | None = None
    """The column of `episodes` that holds the weights."""
    resolution: float | None = None
    """The unit, in years, of the dates whose differences gave the ages. None for plain ages."""
    notes: tuple[Note, ...] = ()
    """How the file was read."""
    in_ages: bool = False
    """Whether the times are known to be ages, from a date of birth or the columns' names."""
    has_states: bool = False
    """Whether the file gives the states, which otherwise follow from the events."""
    recordable: tuple[str, ...] = ()
    """The events that the layout has a place for, whether or not they happened."""
    psu: str | None = None
    """The column of `episodes` that holds a survey's clusters."""
    survey_strata: str | None = None
    """The column of `episodes` that holds a survey's strata."""
    interview: str | None = None
    """The column of `episodes` that holds each person's age at interview."""
    people: str = "people"
    """Who they are: "women", "men" or "children" if the file shows it, or else "people"."""
    cautions: tuple[Note, ...] = ()
    """What to know before quoting figures from these histories."""
    invalid: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=INVALID_COLUMNS))
    """`id, row, reason` for each history that was left out. It is empty if none was."""
    source: Path | None = None
    """The file, or None for a DataFrame."""
    added: str | None = None
    """The column of `episodes` that is true for the women whom an all-women factor added."""

    @property
    def size(self) -> int:
        """How many of the file's people there are."""
        ids = self.episodes["id"]
        if self.added:
            ids = ids[~self.episodes[self.added]]
        return int(ids.nunique())

    def column(self, name: str) -> str:
        """The column of `episodes` that `name` means in any letter case, or else `name` itself."""
        same = [own for own in self.episodes.columns if plain(own) == plain(name)]
        if name in same or len(same) != 1:
            return name
        return same[0]

    def __repr__(self) -> str:
        origin = f" from {self.source.name}" if self.source else ""
        counts = self.episodes["event"].value_counts(sort=False)
        events = ", ".join(f"{name} {count:,}" for name, count in counts.items())
        lines = [
            f"Histories of {self.size:,} {self.people}{origin}, in {len(self.episodes):,} episodes",
            f"Events: {events or 'none'}",
            *(f"- {note}" for note in self.notes),
            *(f"Caution: {note}" for note in self.cautions),
        ]
        return printable("\n".join(lines))


def read_events(
    source: Path | str | pd.DataFrame,
    *,
    where: Where | None = None,
    time: str | None = None,
    cause: str | None = None,
    entry: str | float | None = None,
    duration: str | None = None,
    id: str | Sequence[str] | None = None,
    state: str | None = None,
    event: str | Sequence[str] | Mapping[str, str | Sequence[str]] | None = None,
    birth: str | None = None,
    interview: str | float | None = None,
    weights: str | None = None,
    psu: str | None = None,
    survey_strata: str | None = None,
    all_women: str | None = None,
    none: str | float | Collection[str | float] | None = None,
    unknown: str | float | Collection[str | float] | None = None,
    label: str | Sequence[str] | Mapping[Any, str] | None = None,
    dates: str | None = None,
    ending: str | Collection[str] | None = None,
    drop_invalid: bool = False,
    sheet: str | int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> EventData:
    """Read the histories in a survey, a register or another simulator's output.

    Columns with obvious names are found without options, and "none" in place of a name stops
    that. docs/event-files.md describes the layouts.

    Args:
        source: A file, or a DataFrame.
        where: The rows to keep: `{"sexo": 2}`, `"edad>=40"`, or a list of such conditions.
        time: The column with the age or date at exit.
        cause: The column with the event at exit.
        entry: The column with the age or date at entry, or one value for all.
        duration: The column with the time from entry to exit, in place of `time`.
        id: The column that identifies a person, or several that do so together.
        state: The column with the state in each episode.
        event: The columns that date each event, as in `{"union": "v509", "birth": "b3_*"}`.
            "YEAR,MONTH" is a date in two columns, and "TIME,STATUS" a time with a 0/1 column.
        birth: The column with the person's own date of birth.
        interview: The column with the age or date when last seen, or one value for all.
        weights: The column of weights.
        psu: The column with a survey's clusters.
        survey_strata: The column with a survey's strata.
        all_women: The column with an ever-married sample's all-women factors.
        none: The codes that mean no event.
        unknown: The codes that mean an unknown date or cause. Those people are left out.
        label: Names for the codes of causes, as in `{1: "first_birth"}`.
        dates: How dates are written ("dmy", "mdy"), or what numbers count ("cmc", "years",
            "months", "weeks", "days").
        ending: The events that end a history. By default, those named like death.
        drop_invalid: Leave out impossible histories, which are otherwise an error.
        sheet: A workbook's sheet, or a table in one of R's files.
        decimal: "point" or "comma".
        encoding: A text file's encoding.

    Returns:
        The histories. `.episodes` is a DataFrame, `.notes` says how it was read, and `.invalid`
        lists who was left out. Each of `.cautions` is also issued as a `CohortsimWarning`.

    Example:
        >>> women = pd.DataFrame({"first_birth": [23.5, None], "interview": [40.2, 31.7]})
        >>> read_events(women).episodes["exit"].tolist()
        [23.5, 40.2, 31.7]
    """
    data = read_histories(source, ReadingOptions.of(locals()))
    for caution in data.cautions:
        warn(Caution(caution))
    return data


def read_histories(
    source: Path | str | pd.DataFrame,
    options: ReadingOptions,
    *,
    moves: Moves | None = None,
    start_state: str | None = None,
) -> EventData:
    """Do the work of `read_events`, without its warnings, and in a scenario's terms if given."""
    path = None if isinstance(source, pd.DataFrame) else Path(source)
    with located(path or "The DataFrame"):
        if isinstance(source, pd.DataFrame):
            table = table_from_frame(source)
        else:
            table = read_table(
                Path(source),
                sheet=options.sheet,
                decimal=options.decimal,
                encoding=options.encoding,
            )
        if options.where:
            table = table.take(rows_where(table, options.where))
        notes = list(table.notes)
        roles = {r: n for r, n in options.roles.items() if r in Columns.__dataclass_fields__}
        last_seen = roles.get("interview")
        if last_seen and last_seen not in table.names and is_value(last_seen):
            table = replace(table, frame=table.frame.assign(**{_SAME_FOR_ALL: last_seen}))
            roles["interview"] = _SAME_FOR_ALL
        columns = find_columns(table, Columns(**roles, events=options.event), moves or (), notes)
        reading = _Reading(table, columns, list(options.none), options.label, options.dates, notes)
        rules = Rules(moves, start_state, options.ending)
        data = reading.by_column(rules) if columns.events else reading.by_row(rules)
        design = {r: options.roles.get(r, NOT_THERE) for r in ("psu", "survey_strata")}
        named: dict[str, Any] = {r: table.column(n) for r, n in design.items() if n != NOT_THERE}
        return replace(data, source=path, **named)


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
