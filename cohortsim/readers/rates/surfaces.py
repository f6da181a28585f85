"""A rate file by age and year, or by age and cohort, read whole for women who cross its years."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cohortsim.errors import CohortsimError, located
from cohortsim.language import Note
from cohortsim.readers.rates import plausibility
from cohortsim.readers.rates.age_rows import AgeRows, figures_in, in_order_of_age
from cohortsim.readers.rates.closing import extrapolated, last_positive
from cohortsim.readers.rates.kinds import settled
from cohortsim.readers.rates.layouts import LongTable, read_long_table
from cohortsim.readers.rates.lexis import Calendar, diagonal, profiles_by_year
from cohortsim.readers.rates.options import RateOptions
from cohortsim.readers.rates.profiles import Profile, read_profile
from cohortsim.readers.rates.rate_surface import (
    LATE_CHILDBEARING,
    LONGEST_LIFE,
    RateSurface,
    completed,
    rates_at,
)
from cohortsim.readers.rates.reading import (
    END_OF_CHILDBEARING,
    END_OF_LIFE,
    Source,
    choose_source,
    distinct_notes,
    files_read,
    normalised,
    read_from,
    year_that_completes,
)
from cohortsim.readers.rates.regions import LexisRegion
from cohortsim.readers.rates.schedule import OLD_AGE, RateSchedule, is_caution
from cohortsim.readers.tables.table import Table
from cohortsim.support.arrays import Flags, Floats

_EARLY_CHILDBEARING = 30
_NO_BIRTHS_FROM = 60
_SPARSE_FROM = 95
"""From this age, a year may have nobody alive at one age, and somebody at the next."""
# The notes on one year that need other words, or none, to be true of all the years.
_SAID_OF_ALL_YEARS = {
    "reading.all_women": "surface.all_women",
    "reading.nobody_at_risk": "surface.nobody_at_risk",
    "reading.published_expectancy": "surface.published_expectancy",
    "closing.extrapolated": "surface.extrapolated",
}
_ONLY_OF_ONE_YEAR = {
    *("reading.starts_late", "reading.ends_early", "reading.open_group", "reading.total_row"),
    *("reading.published_survivors", "reading.published_total", "reading.unknown_ages"),
}


class _Row(NamedTuple):
    """The rates of the years, or of the cohorts, from `first` to `last`."""

    first: int
    last: int
    schedule: RateSchedule | None
    """None if the file has no figures for them."""


@dataclass(frozen=True)
class Needs:
    """What decides which of a file's years or cohorts are read."""

    region: LexisRegion
    shift: float = 0.0
    """The rates are to be moved this many years later in life."""
    holds_nearest: bool = False
    """The nearest cohorts are to lend their rates to those that lack some."""
    goes_beyond: bool = False
    """The hazard is to go on past the last age."""


def read_surface(
    options: RateOptions, complete: int | RateSchedule | None, needs: Needs
) -> RateSchedule | RateSurface:
    """Read the years or cohorts that are needed, or the one schedule of a file that has no more."""
    options = normalised(options)
    with located(options.file):
        long = read_long_table(options)
        source = choose_source(long, long.options, list(long.table.notes))
        calendar = source.calendar
        if calendar is None or not calendar.several:
            return read_from(long, source, complete)
        reader = _SurfaceReader(source, calendar, needs)
        surface = reader.surface()
        files: tuple[Path, ...] = ()
        if complete is not None:
            rest = _completion(long, source, complete)
            surface = completed(surface, rest, reader.last_row, of_deaths=source.of_deaths)
            files = rest.files
    notes = distinct_notes(source.notes, options.file)
    return replace(surface, notes=notes, files=files_read(options, files))


def _completion(long: LongTable, source: Source, complete: int | RateSchedule) -> RateSchedule:
    """The rates that finish a surface. The source's notes gain where they are from."""
    if isinstance(complete, RateSchedule):
        rest = complete
        names = ", ".join(file.name for file in complete.files)
        source.notes.append(Note("surface.completed_from_file", {"file": names}))
        if source.options.extrapolate:
            rest = extrapolated(rest, [])
    else:
        rest = year_that_completes(long, source, complete)
        source.notes.append(Note("surface.completed_from_year", {"year": complete}))
    source.notes.extend(rest.notes)
    return rest


