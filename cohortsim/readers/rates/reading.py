"""Rate files of any layout, as one schedule of hazards by age.

The steps, each in its own module, are: find the file's tables (`blocks`) and stack them in long
form (`layouts`); choose one population (`selection`) and one column (`quantities`); settle what
the figures are (`kinds`); turn them into rates (`profiles`, `lexis`); close and smooth those
(`closing`, `graduation`); and hold the result against the file's own figures (`published`).
"""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from cohortsim.errors import CohortsimError, located
from cohortsim.language import Note
from cohortsim.readers.names import listed, option
from cohortsim.readers.rates import plausibility, published
from cohortsim.readers.rates.age_rows import AgeRows, in_order_of_age, readable_figures
from cohortsim.readers.rates.closing import closed_by_law, extrapolated
from cohortsim.readers.rates.exposures import with_exposures
from cohortsim.readers.rates.graduation import graduated
from cohortsim.readers.rates.kinds import settled
from cohortsim.readers.rates.layouts import LongTable, read_long_table
from cohortsim.readers.rates.lexis import (
    Calendar,
    choice_needed,
    diagonal,
    find_calendar,
    profiles_by_year,
)
from cohortsim.readers.rates.options import RateOptions
from cohortsim.readers.rates.profiles import (
    START_OF_CHILDBEARING,
    Profile,
    among_childless,
    interval_at,
    read_profile,
)
from cohortsim.readers.rates.quantities import Measure, choose_measure
from cohortsim.readers.rates.schedule import Counts, RateSchedule, caution, is_caution
from cohortsim.readers.rates.selection import choose_population
from cohortsim.readers.rates.vocabulary import Quantity
from cohortsim.readers.tables.table import Table
from cohortsim.support.arrays import Flags

# Ages by which a table has shown all that matters.
END_OF_CHILDBEARING = 50
END_OF_LIFE = 100


def read_rates(
    path: Path | str, *, complete: int | RateSchedule | None = None, **keys: Any
) -> RateSchedule:
    """Read the hazards that a file holds for one sex, place, and year or cohort.

    The `keys` are those of `RateOptions`. `complete` finishes an unfinished cohort from that
    year of the same file, or from another schedule.
    """
    return read_schedule(RateOptions(Path(path), **keys), complete)


def read_schedule(options: RateOptions, complete: int | RateSchedule | None) -> RateSchedule:
    """The same, from options that are already gathered."""
    options = normalised(options)
    with located(options.file):
        long = read_long_table(options)
        source = choose_source(long, long.options, list(long.table.notes), one_series=True)
        return read_from(long, source, complete)


def read_from(long: LongTable, source: Source, complete: int | RateSchedule | None) -> RateSchedule:
    """Read the one year or cohort that is wanted, with its notes and the files read."""
    options = source.options
    if complete is None:
        schedule = source.schedule()
    else:
        source.options = replace(options, extrapolate=False)
        schedule = _completed(source.schedule(), complete, long, source)
        if options.extrapolate:
            schedule = extrapolated(schedule, source.notes)
    notes = distinct_notes(source.notes, options.file)
    return replace(schedule, notes=notes, files=files_read(options, schedule.files))


def distinct_notes(notes: list[Note], file: Path) -> tuple[Note, ...]:
    return tuple({(note.key, repr(note.values)): _naming(note, file) for note in notes}.values())


def files_read(options: RateOptions, completing: tuple[Path, ...]) -> tuple[Path, ...]:
    files = [options.file, *completing]
    if isinstance(options.exposure, RateOptions):
        files.append(options.exposure.file)
    return tuple(files)


def normalised(options: RateOptions) -> RateOptions:
    """YAML makes numbers of choices such as `country: 218`, and the command line text of years."""
    names = ("column", "sex", "country", "event", "age")
    texts = {name: str(value) for name in names if (value := getattr(options, name)) is not None}
    options = replace(options, **texts)  # type: ignore[arg-type]
    if isinstance(options.year, str) and options.year.isdecimal():
        return replace(options, year=int(options.year))
    return options


def _naming(note: Note, file: Path) -> Note:
    """A caution is shown apart from the other notes on its file, so it names the file."""
    if is_caution(note):
        return Note(note.key, {"source": file.name, **note.values})
    return note


