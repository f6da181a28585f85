"""Rate files of any layout, as one schedule of hazards by age."""

from __future__ import annotations

import re
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from cohortsim.errors import CohortsimError, located
from cohortsim.language import Note
from cohortsim.readers.names import listed, option
from cohortsim.readers.rates import selection
from cohortsim.readers.rates.lexis import Calendar, choice_needed, diagonal, find_calendar
from cohortsim.readers.rates.profiles import (
    HIGHEST_LIKELY_RATE,
    START_OF_CHILDBEARING,
    Profile,
    among_childless,
    interval_at,
    read_profile,
)
from cohortsim.readers.rates.quantities import Measure, choose_measure, mortality_as_fertility
from cohortsim.readers.rates.schedule import RateSchedule
from cohortsim.readers.tables.formats import read_table
from cohortsim.readers.tables.headers import ROW_NAMES
from cohortsim.readers.tables.table import Table
from cohortsim.support.arrays import Flags

# Ages by which a table has shown all that matters.
_END_OF_CHILDBEARING = 50
_END_OF_LIFE = 100


def read_rates(
    path: Path | str,
    *,
    column: str | None = None,
    cohort: int | None = None,
    year: int | None = None,
    sex: str | None = None,
    country: str | None = None,
    kind: str | None = None,
    event: str | None = None,
    sheet: str | int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    complete: int | RateSchedule | None = None,
    ends_history: bool | None = None,
) -> RateSchedule:
    """The hazards that a file holds for one sex, country, and year or cohort.

    `ends_history` says what they are for: True for death, False for births and other moves
    between states. `complete` finishes an unfinished cohort from that year of the same file, or
    from another schedule. docs/rate-files.md describes the rest.
    """
    path = Path(path)
    with located(path):
        table = read_table(path, sheet=sheet, decimal=decimal, encoding=encoding)
        notes = list(table.notes)
        if column is not None and (in_wide_table := selection.year_of_column(table, str(column))):
            column, year = None, in_wide_table
        table = selection.in_long_form(table)
        table = selection.choose_country(table, _text(country), file_name=path.stem)
        table = selection.choose_variant(table, notes)
        table = selection.choose_sex(table, _text(sex), notes)
        table = selection.choose_event(table, _text(event), ends_history, notes)
        age = _age_column(table, notes)
        measure = choose_measure(
            table,
            age,
            column=_text(column),
            kind=kind,
            sex=_text(sex),
            ends_history=ends_history,
            notes=notes,
        )
        calendar = find_calendar(table, cohort=cohort, year=year)
        source = _Source(table, age, measure, calendar, ends_history, notes)
        schedule = source.schedule(cohort=cohort, year=year)
        if complete is not None:
            schedule = source.completed(schedule, complete)
    unique = {(note.key, repr(note.values)): note for note in notes}
    return replace(schedule, notes=tuple(unique.values()), files=(path, *schedule.files))


def _text(choice: object) -> str | None:
    """YAML makes numbers of choices such as `country: 218`."""
    return None if choice is None else str(choice)


def _age_column(table: Table, notes: list[Note]) -> str:
    if age := table.find(*selection.AGE):
        return age
    if table.names in (["V1", "V2"], [ROW_NAMES, *table.names[1:2]]):
        notes.append(Note("reading.first_column"))
        return table.names[0]
    raise CohortsimError(
        f"has no column of ages. Name it `age` or `edad`; the columns are: {listed(table.names)}."
    )


