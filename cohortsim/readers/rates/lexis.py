"""Choosing a year or a cohort, and following a cohort through years of period rates."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

from cohortsim.errors import CohortsimError, choices_for
from cohortsim.readers.names import option, plain
from cohortsim.readers.rates.profiles import Profile, interval_at
from cohortsim.readers.rates.vocabulary import COHORT, YEAR
from cohortsim.readers.tables.age_labels import parse_age
from cohortsim.readers.tables.table import Table
from cohortsim.readers.tables.year_labels import parse_years
from cohortsim.support.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Calendar:
    """The years, or the cohorts, that the rows of a table belong to."""

    table: Table
    column: str
    what: str
    """`year` or `cohort`."""
    first: Ints
    last: Ints

    @property
    def several(self) -> bool:
        return bool(self.first.min() != self.first.max())

    def holds(self, year: int) -> bool:
        return bool(((self.first <= year) & (year <= self.last)).any())

    def rows(self, year: int | str) -> Table:
        """The rows of any period that holds a year, or of the very period `2010-2015`."""
        if isinstance(year, str):
            labels = self.table.texts(self.column)
            named = [label for label in labels.unique() if parse_years(label) == parse_years(year)]
            if not named:
                raise CohortsimError(
                    f"has no period '{year}'. {choices_for(year, labels.unique())}"
                )
            return self.table.take(labels.isin(named).to_numpy())
        if not self.holds(year):
            raise CohortsimError(f"has no {self.what} {year}. It holds {self}.")
        return self.table.take((self.first <= year) & (year <= self.last))

    def start_ages(self, age: str) -> Floats:
        """The age at which each row's interval starts, or 0 for a total."""
        ages = self.table.categories(age)
        starts = np.array([(parse_age(text) or ("", 0))[1] for text in [*ages.categories, ""]])
        return starts[ages.codes]

    def latest_year(self, age: str, column: str) -> float:
        """The last calendar year in which any of these cohorts has a figure."""
        return float((self.first + self.start_ages(age))[~self.table.is_blank(column)].max())

    def __str__(self) -> str:
        spans = sorted(set(zip(self.first.tolist(), self.last.tolist(), strict=True)))
        runs = [list(spans[0])]
        for first, last in spans[1:]:
            if first > runs[-1][1] + 1:
                runs.append([first, last])
            runs[-1][1] = last
        years = ", ".join(f"{low} to {high}" if high > low else str(low) for low, high in runs)
        if len(years) > 4:
            return f"the {self.what}s {years}"
        return f"the {self.what} {years}"


def find_calendar(table: Table, *, cohort: int | None, year: int | str | None) -> Calendar | None:
    """The calendar in which the wanted year or cohort is to be found, if the table has one."""
    if cohort is not None and year is not None:
        raise CohortsimError("give either `cohort` or `year`, not both.")
    years, cohorts = table.find(YEAR), table.find(COHORT)
    # The Human Mortality Database heads its cohorts `Year`, and says so only in the title.
    if years and not cohorts and _titled_cohort(table.title):
        years, cohorts = None, years
    if year is not None or not cohorts:
        column = years
    else:
        column = cohorts
    if column is None and (cohort, year) == (None, None):
        return None
    if column is None:
        if cohort is None:
            given = option("year", year)
        else:
            given = option("cohort", cohort)
        if cohorts:
            raise CohortsimError(
                f"holds cohorts, not calendar years. Use {option('cohort', year)} for {given}."
            )
        raise CohortsimError(f"does not say its year or cohort, so remove {given}.")
    what = "year" if column == years else "cohort"
    return Calendar(table, column, what, *year_spans(table, column))


