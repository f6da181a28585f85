"""Choosing a year or a cohort, and following a cohort through years of period rates."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from cohortsim.errors import CohortsimError
from cohortsim.readers.names import option, plain
from cohortsim.readers.rates.profiles import Profile, interval_at
from cohortsim.readers.rates.selection import COHORT, YEAR, year_spans
from cohortsim.readers.tables.age_labels import parse_age
from cohortsim.readers.tables.table import Table
from cohortsim.support.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Calendar:
    """The years, or the cohorts, that the rows of a table belong to."""

    table: Table
    what: str
    """`year` or `cohort`."""
    first: Ints
    last: Ints

    @property
    def several(self) -> bool:
        return bool(self.first.min() != self.first.max())

    def holds(self, year: int) -> bool:
        return bool(((self.first <= year) & (year <= self.last)).any())

    def rows(self, year: int) -> Table:
        if not self.holds(year):
            raise CohortsimError(f"has no {self.what} {year}. It holds {self}.")
        return self.table.take((self.first <= year) & (year <= self.last))

    def start_ages(self, age: str) -> Floats:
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
        return f"the {self.what}{'s' * (len(years) > 4)} {years}"


def find_calendar(table: Table, *, cohort: int | None, year: int | None) -> Calendar | None:
    if cohort is not None and year is not None:
        raise CohortsimError("give either `cohort` or `year`, not both.")
    years, cohorts = table.find(YEAR), table.find(COHORT)
    # The Human Mortality Database heads its cohorts `Year`, and says so only in the title.
    if years and not cohorts and _titled_cohort(table.title):
        years, cohorts = None, years
    column = years if year is not None or not cohorts else cohorts
    if column is None and (cohort, year) == (None, None):
        return None
    if column is None:
        given = option("year", year) if cohort is None else option("cohort", cohort)
        if cohorts:
            raise CohortsimError(
                f"holds cohorts, not calendar years. Use {option('cohort', year)} for {given}."
            )
        raise CohortsimError(f"has no column of years or cohorts, so remove {given}.")
    return Calendar(table, "year" if column == years else "cohort", *year_spans(table, column))


def _titled_cohort(title: str) -> bool:
    words = set(plain(title).split("_"))
    return bool(words & {"cohort", "cohorts", "cohorte", "cohortes"}) and "period" not in words


def choice_needed(calendar: Calendar) -> CohortsimError:
    latest, earliest = int(calendar.first.max()), int(calendar.first.min())
    advice = option(calendar.what, latest if calendar.what == "year" else (earliest + latest) // 2)
    if calendar.what == "year":
        advice += f", or follow a cohort through the years with {option('cohort', earliest)}"
    return CohortsimError(f"holds {calendar}. Choose one with {advice}.")


def diagonal(
    calendar: Calendar, cohort: int, read: Callable[[Table], Profile], *, ages_reached: bool
) -> Profile:
    """Women born in year c are aged x in years c + x and c + x + 1: take the mean of the two.

    Age 0 takes year c alone, since most infant deaths come in the first weeks. An age that needs
    a year outside the file has no rate. Where ages are those reached during the year, year c + x
    holds this cohort alone.
    """

    @cache
    def period(year: int) -> Profile:
        return read(calendar.rows(year))

    def figure(age: float, year: int) -> tuple[float, bool]:
        """The rate, and whether it is missing for want of anyone at risk."""
        if calendar.holds(year):
            profile = period(year)
            index = int(interval_at(profile.edges, np.array([age]))[0])
            if 0 <= index < len(profile.rates):
                return profile.rates[index], profile.unexposed[index]
        return np.nan, False

    edges = period(int(calendar.last.max())).edges
    closed = edges[np.isfinite(edges)]
    edges = np.union1d(edges, np.arange(np.ceil(closed[0]), closed[-1]))
    lags = [(age, int(age >= 1 and not ages_reached)) for age in edges[:-1]]
    pairs = np.array([[figure(age, cohort + int(age) + n) for n in (0, lag)] for age, lag in lags])
    figures, unexposed = pairs[..., 0], pairs[..., 1].astype(bool)
    # A year in which nobody was at risk leaves the other to speak alone.
    rates = (np.where(unexposed, figures[:, ::-1], figures) / 2).sum(axis=1)
    if np.isnan(rates).all():
        raise CohortsimError(f"holds {calendar}, which give no rate for the cohort of {cohort}.")
    return Profile(edges, rates, unexposed[:, 0] & unexposed[:, 1])
