"""Add up a run block by block, and make periods.csv, cohorts.csv and lexis.csv."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from cohortsim.analysis.calendar_time.birth_cohorts import CohortMoments, counted_in
from cohortsim.analysis.calendar_time.coverage import MOST_MISSED, Coverage
from cohortsim.analysis.calendar_time.exact_measures import ExactMeasures
from cohortsim.analysis.calendar_time.lexis_tally import LexisTally, Squares
from cohortsim.analysis.calendar_time.period_life_tables import life_expectancies
from cohortsim.analysis.calendar_time.period_totals import PeriodTotals, with_neighbours
from cohortsim.analysis.calendar_time.rate_variances import LifeSample
from cohortsim.analysis.design import design_of
from cohortsim.analysis.intervals import FIELDS, Estimate, Settings
from cohortsim.exact.mixture import NoExactValue
from cohortsim.histories import Lives
from cohortsim.language import Note
from cohortsim.model.lexis_grid import lexis_grid
from cohortsim.model.multistate_model import Model
from cohortsim.support.arrays import Flags, Floats

_NO_EVENTS = 1e-12
_ENOUGH_EVENTS = 1000
_MOST_COHORTS = 500
_MOST_CELLS = 3_000_000  # Of cohort, age and event.


class CalendarBlock(NamedTuple):
    """What is kept of a block of women. Threads can work these out side by side."""

    tally: LexisTally
    moments: CohortMoments
    sample: LifeSample


class CalendarTally:
    """The running sums by year and by cohort of a run of `size` women.

    It keeps nothing, and gives no tables, if they are all born on one date.
    """

    def __init__(self, model: Model, size: int) -> None:
        self.model = model
        self.size = size
        self.grid = lexis_grid(model)
        self._remarks: list[Note] = []
        self._sums: tuple[LexisTally, CohortMoments] | None = None
        self._samples: list[LifeSample] = []
        if self.grid:
            most = min(_MOST_COHORTS, _MOST_CELLS // (self.grid.ages * len(model.events)))
            if self.grid.cohorts > most:
                self._remarks.append(Note("calendar.too_many_cohorts", {"most": most}))
                self.grid = None

    def block(self, lives: Lives) -> CalendarBlock | None:
        """Add up one block."""
        if self.grid is None:
            return None
        births = self.model.population.birth_of(lives.covariates, lives.size)
        return CalendarBlock(
            LexisTally.of(self.grid, lives.episodes, births, len(self.model.events)),
            CohortMoments.of(self.model, self.grid, lives.episodes, births),
            LifeSample.of(lives, births - self.grid.first_cohort, self.size),
        )

    def add(self, block: CalendarBlock | None) -> None:
        """Take in the next block."""
        if block is None:
            return
        self._samples.append(block.sample)
        if self._sums is None:
            self._sums = block.tally, block.moments
        else:
            self._sums = self._sums[0] + block.tally, self._sums[1] + block.moments

    def results(self, *, has_exact_values: bool) -> tuple[dict[str, pd.DataFrame], list[Note]]:
        """Make the tables, by name, and say what to know of them."""
        if self.grid is None or self._sums is None:
            return {}, self._remarks
        coverage = Coverage(self.model, self.size, self.grid)
        exact, remarks = None, []
        with np.errstate(divide="ignore", invalid="ignore"):
            if has_exact_values:
                try:
                    exact = ExactMeasures(coverage)
                except NoExactValue:
                    remarks.append(Note("calendar.no_exact"))
            made = _Tables(coverage, *self._sums, LifeSample.joined(self._samples), exact)
            return made.tables(), [*made.remarks(), *remarks]


class Series(NamedTuple):
    """One measure, in those years or cohorts that can have it."""

    measure: str
    listed: Flags
    estimate: Estimate
    exact: Floats


@dataclass(frozen=True, eq=False)
class _Tables:
    """Makes the tables and the remarks of a whole run's sums."""

    coverage: Coverage
    tally: LexisTally
    moments: CohortMoments
    sample: LifeSample
    exact: ExactMeasures | None

    def tables(self) -> dict[str, pd.DataFrame]:
        first = self.coverage.grid.first_cohort
        tables = {
            "periods": _table("year", first, self.periods),
            "cohorts": _table("cohort", first, self.cohorts),
        }
        if not self.model.observation.units_per_year:
            tables["lexis"] = self._lexis_table()
        return tables

    @property
    def model(self) -> Model:
        return self.coverage.model

    @cached_property
    def squares(self) -> Squares:
        return self.tally.squares()

    @property
    def reference(self) -> Squares:
        """The counts by which to judge what a figure needs: the exact ones, if there are any."""
        if self.exact:
            return self.exact.rough_squares
        return self.squares

    def _reference_for(self, events: tuple[int, ...]) -> Squares | None:
        """Give the reference, unless it has too few events to tell at which ages they come."""
        number = self.reference.of(events).sum()
        if number == 0 or (self.exact is None and number < _ENOUGH_EVENTS):
            return None
        return self.reference

    @property
    def life_measure(self) -> str:
        if self.coverage.age_limit < math.inf:
            return "restricted_life_expectancy"
        return "life_expectancy"

    @cached_property
    def periods(self) -> list[Series]:
        """The measures by calendar year."""
        design = design_of(self.model)
        found = []
        if self.model.endings:
            life = self._period_life_expectancy()
            found.append(_emptied(life, bool(design.survivors_of)))
        for name, events, _ in counted_in(self.model):
            is_hidden = design.survival_selects or not design.survivors_of.isdisjoint(events)
            found += [_emptied(each, is_hidden) for each in self._period_totals(name, events)]
        return [_emptied(each, design.rounding is not None) for each in found]

    def _period_life_expectancy(self) -> Series:
        years = self.coverage.life_table_years(self.reference)
        found = _empty_series(self.life_measure, years)
        if years.any():
            estimate = life_expectancies(self.tally, self.coverage, years, Settings())
            found = found._replace(estimate=estimate)
            if self.exact:
                found = found._replace(exact=self.exact.period_life_expectancy(years))
        return found

    def _period_totals(self, name: str, events: tuple[int, ...]) -> Iterator[Series]:
        covered = self.coverage.covered
        needs = self.coverage.period_needs(events, self._reference_for(events))
        missed = (needs * ~covered).sum(axis=1)
        years = covered.any(axis=1) & (missed <= MOST_MISSED)
        has_events = needs.any(axis=1)
        # What is missed lies far from the mean age, so it moves the adjustment all the more.
        can_be_adjusted = has_events & (missed <= MOST_MISSED / 4)
        listed = {
            "total_rate": years,
            "mean_age": years & has_events,
            "tempo_adjusted_rate": with_neighbours(can_be_adjusted),
        }
        estimates = {}
        if years.any():
            totals = PeriodTotals(self.squares, self.coverage, events)
            estimates = totals.estimates(needs, self.sample, Settings())
        for measure, own in listed.items():
            found = _empty_series(f"{name}.{measure}", own)
            if own.any():
                found = found._replace(estimate=Estimate(estimates[measure].values[:, own]))
                if self.exact:
                    found = found._replace(exact=self.exact.period_measure(measure, events, own))
            yield found

    @cached_property
    def cohorts(self) -> list[Series]:
        """The measures by birth cohort."""
        design = design_of(self.model)
        if design.enters_late:
            return []
        is_hidden = not design.is_complete or design.rounding is not None
        return [_emptied(each, is_hidden) for each in self._cohort_measures()]

    def _cohort_measures(self) -> Iterator[Series]:
        coverage, moments, exact = self.coverage, self.moments, self.exact
        settings = Settings()
        alive = self._alive_at_the_date
        if self.model.endings:
            cohorts = alive <= MOST_MISSED
            span = coverage.age_limit - self.model.origin
            found = _series(self.life_measure, cohorts, moments.life_expectancy(span, settings))
            if exact and cohorts.any():
                found = found._replace(exact=exact.cohort_life_expectancy(cohorts))
            yield found
        is_after_the_date = coverage.edges[1:] > coverage.last_ages[:, None]
        for position, counted in enumerate(counted_in(self.model)):
            needs = coverage.cohort_needs(counted.events, self._reference_for(counted.events))
            cohorts = alive * (needs * is_after_the_date).sum(axis=1) <= MOST_MISSED
            of_number, of_age = counted.measures
            number = _series(
                of_number, cohorts, moments.number(position, counted.repeats, settings)
            )
            if exact and cohorts.any():
                number = number._replace(exact=exact.cohort_number(counted, cohorts))
            cohorts = _with_events(number)
            age = _series(of_age, cohorts, moments.mean_age(position, settings))
            if exact and cohorts.any():
                age = age._replace(exact=exact.cohort_mean_age(counted, cohorts))
            yield number
            yield age

    @cached_property
    def _alive_at_the_date(self) -> Floats:
        """The share of each cohort whom `until_year` cuts short, or NaN if it has no women."""
        if self.exact:
            women, deaths = self.exact.rough_women, self.exact.rough_deaths
        else:
            women = self.moments.women
            deaths = self.tally.events[..., list(self.model.endings)].sum(axis=(1, 2, 3))
        is_stopped = self.coverage.last_ages < self.coverage.age_limit
        return (1 - deaths / women) * is_stopped

    def _lexis_table(self) -> pd.DataFrame:
        """List each event's rate over all women, over the span of ages at which it came."""
        exposure, counts = self.squares
        ages = np.arange(self.coverage.grid.ages)
        parts = []
        for event, name in enumerate(self.model.events):
            with_events = ages[:-1][counts[:, :-1, event].any(axis=0)]
            is_shown = ages >= with_events.min(initial=len(ages))
            is_shown &= ages <= with_events.max(initial=0)
            year, age = np.nonzero((exposure > 0) & is_shown)
            columns = {
                "event": name,
                "year": self.coverage.grid.first_cohort + year,
                "age": age,
                "events": counts[year, age, event].astype(np.int64),
                "exposure": exposure[year, age],
                "rate": counts[year, age, event] / exposure[year, age],
            }
            parts.append(pd.DataFrame(columns))
        return pd.concat(parts, ignore_index=True)

    def remarks(self) -> Iterator[Note]:
        """Say which years and cohorts are left out, and why any figure is empty."""
        yield from self._on_periods()
        yield from self._on_cohorts()
        design = design_of(self.model)
        series = [*self.periods, *self.cohorts]
        estimated = series
        if design.rounding:
            yield Note("calendar.rounded")
            estimated = []
        elif not design.is_complete and not design.enters_late:
            yield Note("calendar.incomplete")
            estimated = self.periods
        if design.survivors_of:  # The summary's remarks say what a survey cannot give.
            estimated = []
        if any(np.isnan(each.estimate.values).any() for each in estimated):
            yield Note("calendar.too_few")
        if self.exact and self.exact.exact.gaps:
            yield Note("calendar.no_exact")

    def _on_periods(self) -> Iterator[Note]:
        coverage = self.coverage
        first = coverage.grid.first_cohort
        by_measure = {each.measure: each.listed for each in self.periods}
        if (years := by_measure.get(self.life_measure)) is not None:
            age = float(coverage.edges[coverage.life_table_ages.argmax()])
            if not years.any():
                yield Note("calendar.no_life_table", {"age": age})
            else:
                yield Note("calendar.life_table_years", {"years": _spans(first, years), "age": age})
            if years.any() and age > 0:
                yield Note("calendar.from_age", {"age": age})
        alike: dict[str, list[str]] = {}
        for name, _, _ in counted_in(self.model):
            alike.setdefault(_spans(first, by_measure[f"{name}.total_rate"]), []).append(name)
        for spans, names in alike.items():
            if spans:
                yield Note("calendar.rate_years", {"events": ", ".join(names), "years": spans})
            else:
                yield Note("calendar.no_rate_years", {"events": ", ".join(names)})

    def _on_cohorts(self) -> Iterator[Note]:
        if design_of(self.model).enters_late:
            yield Note("calendar.late_entry")
            return
        youngest, oldest = self.model.population.ages
        if youngest < oldest:
            yield Note("calendar.own_starts")
        has_women = ~np.isnan(self._alive_at_the_date)
        cut_short = np.zeros_like(has_women)
        for each in self.cohorts:
            if not each.measure.endswith((".mean_age", ".mean_age_all")):
                cut_short |= has_women & ~each.listed
        if cut_short.any():
            cohorts = _spans(self.coverage.grid.first_cohort, cut_short)
            date = self.model.observation.until_year
            yield Note("calendar.cut_short", {"cohorts": cohorts, "date": date})