def choose_source(
    long: LongTable, options: RateOptions, notes: list[Note], *, one_series: bool = False
) -> Source:
    """Choose the rows and the column to read. With `one_series`, a year or cohort must be clear."""
    table = choose_population(long, options, notes)
    calendar = find_calendar(table, cohort=options.cohort, year=options.year)
    is_chosen = options.year is not None or options.cohort is not None
    if one_series and calendar and calendar.several and not is_chosen:
        raise choice_needed(calendar)
    table, exposure = with_exposures(table, long.age, options)
    measure = choose_measure(table, long.age, options, exposure, notes)
    return Source(
        table, long.age, options, measure, calendar and replace(calendar, table=table), notes
    )


@dataclass(eq=False)
class Source:
    """One population's figures, from which the wanted year or cohort is read."""

    table: Table
    age: str
    options: RateOptions
    measure: Measure
    calendar: Calendar | None
    notes: list[Note]

    def schedule(self) -> RateSchedule:
        """Read the wanted year or cohort, and add to `notes` what was done."""
        self.measure = settled(self.measure, self.rows, self.options, self.notes)
        return self.schedule_of(self._profile(), compare=not self._is_diagonal)

    def schedule_of(self, whole: Profile, *, compare: bool = False) -> RateSchedule:
        """Trim, convert, graduate and close the rates that were read.

        With `compare`, they are also held against the file's own figures.
        """
        profile = self._without_gaps(self._trimmed(whole))
        if self.measure.kind == "all_women":
            profile = among_childless(profile, self.measure, self.notes)
        if not np.isfinite(profile.rates).all():
            raise CohortsimError(f"column '{self.measure.column}' gives rates that are too large.")
        self._refuse_swapped(profile)
        if len(profile.rates) < len(whole.rates) and profile.edges[-1] < whole.edges[-1]:
            self.notes.append(Note("reading.ends_early", {"age": float(profile.edges[-1])}))
        edges = profile.edges
        if self.has_ages_reached:
            self.notes.append(Note("reading.age_reached"))
            edges = np.maximum(edges - 0.5, 0)
        column = profile.rows and profile.rows.find("basis")
        constant = RateSchedule(
            starts=edges[:-1],
            rates=profile.rates,
            end=float(edges[-1]),
            basis=tuple(profile.rows.texts(column).tolist()) if profile.rows and column else None,
            unfinished=self._is_unfinished(profile, whole),
            starts_unseen=whole.starts_unseen,
            subject=self.measure.subject,
            counts=self._counts(profile),
        )
        schedule = self._finished(constant, profile, self.options.graduate, self.notes)
        if compare:
            self._compare_with_file(schedule, constant, profile)
        return schedule

    @property
    def _is_diagonal(self) -> bool:
        """Whether a cohort is followed through the rates of calendar years."""
        by_year = self.calendar is not None and self.calendar.what == "year"
        return by_year and self.options.cohort is not None

    @cached_property
    def rows(self) -> AgeRows:
        """The wanted year or cohort. Of a diagonal, it is one year that the cohort lived."""
        table = self.table
        cohort = self.options.cohort
        if self.calendar and cohort is not None and self._is_diagonal:
            years = self.calendar.first[~table.is_blank(self.measure.column)]
            if len(years):
                nearest = years[np.abs(years - cohort - 25).argmin()]
            else:
                nearest = cohort
            table = self.calendar.rows(int(nearest))
        elif self.calendar and cohort is not None:
            table = self.calendar.rows(cohort)
        return in_order_of_age(table, self.age, self.measure, self.notes)

    def _profile(self) -> Profile:
        cohort = self.options.cohort
        if self.calendar is None or cohort is None or not self._is_diagonal:
            return read_profile(self.rows, self.measure, self.notes)
        reached = self.has_ages_reached
        if reached:
            key = "reading.diagonal_reached"
        else:
            key = "reading.diagonal"
        self.notes.append(Note(key, {"cohort": cohort}))

        said: list[Note] = []

        def read(year: Table) -> Profile:
            rows = in_order_of_age(year, self.age, self.measure, [])
            return read_profile(rows, self.measure, said)

        period = profiles_by_year(self.calendar, read)
        profile = diagonal(self.calendar, cohort, period, ages_reached=reached)
        if np.isnan(profile.rates).all():
            raise CohortsimError(
                f"holds {self.calendar}, which give no rate for the cohort of {cohort}."
            )
        # Each kind of note is given once, and not for every year.
        self.notes.extend({note.key: note for note in said}.values())
        return profile

    @property
    def has_ages_reached(self) -> bool:
        """Whether an age is the one reached during the year, and not the one completed."""
        definition = self.table.find("agedef")
        if definition and self.table.texts(definition).iloc[0].lower().startswith("reach"):
            return True
        return bool(re.search(r"\bARDY\b", f"{self.table.title} {self.age}", re.IGNORECASE))

    @property
    def of_deaths(self) -> bool:
        if self.measure.subject is None:
            return self.options.ends_history is not False
        return self.measure.subject == "deaths"

    def _trimmed(self, profile: Profile) -> Profile:
        """Without the ages at either end for which the source has nothing to tell."""
        known = np.flatnonzero(~np.isnan(profile.rates))
        if not len(known):
            raise CohortsimError(f"column '{self.measure.column}' has no figures for this choice.")
        first = int(known[0])
        stop = int(known[-1]) + 1
        excused = profile.unexposed.copy()
        if self.calendar or profile.rows is None:
            excused[stop:] = True
        else:
            excused[stop:] |= (profile.rows.texts(self.measure.column) == ".").to_numpy()[stop:]
        if not excused[stop:].all():
            stop = len(excused)
        if first and self.has_excuse(profile)[:first].all():
            self.notes.append(Note("reading.starts_late", {"age": float(profile.edges[first])}))
            return profile.part(first, stop)
        return profile.part(0, stop)

    def has_excuse(self, profile: Profile) -> Flags:
        """The early ages that may be blank: nobody was at risk, or childbearing had not begun."""
        from_database = self.calendar is not None or self.measure.subject == "births"
        young = profile.edges[1:] <= START_OF_CHILDBEARING
        return profile.unexposed | (young & (from_database and not self.of_deaths))

    def _without_gaps(self, profile: Profile) -> Profile:
        """A missing rate is never zero, except that nothing happens where nobody is at risk."""
        missing = np.isnan(profile.rates)
        starts = profile.edges[:-1]
        if (faulty := missing & ~profile.unexposed).any():
            problem = f"column '{self.measure.column}' has no figure at age {starts[faulty][0]:g}."
            if self.calendar and profile.rows is None:
                raise CohortsimError(
                    f"{problem} The file holds {self.calendar}: choose a cohort that lived all "
                    "its early ages in them."
                )
            advice = "A missing rate is not zero: fill it in"
            if self.calendar:
                advice += f", or choose another {self.calendar.what}."
            else:
                advice += "."
            (profile.rows or self.table).refuse(faulty, problem, advice)
        if missing.any():
            ages = listed((f"{age:g}" for age in starts[missing]), most=12)
            self.notes.append(Note("reading.nobody_at_risk", {"ages": ages}))
        return replace(profile, rates=np.where(missing, 0.0, profile.rates))

    def _refuse_swapped(self, profile: Profile) -> None:
        """Refuse death rates, known by name or by shape, for an event after which life goes on."""
        measure = self.measure
        if measure.stated or self.options.ends_history is not False:
            return
        starts = profile.edges[:-1]
        rates = profile.rates
        spans_life = starts[0] == 0 and starts[-1] >= 80 and (rates[starts < 10] > 0).all()
        rises = spans_life and rates[-1] > max(0.05, 10 * np.median(rates[starts < 50]))
        if measure.subject == "deaths" or rises:
            raise CohortsimError(
                f"column '{measure.column}' looks like mortality, but is given for an event that "
                "does not end the history. Check the file's name; if it is meant, give "
                f"{option('kind', measure.as_kind)}."
            )

    def _is_unfinished(self, profile: Profile, whole: Profile) -> bool:
        """Whether the rates stop because the cohort had lived no longer when the file was made."""
        calendar = self.calendar
        cohort = self.options.cohort
        end = profile.edges[-1]
        if calendar is None or (cohort is None and calendar.what != "cohort"):
            return False
        if end >= (END_OF_LIFE if self.of_deaths else END_OF_CHILDBEARING):
            return False
        early = bool(end < (80 if self.of_deaths else 45))
        if cohort is None or not calendar.several:
            return bool(early or end < whole.edges[-1])
        if calendar.what == "year":
            latest = float(calendar.last.max())
            oldest = whole.edges[-1]
        else:
            latest = calendar.latest_year(self.age, self.measure.column)
            oldest = max(whole.edges[-1], calendar.start_ages(self.age).max() + 1)
        # Figures that stop years before the file does stop for want of anyone at risk.
        return bool(end < oldest and (early or cohort + end >= latest - 1))

    def _counts(self, profile: Profile) -> Counts | None:
        if profile.rows is None or self.measure.exposure is None:
            return None
        exposure = np.nan_to_num(readable_figures(profile.rows, self.measure.exposure))
        return Counts(profile.edges, profile.rates * exposure, exposure)

    def _finished(
        self, constant: RateSchedule, profile: Profile, graduate: bool, notes: list[Note]
    ) -> RateSchedule:
        """The schedule graduated, if that is wanted, and with a law where it lacks an open rate."""
        schedule = constant
        if graduate:
            schedule = self._graduated(constant)
            notes.append(Note("reading.graduated"))
        if profile.lacks_open_rate:
            return closed_by_law(schedule, constant, notes)
        if self.options.extrapolate:
            return extrapolated(schedule, notes)
        return schedule

    def _graduated(self, schedule: RateSchedule) -> RateSchedule:
        """Keep the file's own probabilities and years lived, where it has them."""
        edges = schedule.edges
        if not self.of_deaths or plausibility.has_childbearing_ages(edges, schedule.rates):
            return graduated(schedule, mortality=False)
        central = self.measure.kind in ("rates", "counts")
        holds_on = central and schedule.reaches_old_age and not self.options.extrapolate
        if self._is_diagonal or edges[0] != self.rows.edges[0]:
            return graduated(schedule, central=central, last_holds_on=holds_on)
        closed = int(np.isfinite(edges[1:]).sum())
        rates = schedule.rates[:closed]
        if central:
            hazards = published.own_hazards(self.rows, rates)
        else:
            hazards = rates
        if hazards is None:
            ax = published.ax_beside_central_rates(self.rows, rates)
        else:
            ax = published.own_ax(self.rows, hazards, rates if central else None)
            schedule = replace(schedule, rates=np.append(hazards, schedule.rates[closed:]))
        ax = np.append(ax, np.full(len(schedule.rates) - closed, np.nan))
        central = hazards is None
        return graduated(schedule, ax=ax, central=central, last_holds_on=central and holds_on)

    def _compare_with_file(
        self, schedule: RateSchedule, constant: RateSchedule, profile: Profile
    ) -> None:
        """Show the file's own life expectancy, survivors or total beside ours."""
        rows = self.rows
        self.notes.extend(published.totals_compared(rows, self.measure))
        both = None
        if self.of_deaths:
            both = published.expectancy_beside(rows, schedule)
        if both is None:
            if self.measure.quantity is not Quantity.ALL_ORDERS and not self.has_ages_reached:
                self.notes.extend(published.survivors_compared(rows, schedule, self.measure))
            return
        theirs, ours = both
        values = {"age": float(schedule.starts[0]), "theirs": theirs, "ours": ours}
        if abs(ours - theirs) <= published.LARGEST_GAP_IN_YEARS:
            self.notes.append(Note("reading.published_expectancy", values))
            return
        if not self.options.graduate:
            smooth = published.expectancy_beside(rows, self._finished(constant, profile, True, []))
            if smooth and abs(smooth[1] - theirs) <= published.LARGEST_GAP_IN_YEARS:
                self.notes.append(caution("graduate", {**values, "smooth": smooth[1]}))
                return
        self.notes.append(caution("expectancy_differs", values))


