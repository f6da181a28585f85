"""Event files of any layout, as episodes.

A reading goes in steps, each with its module. The columns get their roles (`given_columns`,
`program_layouts`, `surveys`, `event_columns`), and the rows their people (`people`). Dates become
ages (`times`), and ages episodes (`column_layout` or `row_layout`). These are checked (`stays`) and
joined to the other columns (`episode_table`). The steps share one `Reading` (`context`).
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from cohortsim.errors import located, no_effect, warn
from cohortsim.language import Caution, Note, printable
from cohortsim.readers.events.column_layout import stays_from_columns
from cohortsim.readers.events.context import Reading, nobody_left_out
from cohortsim.readers.events.episode_table import (
    EpisodeTable,
    clusters_by_stratum,
    leave_out_weightless,
    mention_unused_design,
    passes_over_group_factors,
    read_design,
)
from cohortsim.readers.events.event_columns import find_columns, note_columns
from cohortsim.readers.events.event_names import AGE, among, is_named
from cohortsim.readers.events.given_columns import (
    check_numbered_columns,
    find_companions,
    take_given_columns,
)
from cohortsim.readers.events.moves import Rules
from cohortsim.readers.events.people import describe_people, identify_people
from cohortsim.readers.events.program_layouts import recognise_program
from cohortsim.readers.events.reading_options import ReadingOptions
from cohortsim.readers.events.row_layout import stays_from_rows
from cohortsim.readers.events.stays import Stays
from cohortsim.readers.events.surveys import (
    columns_worth_reading,
    dead_without_age,
    recognise_survey,
)
from cohortsim.readers.events.times import Ages
from cohortsim.readers.names import listed, plain
from cohortsim.readers.tables.data_frames import table_from_frame
from cohortsim.readers.tables.formats import decimal_mark, read_table
from cohortsim.readers.tables.where import Where, conditions_in, rows_where
from cohortsim.support.arrays import Floats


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
    invalid: pd.DataFrame = field(default_factory=nobody_left_out)
    """`id, row, reason` for each history that was left out. It is empty if none was."""
    source: Path | None = None
    """The file, or None for a DataFrame."""
    added: str | None = None
    """The column of `episodes` that is true for the women whom an all-women factor added."""
    has_group_factors: bool = False
    """Whether the file has all-women factors for groups, beside the country's that was used."""
    clusters_by_stratum: Mapping[Any, int] | None = None
    """How many clusters each stratum has in the whole file, if some rows were left out."""
    names_first_birth: bool = False
    """Whether `first_birth` is also a name for the first `birth`, as in a DHS."""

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
        origin = ""
        if self.source:
            origin = f" from {self.source.name}"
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
    range: str | None = None,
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
        range: The block that holds the table: cells, as in "B3:H900", or rows, as in "3:900".
        decimal: "point" or "comma".
        encoding: A text file's encoding.

    Returns:
        The histories. `.episodes` is a DataFrame, `.notes` says how it was read, and `.invalid`
        lists who was left out. Each of `.cautions` is also issued as a `CohortsimWarning`.

    Examples:
        >>> women = pd.DataFrame({"first_birth": [23.5, None], "interview": [40.2, 31.7]})
        >>> read_events(women).episodes["exit"].tolist()
        [23.5, 40.2, 31.7]
    """
    data = read_histories(source, ReadingOptions.of(locals()))
    for caution in data.cautions:
        warn(Caution(caution))
    return data


def read_histories(
    source: Path | str | pd.DataFrame, options: ReadingOptions, scenario: Rules | None = None
) -> EventData:
    """Do the work of `read_events` without its warnings, and in a scenario's terms if given."""
    path = None
    if not isinstance(source, pd.DataFrame):
        path = Path(source)
    rules = replace(scenario or Rules(), ending=options.ending)
    with located(path or "The DataFrame"):
        reading = _start_reading(source, options, rules)
        _find_layout(reading)
        identify_people(reading)
        note_columns(reading)
        design = read_design(reading)
        if (undated := dead_without_age(reading)).any():
            reading.require(str(reading.in_completed_months), undated)
        last_seen: Floats | None
        if reading.columns.events:
            stays, ages, last_seen = stays_from_columns(reading)
        else:
            stays, ages, last_seen = stays_from_rows(reading)
        _refuse_idle_options(reading)
        describe_people(reading)
        mention_unused_design(reading)
        table = EpisodeTable.of(stays, ages, last_seen, design)
        return _event_data(table, table.frame(design.get("all_women")), ages, path)