def _series(measure: str, listed: Flags, estimate: Estimate) -> Series:
    """Keep the listed ones of a measure's estimates. It has no exact values yet."""
    kept = Estimate(estimate.values[:, listed])
    return Series(measure, listed, kept, np.full(listed.sum(), np.nan))


def _with_events(number: Series) -> Flags:
    """Flag those of a number's cohorts in which it can be above zero, and so have a mean age."""
    listed = number.listed.copy()
    listed[listed] = ~(number.exact < _NO_EVENTS)
    return listed


def _empty_series(measure: str, listed: Flags) -> Series:
    return _series(measure, listed, Estimate(np.full((len(FIELDS), len(listed)), np.nan)))


def _emptied(series: Series, is_hidden: bool) -> Series:
    """Leave a measure's estimates empty if the design hides it, and keep its exact values."""
    if is_hidden:
        return _empty_series(series.measure, series.listed)._replace(exact=series.exact)
    return series


def _table(index: str, first: int, series: list[Series]) -> pd.DataFrame:
    """Lay out some measures year by year, or cohort by cohort."""
    rows = []
    for measure, listed, estimate, exact in series:
        for year, *figures in zip(np.flatnonzero(listed), *estimate.values, exact, strict=True):
            rows.append((first + year, measure, *figures))
    types = {index: "int64", "measure": "str", **dict.fromkeys([*FIELDS, "exact"], "float64")}
    table = pd.DataFrame(rows, columns=list(types)).astype(types)
    return table.sort_values(index, kind="stable", ignore_index=True)


def _spans(first: int, listed: Flags) -> str:
    """Write the flagged years as in `1990, 2000-2014`."""
    years = first + np.flatnonzero(listed)
    runs = np.split(years, np.flatnonzero(np.diff(years) > 1) + 1)
    return ", ".join(
        f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs if len(run)
    )