def year_that_completes(long: LongTable, source: Source, year: int) -> RateSchedule:
    """The rates of one year of the same file, with only their cautions for notes."""
    if source.calendar is None or source.calendar.what != "year":
        raise CohortsimError(
            f"holds no calendar years, so the year {year} cannot complete it. Give "
            "`complete` a file of period rates, with its year."
        )
    said: list[Note] = []
    rest = choose_source(long, replace(source.options, cohort=None, year=year), said).schedule()
    return replace(rest, notes=tuple(filter(is_caution, said)))


def _completed(
    schedule: RateSchedule, complete: int | RateSchedule, long: LongTable, source: Source
) -> RateSchedule:
    """The schedule, carried on from its last age by a period's rates or another file's."""
    age = schedule.end
    if isinstance(complete, RateSchedule):
        rest = complete
        name = ", ".join(file.name for file in complete.files)
        note = Note("reading.completed_from_file", {"age": age, "file": name})
    else:
        rest = year_that_completes(long, source, complete)
        note = Note("reading.completed_from_year", {"age": age, "year": complete})
    if not schedule.unfinished and rest.end <= age:
        source.notes.append(Note("reading.already_complete"))
        return replace(schedule, files=rest.files)
    if not rest.starts[0] <= age < rest.end:
        raise CohortsimError(
            f"stops at age {age:g}, and the rates that should complete it run from "
            f"{rest.starts[0]:g} to {rest.end:g}. Choose rates that carry on from {age:g}."
        )
    source.notes.extend([note, *rest.notes])
    first = int(interval_at(rest.starts, np.array([age]))[0])
    return schedule.followed_by(
        np.append(age, rest.starts[first + 1 :]),
        rest.rates[first:],
        end=rest.end,
        unfinished=rest.unfinished,
        files=rest.files,
    )