def _start_reading(
    source: Path | str | pd.DataFrame, options: ReadingOptions, rules: Rules
) -> Reading:
    """Load the table, and keep the rows that `where` chooses."""
    notes: list[Note] = []
    if isinstance(source, pd.DataFrame):
        for name in ("sheet", "range", "encoding"):
            if getattr(options, name) is not None:
                raise no_effect(name, "when the source is not a file")
        table = replace(table_from_frame(source), decimal=decimal_mark(options.decimal))
    else:
        table = read_table(
            Path(source),
            sheet=options.sheet,
            cell_range=options.range,
            decimal=options.decimal,
            encoding=options.encoding,
            choose=partial(columns_worth_reading, options, notes),
        )
    notes += table.notes
    whole = None
    if conditions := conditions_in(options.where):
        whole = table
        chosen = rows_where(table, options.where)
        values = {"where": listed(conditions), "count": int(chosen.sum()), "rows": len(table)}
        notes.append(Note("events.where", values))
        table = table.take(chosen)
    return Reading(table, options, rules, notes=notes, date_form=options.dates, whole_table=whole)


def _find_layout(reading: Reading) -> None:
    """Settle each column's role: as the user says, as a known layout has it, or by its name."""
    take_given_columns(reading)
    recognise_program(reading)
    if reading.layout is None:
        recognise_survey(reading)
    find_columns(reading)
    find_companions(reading)
    if reading.options.event:
        check_numbered_columns(reading)
    leave_out_weightless(reading)


def _refuse_idle_options(reading: Reading) -> None:
    options = reading.options
    # These say that no code but the usual ones means no event, which answers some questions.
    codes = [code for code in options.none if code.lower() not in ("", "na", "0")]
    if codes and "none" not in reading.used_options:
        raise no_effect("none", f"when no column of events or causes holds {listed(codes)}")
    if options.unknown and "unknown" not in reading.used_options:
        raise no_effect("unknown", f"when no column that is read holds {listed(options.unknown)}")
    if options.dates and "dates" not in reading.used_options:
        raise no_effect(
            "dates", f"when no column that is read holds dates of the form '{options.dates}'"
        )


def _event_data(
    table: EpisodeTable, episodes: pd.DataFrame, ages: Ages, path: Path | None
) -> EventData:
    stays = table.stays
    reading = stays.reading
    if instant := int(((stays.entry == stays.exit) & stays.event.notna()).sum()):
        reading.notes.append(Note("events.instant", {"count": instant}))
    invalid = reading.left_out()
    for reason, count in invalid["reason"].value_counts().items():
        reading.cautions.append(Note(f"left_out.{reason}", {"count": int(count)}))
    at_risk = _at_risk(stays)
    events = at_risk or stays.event.categories
    return EventData(
        episodes,
        at_risk,
        ending=tuple(event for event in events if reading.rules.ends(event)),
        resolution=ages.resolution,
        notes=_without_repeats(reading.notes),
        in_ages=_are_ages(reading, ages),
        has_states=bool(reading.columns.state),
        recordable=_recordable(reading),
        people=reading.people,
        cautions=_without_repeats(reading.cautions),
        invalid=invalid,
        source=path,
        has_group_factors=passes_over_group_factors(reading),
        clusters_by_stratum=clusters_by_stratum(reading),
        names_first_birth=reading.names_first_birth,
        **table.names,
    )


def _without_repeats(notes: list[Note]) -> tuple[Note, ...]:
    """Say once what holds for each of twenty numbered columns."""
    kept: dict[tuple[str, str], Note] = {}
    for note in notes:
        values = dict(note.values)
        if note.key == "events.labelled_none":
            del values["column"]
        elif note.key == "events.numbered_unread":
            values = {"pattern": values["pattern"]}
        kept.setdefault((note.key, str(values)), note)
    return tuple(kept.values())


def _at_risk(stays: Stays) -> dict[str, tuple[str, ...]] | None:
    """Where each event can happen, if the layout or the scenario tells."""
    assert stays.state is not None
    reading = stays.reading
    states = list(stays.state.categories)
    if reading.transitions is not None and reading.rules.moves is None:
        origins: dict[str, dict[str, None]] = {event: {} for event in stays.event.categories}
        for origin, to in reading.transitions:
            event = reading.options.label.get(to, to)
            if event in origins and origin in states:
                origins[event][origin] = None
        return {event: tuple(own) for event, own in origins.items()}
    if reading.columns.state or (reading.rules.moves is None and not reading.columns.events):
        return None
    return reading.rules.at_risk(states)


def _are_ages(reading: Reading, ages: Ages) -> bool:
    """Whether the times are known for ages: by a birth, by name, or as cohortsim's own."""
    columns = reading.columns
    if reading.in_ages or (ages.origin is not None and ages.origin == columns.birth):
        return True
    times = [columns.entry if columns.duration else columns.time, *columns.dating]
    times.append(columns.interview)
    is_own = (columns.state, columns.time) == ("state", "exit")
    return is_own or any(is_named(name, AGE) for name in times)


def _recordable(reading: Reading) -> tuple[str, ...]:
    """A yes-or-no column tells of its own event only."""
    columns, events = reading.columns, reading.rules.events
    if columns.cause and not columns.events and (own := among(columns.cause, events)):
        return (own,)
    return events