def year_spans(table: Table, column: str) -> tuple[Ints, Ints]:
    """The first and last calendar year of each row."""
    codes, labels = pd.factorize(table.texts(column))
    # A spreadsheet may have written 1990 with a mark for thousands.
    spans = [parse_years(re.sub(r"^([12])[,. ](?=\d{3}$)", r"\1", label)) for label in labels]
    faulty = np.array([span is None for span in spans])[codes]
    if faulty.any():
        problem = f"'{table.cell(column, faulty)}' in column '{column}' is not a year."
        table.refuse(faulty, problem, "Write years as 1990 or 1990-1994.")
    first, last = np.array(spans).T
    # 1950-1955 ends in 1954 where 1955-1960 follows it. Rolling periods do overlap.
    is_period = last > first
    starts = np.unique(first[is_period])
    following = np.append(starts, 0)[np.searchsorted(starts, first, side="right")]
    if (following == last)[is_period].any():
        last = last - is_period
    return first[codes], last[codes]


def _titled_cohort(title: str) -> bool:
    words = set(plain(title).split("_"))
    return bool(words & {"cohort", "cohorts", "cohorte", "cohortes"}) and "period" not in words


def choice_needed(calendar: Calendar) -> CohortsimError:
    """The error that asks for a year or a cohort."""
    earliest = int(calendar.first.min())
    latest = int(calendar.first.max())
    if calendar.what == "cohort":
        cohorts = np.unique(calendar.first)
        advice = option("cohort", cohorts[len(cohorts) // 2])
    else:
        advice = option("year", latest)
        if calendar.holds(earliest + 1) and calendar.holds(earliest + 2):
            advice += f", or follow a cohort through the years with {option('cohort', earliest)}"
    return CohortsimError(
        f"holds {calendar}. Choose one with {advice}. Or give a scenario `cohort.birth_year`, as "
        "in [1950, 1960], and each woman follows the rates of her own life."
    )


def years_at_age(cohort: int, age: float, *, ages_reached: bool = False) -> tuple[int, int]:
    """The two calendar years whose rates are averaged for a cohort at an age.

    Women born in year c are aged x in years c + x and c + x + 1. Age 0 takes year c alone, since
    most infant deaths come in the first weeks. Where ages are those reached during the year, year
    c + x holds this cohort alone.
    """
    year = cohort + int(age)
    if age < 1 or ages_reached:
        return year, year
    return year, year + 1


def profiles_by_year(
    calendar: Calendar, read: Callable[[Table], Profile]
) -> Callable[[int], Profile | None]:
    """A function that gives the rates of a year, if the file has it. No period is read twice."""
    by_first_year: dict[int, Profile] = {}

    @cache
    def period(year: int) -> Profile | None:
        if not calendar.holds(year):
            return None
        first = int(calendar.first[(calendar.first <= year) & (year <= calendar.last)].max())
        if first not in by_first_year:
            by_first_year[first] = read(calendar.rows(year))
        return by_first_year[first]

    return period


def diagonal(
    calendar: Calendar, cohort: int, period: Callable[[int], Profile | None], *, ages_reached: bool
) -> Profile:
    """A cohort's rates from those of calendar years. An age that needs another year has none."""

    def figure(age: float, year: int) -> tuple[float, bool]:
        """The rate, and whether it is missing for want of anyone at risk."""
        if profile := period(year):
            index = int(interval_at(profile.edges, np.array([age]))[0])
            if 0 <= index < len(profile.rates):
                return profile.rates[index], profile.unexposed[index]
        return np.nan, False

    latest = period(int(calendar.last.max()))
    assert latest is not None
    edges = latest.edges
    closed = edges[np.isfinite(edges)]
    edges = np.union1d(edges, np.arange(np.ceil(closed[0]), closed[-1]))
    pairs = []
    for age in edges[:-1]:
        years = years_at_age(cohort, age, ages_reached=ages_reached)
        pairs.append([figure(age, year) for year in years])
    figures = np.array(pairs)[..., 0]
    unexposed = np.array(pairs)[..., 1].astype(bool)
    # A year in which nobody was at risk leaves the other to speak alone.
    rates = (np.where(unexposed, figures[:, ::-1], figures) / 2).sum(axis=1)
    nobody = unexposed[:, 0] & unexposed[:, 1]
    return Profile(edges, rates, nobody, lacks_open_rate=latest.lacks_open_rate)