@dataclass(eq=False)
class _SurfaceReader:
    """Reads each year or cohort as it would be read alone, and puts them on one grid of ages."""

    source: Source
    calendar: Calendar
    needs: Needs

    def surface(self) -> RateSurface:
        """Read the rows that are needed, and add to the source's notes what was done."""
        source = self.source
        sample = self._read_sample()
        by_cohort = self.calendar.what == "cohort"
        if not by_cohort and source.measure.kind == "all_women":
            # Who is still childless depends on a cohort's own past, and not on one year's rates.
            rows = list(self._diagonals())
            by_cohort = True
        else:
            rows = list(self._rows(list(self._spans(sample))))
        if not by_cohort:
            key = "surface.by_year"
        elif rows[0].first == rows[-1].last:
            key = "surface.one_cohort"
        else:
            key = "surface.by_cohort"
        source.notes.insert(0, Note(key, {"first": rows[0].first, "last": rows[-1].last}))
        return self._on_one_grid(rows, sample, by_cohort)

    @property
    def last_row(self) -> int:
        """The last year, or the last cohort, for which the file has a figure."""
        return int(self.calendar.last[self._has_figure].max())

    @cached_property
    def _has_figure(self) -> Flags:
        return ~self.source.table.is_blank(self.source.measure.column)

    @cached_property
    def _figure_ages(self) -> Floats:
        """The age of each figure in the file."""
        return self.calendar.start_ages(self.source.age)[self._has_figure]

    @cached_property
    def _latest_year(self) -> float:
        """The last calendar year with a figure, in a file of cohorts."""
        return self.calendar.latest_year(self.source.age, self.source.measure.column)

    def _read_sample(self) -> Floats:
        """Settle what the figures are on one full year or cohort, and give its edges of age.

        Its notes stand for all, and it is the one that is held against the file's own figures.
        """
        source = self.source
        firsts, counts = np.unique(self.calendar.first[self._has_figure], return_counts=True)
        if not len(firsts):
            raise CohortsimError(
                f"column '{source.measure.column}' has no figures for this choice."
            )
        full = firsts[counts >= 0.9 * counts.max()]
        wanted = self.needs.region.births[0]
        if self.calendar.what == "year":
            wanted = self.needs.region.first_date
        first = int(full[np.abs(full - wanted).argmin()])
        own = self.calendar.first == first
        own &= self.calendar.last == self.calendar.last[own].min()
        said: list[Note] = []
        with located(f"{self.calendar.what} {first}"):
            sample = replace(source, table=source.table.take(own), notes=said)
            source.measure = settled(source.measure, sample.rows, source.options, said)
            sample.measure = source.measure
            whole = read_profile(sample.rows, source.measure, said)
            if source.measure.kind != "all_women" or self.calendar.what == "cohort":
                sample.schedule_of(self._without_leading_gap(self._mended(whole)), compare=True)
        for note in said:
            if note.key in _SAID_OF_ALL_YEARS:
                source.notes.append(
                    Note(_SAID_OF_ALL_YEARS[note.key], {**note.values, "year": first})
                )
            elif not (is_caution(note) or note.key in _ONLY_OF_ONE_YEAR):
                source.notes.append(note)
        self._keep_cautions(said, first)
        return whole.edges

    def _spans(self, sample: Floats) -> Iterator[tuple[int, int, Flags]]:
        """The runs of needed years that share their rates, each with its rows of the file.

        Of periods that overlap, a year takes the one whose middle is nearest.
        """
        calendar = self.calendar
        first, last = self._years_needed(sample)
        spans = np.unique(np.column_stack([calendar.first, calendar.last]), axis=0)
        years = np.arange(first, last + 1)[:, None]
        holds = (spans[:, 0] <= years) & (years <= spans[:, 1])
        distance = np.abs(spans.mean(axis=1) - years) + np.diff(spans)[:, 0] / 1000
        chosen = np.where(holds, distance, np.inf).argmin(axis=1)
        chosen[~holds.any(axis=1)] = -1
        for span, run in groupby(range(first, last + 1), lambda year: chosen[year - first]):
            if span >= 0:
                own = list(run)
                rows = (calendar.first == spans[span, 0]) & (calendar.last == spans[span, 1])
                yield own[0], own[-1], rows

    def _years_needed(self, sample: Floats) -> tuple[int, int]:
        """The first and the last, each moved outward to a year for which the file has figures."""
        if self.calendar.what == "cohort":
            first, last = self.needs.region.births
            if self.needs.holds_nearest:
                first = min(first, self._latest_year - LONGEST_LIFE)
        else:
            oldest = float(LONGEST_LIFE)
            if not (self.source.of_deaths or self.needs.goes_beyond or sample[-1] >= OLD_AGE):
                # The rates end with childbearing, so later years cannot matter.
                oldest = self._figure_ages.max() + sample[-1] - sample[-2]
            region = self.needs.region.before_shift(self.needs.shift, by_cohort=False)
            region = region.within_ages(min(sample[0], self._figure_ages.min()) - 0.5, oldest)
            first = region.first_date
            last = max(first, math.ceil(region.last_date) - 1)
        starts = self.calendar.first[self._has_figure]
        ends = self.calendar.last[self._has_figure]
        first = math.floor(first)
        last = math.floor(last)
        before = np.minimum(ends[starts <= first], first)
        after = np.maximum(starts[ends >= last], last)
        lowest = min(before.max(initial=starts.min()), ends.max())
        return int(lowest), int(max(after.min(initial=ends.max()), lowest))

    def _rows(self, spans: list[tuple[int, int, Flags]]) -> Iterator[_Row]:
        """Read the figures of all the spans at once, which is quicker, and then each span."""
        source = self.source
        is_needed = np.any([rows for *_, rows in spans], axis=0)
        table = source.table.take(is_needed)
        columns = [source.measure.column]
        if source.measure.kind == "counts" and source.measure.exposure:
            columns.append(source.measure.exposure)
        figures = {column: figures_in(table, column, []) for column in columns}
        table = replace(table, frame=table.frame.assign(**figures))
        for first, last, rows in spans:
            if self._has_figure[rows].any():
                yield self._row(first, last, table.take(rows[is_needed]))
            else:
                yield _Row(first, last, None)

    def _row(self, first: int, last: int, table: Table) -> _Row:
        """Read the rows of one year or cohort."""
        said: list[Note] = []
        with located(f"{self.calendar.what} {first}"):
            own = replace(self.source, table=table, notes=said)
            whole = self._without_leading_gap(self._profile(own.rows, said))
            if np.isnan(whole.rates).all():
                return _Row(first, last, None)
            is_cohort = self.calendar.what == "cohort"
            is_unfinished = is_cohort and self._stops_with_file(first, whole, self._latest_year)
            if is_unfinished:
                own.options = replace(own.options, extrapolate=False)
            schedule = own.schedule_of(whole)
        self._keep_cautions(said, first)
        return _Row(first, last, replace(schedule, unfinished=is_unfinished))

    def _profile(self, rows: AgeRows, said: list[Note]) -> Profile:
        measure = self.source.measure
        profile = read_profile(rows, measure, said)
        if plausibility.is_too_high(profile.edges, profile.rates):
            # This refuses a year that is on another scale than the sample.
            settled(measure, rows, self.source.options, [])
        return self._mended(profile)

    def _mended(self, profile: Profile) -> Profile:
        """Give the previous rate to a very old age at which nobody was alive in that year."""
        known = ~np.isnan(profile.rates)
        has_later = np.logical_or.accumulate(known[::-1])[::-1]
        gaps = np.flatnonzero(~known & has_later & (profile.edges[:-1] >= _SPARSE_FROM))
        if not (len(gaps) and self.source.of_deaths):
            return profile
        rates = profile.rates.copy()
        for gap in gaps:
            rates[gap] = last_positive(rates[:gap]) or np.nan
        self.source.notes.append(Note("surface.old_ages"))
        return replace(profile, rates=rates)

    def _without_leading_gap(self, profile: Profile) -> Profile:
        """A cohort born before the file's first year has no rates at the ages that it had lived."""
        if self.calendar.what == "year":
            return profile
        return self._from_first_rate(profile)

    def _from_first_rate(self, profile: Profile) -> Profile:
        """Drop a cohort's first ages, if the file does not reach back to them."""
        first = int((~np.isnan(profile.rates)).argmax())
        if self.source.has_excuse(profile)[:first].all():
            return profile
        if self.source.measure.kind == "all_women":
            # Without her earlier births, nothing tells who was still childless.
            return replace(profile, rates=np.full(len(profile.rates), np.nan))
        return replace(profile.part(first, len(profile.rates)), starts_unseen=True)

    def _stops_with_file(self, cohort: int, profile: Profile, latest_year: float) -> bool:
        """Whether a cohort's rates stop short, at the age that it had in the file's last year."""
        end = profile.edges[1:][~np.isnan(profile.rates)][-1]
        is_short = end < min(self._finished_at, self._figure_ages.max() + 1)
        # The oldest cohort is short of no other, so its age must tell.
        is_early = end < (OLD_AGE if self.source.of_deaths else LATE_CHILDBEARING)
        return bool((is_short or is_early) and cohort + end >= latest_year - 1)

    @property
    def _finished_at(self) -> int:
        """The age by which a cohort has shown all that matters."""
        if self.source.of_deaths or self._figure_ages.max() >= _NO_BIRTHS_FROM:
            return END_OF_LIFE
        return END_OF_CHILDBEARING

    def _diagonals(self) -> Iterator[_Row]:
        """Follow each cohort through the years, and only then convert its figures."""
        source = self.source

        def read(year: Table) -> Profile:
            return self._profile(in_order_of_age(year, source.age, source.measure, []), [])

        period = profiles_by_year(self.calendar, read)
        latest = self.last_row
        earliest = self.calendar.first.min() - _NO_BIRTHS_FROM
        first, last = map(int, np.clip(self.needs.region.births, earliest, latest))
        if self.needs.holds_nearest:
            first = min(first, latest - _NO_BIRTHS_FROM)
        source.notes.append(Note("surface.all_women", {"column": source.measure.column}))
        for cohort in range(first, last + 1):
            whole = diagonal(self.calendar, cohort, period, ages_reached=source.has_ages_reached)
            whole = self._from_first_rate(whole)
            if np.isnan(whole.rates).all():
                yield _Row(cohort, cohort, None)
                continue
            with located(f"cohort {cohort}"):
                own = replace(source, options=replace(source.options, cohort=cohort), notes=[])
                schedule = own.schedule_of(whole)
            is_unfinished = self._stops_with_file(cohort, whole, latest)
            yield _Row(cohort, cohort, replace(schedule, unfinished=is_unfinished))

    def _keep_cautions(self, said: list[Note], year: int) -> None:
        """Keep the first caution of each kind, with the year that drew it."""
        notes = self.source.notes
        for note in filter(is_caution, said):
            if all(note.key != earlier.key for earlier in notes):
                where = f"{self.source.options.file.name} ({year})"
                notes.append(Note(note.key, {**note.values, "source": where}))

    def _on_one_grid(self, rows: list[_Row], sample: Floats, by_cohort: bool) -> RateSurface:
        """Stack the rows, with one of NaN before, after, and for each year between them."""
        schedules = [row.schedule for row in rows if row.schedule]
        ages = np.unique(np.concatenate([own.edges for own in schedules] or [sample]))
        if any(own.starts_unseen for own in schedules):
            ages = np.union1d(ages, min(self._figure_ages.min(), ages[0]))
        if any(own.unfinished for own in schedules):
            ages = np.union1d(ages, max(self._finished_at, ages[-1]))
        by_first_year = {row.first: row.schedule for row in rows}
        read = {year for row in rows for year in range(row.first + 1, row.last + 1)}
        years = [year for year in range(rows[0].first - 1, rows[-1].last + 2) if year not in read]
        rates = np.full((len(years), len(ages) - 1), np.nan)
        basis = np.full(rates.shape, "", object)
        for number, year in enumerate(years):
            if schedule := by_first_year.get(year):
                rates[number], basis[number] = self._at(ages[:-1], schedule)
        return RateSurface(ages, np.array(years, float), rates, by_cohort, basis)

    def _at(self, ages: Floats, schedule: RateSchedule) -> tuple[Floats, NDArray[np.object_]]:
        """A schedule's rate and basis at each age, closed where it is shorter than the others."""
        rates, basis = rates_at(ages, schedule, of_deaths=self.source.of_deaths)
        if self.source.of_deaths:
            if (ages >= schedule.end).any() and schedule.reaches_old_age:
                self.source.notes.append(Note("surface.old_ages"))
        else:
            if not schedule.starts_unseen and schedule.starts[0] < _EARLY_CHILDBEARING:
                rates[ages < schedule.starts[0]] = 0
            if (rates[(ages < schedule.starts[0]) | (ages >= schedule.end)] == 0).any():
                self.source.notes.append(Note("surface.fewer_ages"))
        return rates, basis
