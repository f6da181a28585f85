"""A cohort's rates by age, from a country's rates by age and year."""

from __future__ import annotations

import numpy as np

from cohortsim.countries.archive import LAST_ESTIMATED_YEAR, YEARS
from cohortsim.readers.rates.lexis import years_at_age
from cohortsim.readers.rates.schedule import ESTIMATED, HELD, PROJECTED
from cohortsim.support.arrays import Floats, Ints


def of_year(figures: Floats, year: int) -> Floats:
    """The row of one calendar year."""
    return figures[year - YEARS[0]]


def of_cohort(figures: Floats, ages: Ints, born: int) -> Floats:
    """The figures along the Lexis diagonal of the women born through a year.

    Those of the last year hold in all later ones.
    """
    years = np.array([years_at_age(born, age) for age in ages])
    rows = np.minimum(years, YEARS[-1]) - YEARS[0]
    return figures[rows, np.arange(len(ages))[:, None]].mean(axis=1)


def basis_of_year(year: int) -> str:
    """What the rates of a calendar year rest on."""
    if year <= LAST_ESTIMATED_YEAR:
        return ESTIMATED
    if year <= YEARS[-1]:
        return PROJECTED
    return HELD


def basis_of_cohort(ages: Ints, born: int) -> list[str]:
    """What a cohort's rates rest on. An age that spans two kinds of year takes the later."""
    return [basis_of_year(max(years_at_age(born, age))) for age in ages]
