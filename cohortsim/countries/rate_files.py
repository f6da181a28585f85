"""The rate files of a new scenario: by age for one cohort, and by age and year for several."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from cohortsim.countries.archive import AGES_OF_CHILDBEARING, AGES_OF_DEATH, YEARS, rates_of
from cohortsim.countries.first_births import first_birth_hazards
from cohortsim.countries.lifetimes import (
    basis_of_cohort,
    basis_of_year,
    of_cohort,
    of_year,
)
from cohortsim.countries.request import Request, Targets
from cohortsim.readers.rates.schedule import ASSUMED, HELD
from cohortsim.support.arrays import Floats, Ints


@dataclass(frozen=True)
class RateCsv:
    """A rate file, ready to be written."""

    name: str
    text: str
    bases: frozenset[str]
    """What its rates rest on, at one age or another of one cohort or another."""
    needs_later_years: bool = False
    """It is by calendar year, and some of the women outlive its last."""


@dataclass(frozen=True)
class CohortFiles:
    """The files of a scenario's two events, and what the fertility in them amounts to."""

    deaths: RateCsv
    births: RateCsv
    children: list[float]
    """Children per woman with no mortality, for each year of the request."""
    girls: float
    """The share of girls among all the cohorts' births."""


def files_for(request: Request) -> CohortFiles:
    """Make the rate files that a request needs."""
    rates = rates_of(request.country)
    fertility = _lived(request, rates.fertility, AGES_OF_CHILDBEARING)
    of_girls = _lived(request, rates.fertility * rates.girls[:, None], AGES_OF_CHILDBEARING)
    if request.targets:
        births = _first_birth_file(request, request.targets, fertility)
    else:
        births = _file(request, "fertility", rates.fertility, AGES_OF_CHILDBEARING)
    return CohortFiles(
        deaths=_file(request, "mortality", rates.mortality, AGES_OF_DEATH),
        births=births,
        children=fertility.sum(axis=1).tolist(),
        girls=float(of_girls.sum() / fertility.sum()),
    )


def _lived(request: Request, figures: Floats, ages: Ints) -> Floats:
    """A row of figures by age for each cohort, real or synthetic."""
    if request.period:
        return np.array([of_year(figures, year) for year in request.years])
    return np.array([of_cohort(figures, ages, born) for born in request.years])


def _file(request: Request, subject: str, figures: Floats, ages: Ints) -> RateCsv:
    name = _name(request, subject)
    first = request.years[0]
    if not request.is_range:
        if request.period:
            basis = [basis_of_year(first)] * len(ages)
        else:
            basis = basis_of_cohort(ages, first)
        lines = _lines("", ages, _lived(request, figures, ages)[0], basis)
        return RateCsv(name, _csv("age,rate,basis", lines), frozenset(basis))

    lived = range(first + ages[0], request.years[-1] + ages[-1] + 2)
    # Women born late enough live all these ages after the last year. Their file still has two
    # years, since a file of one is read as a plain table.
    years = range(min(lived[0], YEARS[-2]), min(lived[-1], YEARS[-1]) + 1)
    lines = []
    for year in years:
        lines += _lines(f"{year},", ages, of_year(figures, year), [basis_of_year(year)] * len(ages))
    bases = frozenset(map(basis_of_year, lived))
    return RateCsv(name, _csv("year,age,rate,basis", lines), bases, HELD in bases)


def _first_birth_file(request: Request, targets: Targets, fertility: Floats) -> RateCsv:
    """Each cohort meets the targets with a hazard of its own."""
    if request.period:
        whose = [f"the rates of {request.country.en} in {request.years[0]}"]
    else:
        whose = [f"the rates of {request.country.en}'s cohort of {born}" for born in request.years]
    hazards = first_birth_hazards(fertility, targets.childless, targets.mean_age, whose)
    basis = [ASSUMED] * len(AGES_OF_CHILDBEARING)
    if request.is_range:
        header = "cohort,age,rate,basis"
        lines = []
        for born, hazard in zip(request.years, hazards, strict=True):
            lines += _lines(f"{born},", AGES_OF_CHILDBEARING, hazard, basis)
    else:
        header = "age,rate,basis"
        lines = _lines("", AGES_OF_CHILDBEARING, hazards[0], basis)
    return RateCsv(_name(request, "first_birth"), _csv(header, lines), frozenset(basis))


def _name(request: Request, subject: str) -> str:
    # By code, since the reader would take the Isle of Man's name for a sex.
    return f"{request.country.iso3.lower()}_{request.when}_{subject}.csv"


def _lines(start: str, ages: Ints, rates: Floats, basis: list[str]) -> list[str]:
    lines = []
    for age, rate, label in zip(ages.tolist(), rates.tolist(), basis, strict=True):
        figure = np.format_float_positional(rate, precision=5, fractional=False, trim="-")
        is_open = age == AGES_OF_DEATH[-1]
        lines.append(f"{start}{age}{'+' if is_open else ''},{figure},{label}")
    return lines


def _csv(header: str, lines: Iterable[str]) -> str:
    return "\n".join([header, *lines, ""])