@dataclass(frozen=True)
class _Source:
    """One population's figures, from which a year or a cohort can be read."""

    table: Table
    age: str
    measure: Measure
    calendar: Calendar | None
    ends_history: bool | None
    notes: list[Note] = field(default_factory=list)

    def schedule(self, *, cohort: int | None = None, year: int | None = None) -> RateSchedule:
        whole = self._profile(cohort if year is None else year, along=cohort is not None)
        profile = self._without_gaps(self._trimmed(whole))
        if self.measure.kind == "all_women":
            profile = among_childless(profile, self.measure, self.notes)
        if not np.isfinite(profile.rates).all():
            raise CohortsimError(f"column '{self.measure.column}' gives rates that are too large.")
        if not self.measure.stated:
            self._refuse_swapped(profile)
        self._refuse_per_1000(profile)
        of_cohort = cohort is not None or (self.calendar and self.calendar.what == "cohort")
        unfinished = bool(of_cohort) and self._is_unfinished(profile, whole, cohort)
        if len(profile.rates) < len(whole.rates) and profile.edges[-1] < whole.edges[-1]:
            self.notes.append(Note("reading.ends_early", {"age": float(profile.edges[-1])}))
        column = profile.rows and profile.rows.find("basis")
        basis = tuple(profile.rows.texts(column)) if profile.rows and column else None
        edges = profile.edges
        if self._has_ages_reached:
            self.notes.append(Note("reading.age_reached"))
            edges = np.maximum(edges - 0.5, 0)
        return RateSchedule(edges[:-1], profile.rates, float(edges[-1]), basis, unfinished)

    def _profile(self, wanted: int | None, *, along: bool) -> Profile:
        calendar = self.calendar
        if calendar is None or wanted is None:
            if calendar and calendar.several:
                raise choice_needed(calendar)
            return self._read(self.table)
        if along and calendar.what == "year":
            reached = self._has_ages_reached
            key = "reading.diagonal_reached" if reached else "reading.diagonal"
            self.notes.append(Note(key, {"cohort": wanted}))
            return diagonal(calendar, wanted, self._read, ages_reached=reached)
        return self._read(calendar.rows(wanted))

    def _read(self, rows: Table) -> Profile:
        return read_profile(rows, self.age, self.measure, self.notes)

    @property
    def _has_ages_reached(self) -> bool:
        """Whether an age is the one reached during the year, and not the one completed."""
        return bool(re.search(r"\bARDY\b", f"{self.table.title} {self.age}", re.IGNORECASE))

    @property
    def _of_deaths(self) -> bool:
        if self.measure.subject is None:
            return self.ends_history is not False
        return self.measure.subject == "deaths"

    def _trimmed(self, profile: Profile) -> Profile:
        """Without the ages at either end for which the source has nothing to tell."""
        known = np.flatnonzero(~np.isnan(profile.rates))
        if not len(known):
            raise CohortsimError(f"column '{self.measure.column}' has no figures for this choice.")
        first, stop = int(known[0]), int(known[-1]) + 1
        excused = profile.unexposed.copy()
        if self.calendar or profile.rows is None:
            excused[stop:] = True
        else:
            excused[stop:] |= (profile.rows.texts(self.measure.column) == ".").to_numpy()[stop:]
        if not excused[stop:].all():
            stop = len(excused)
        if first and (profile.unexposed[:first] | self._too_young(profile)[:first]).all():
            self.notes.append(Note("reading.starts_late", {"age": float(profile.edges[first])}))
            return profile.part(first, stop)
        return profile.part(0, stop)

    def _too_young(self, profile: Profile) -> Flags:
        """The ages before childbearing, which databases of fertility may leave blank."""
        from_database = self.calendar is not None or self.measure.subject == "births"
        young = profile.edges[1:] <= START_OF_CHILDBEARING
        return young & (from_database and not self._of_deaths)

    def _without_gaps(self, profile: Profile) -> Profile:
        """A missing rate is never zero, except that nothing happens where nobody is at risk."""
        missing, starts = np.isnan(profile.rates), profile.edges[:-1]
        if (faulty := missing & ~profile.unexposed).any():
            problem = f"column '{self.measure.column}' has no figure at age {starts[faulty][0]:g}."
            if self.calendar and profile.rows is None:
                raise CohortsimError(
                    f"{problem} The file holds {self.calendar}: choose a cohort that lived all "
                    "its early ages in them."
                )
            advice = "A missing rate is not zero: fill it in"
            advice += f", or choose another {self.calendar.what}." if self.calendar else "."
            (profile.rows or self.table).refuse(faulty, problem, advice)
        if missing.any():
            ages = listed((f"{age:g}" for age in starts[missing]), most=12)
            self.notes.append(Note("reading.nobody_at_risk", {"ages": ages}))
        return replace(profile, rates=np.where(missing, 0.0, profile.rates))

    def _refuse_swapped(self, profile: Profile) -> None:
        starts, rates, measure = profile.edges[:-1], profile.rates, self.measure
        from_birth_to_old_age = (
            starts[0] == 0 and starts[-1] >= 80 and (rates[starts < 10] > 0).all()
        )
        rising = rates[-1] > max(0.05, 10 * np.median(rates[starts < 50] if starts[0] < 50 else 0))
        if self.ends_history is False and from_birth_to_old_age and rising:
            raise mortality_as_fertility(measure)

    def _refuse_per_1000(self, profile: Profile) -> None:
        """`kind: rates` vouches for high rates, but not for births, which are never so high."""
        starts, rates, measure = profile.edges[:-1], profile.rates, self.measure
        if measure.stated and measure.subject != "births":
            return
        estimated = self.table.find("exposure") is not None
        if measure.kind != "rates" or measure.order > 1 or measure.per > 1 or estimated:
            return
        if (high := (rates > HIGHEST_LIKELY_RATE) & (starts < 85)).any():
            remedy = (
                f"{option('kind', 'per_1000')}; if they are per woman, {option('kind', 'rates')}"
            )
            raise CohortsimError(
                f"column '{measure.column}' has a rate of {rates[high][0]:g} at age "
                f"{starts[high][0]:g}, so these look like rates per 1,000. If they are, give "
                f"{option('kind', 'rates,per_1000') if measure.stated else remedy}."
            )

    def _is_unfinished(self, profile: Profile, whole: Profile, cohort: int | None) -> bool:
        end = profile.edges[-1]
        if end >= (_END_OF_LIFE if self._of_deaths else _END_OF_CHILDBEARING):
            return False
        early = bool(end < (80 if self._of_deaths else 45))
        calendar = self.calendar
        if calendar is None or cohort is None or not calendar.several:
            return bool(early or end < whole.edges[-1])
        if calendar.what == "year":
            latest, oldest = float(calendar.last.max()), whole.edges[-1]
        else:
            latest = calendar.latest_year(self.age, self.measure.column)
            oldest = max(whole.edges[-1], calendar.start_ages(self.age).max() + 1)
        # Figures that stop years before the file does stop for want of anyone at risk.
        return bool(end < oldest and (early or cohort + end >= latest - 1))

    def completed(self, schedule: RateSchedule, complete: int | RateSchedule) -> RateSchedule:
        """The schedule, carried on from its last age by a period's rates or another file's."""
        age = schedule.end
        if isinstance(complete, RateSchedule):
            rest, name = complete, ", ".join(file.name for file in complete.files)
            note = Note("reading.completed_from_file", {"age": age, "file": name})
        elif self.calendar is None or self.calendar.what != "year":
            raise CohortsimError(
                f"holds no calendar years, so the year {complete} cannot complete it. Give "
                "`complete` a file of period rates, with its year."
            )
        else:
            rest = replace(self, notes=[]).schedule(year=complete)
            note = Note("reading.completed_from_year", {"age": age, "year": complete})
        if not schedule.unfinished and rest.end <= age:
            self.notes.append(Note("reading.already_complete"))
            return replace(schedule, files=rest.files)
        if not rest.starts[0] <= age < rest.end:
            raise CohortsimError(
                f"stops at age {age:g}, and the rates that should complete it run from "
                f"{rest.starts[0]:g} to {rest.end:g}. Choose rates that carry on from {age:g}."
            )
        self.notes.extend([note, *rest.notes])
        first = int(interval_at(rest.starts, np.array([age]))[0])
        added = len(rest.rates) - first
        return RateSchedule(
            np.concatenate([schedule.starts, [age], rest.starts[first + 1 :]]),
            np.append(schedule.rates, rest.rates[first:]),
            rest.end,
            (schedule.basis or ("observed",) * len(schedule.rates)) + ("assumed",) * added,
            rest.unfinished,
            files=rest.files,
        )
