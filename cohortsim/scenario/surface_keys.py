"""Rates by age and year in a scenario: which of them it needs, and what to do for those lacking."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd

from cohortsim.errors import CohortsimError
from cohortsim.language import Note
from cohortsim.readers.names import listed
from cohortsim.readers.rates.rate_surface import LONGEST_LIFE, RateSurface
from cohortsim.readers.rates.reading import END_OF_LIFE
from cohortsim.readers.rates.regions import LexisRegion
from cohortsim.readers.rates.schedule import HELD
from cohortsim.scenario.schema import ScenarioSpec
from cohortsim.support.arrays import Flags, Floats

BASES_JOINED_BY = " / "
"""What stands between the bases of one age, where they differ from one cohort to another."""
_INSTANT = 1e-9


def region_of(spec: ScenarioSpec, women: dict[str, list[Any]] | None) -> LexisRegion | None:
    """Find where in the Lexis diagram the women are observed. None if they have no birth years.

    `women` holds the columns of the file of women. Their faults are reported elsewhere.
    """
    cohort = spec.cohort
    births = np.array(cohort.birth_year, float, ndmin=1)
    if isinstance(cohort.birth_year, tuple) and births[1] > births[0]:
        births[1] -= _INSTANT  # Nobody is born at the very end of a range.
    ages = np.array([cohort.start_age], float)
    if cohort.women and cohort.women.birth_year:
        births = _numbers_in(women, cohort.women.birth_year)
    elif cohort.birth_year is None:
        return None
    if cohort.women and cohort.women.start_age:
        ages = _numbers_in(women, cohort.women.start_age)
    if cohort.women and cohort.women.birth_year and len(births) == len(ages):
        first_date = (births + ages).min()
    else:
        first_date = births.min() + ages.min()

    observe = spec.observe
    oldest = math.inf
    if observe.until is not None:
        oldest = observe.until
    if observe.survey:
        oldest = min(oldest, observe.survey.ages[1])
    last_date = math.inf
    if observe.until_year is not None:
        last_date = observe.until_year
    return LexisRegion(
        births=(float(births.min()), float(births.max())),
        ages=(float(ages.min()), oldest),
        dates=(float(first_date), last_date),
    )


def _numbers_in(women: dict[str, list[Any]] | None, column: str) -> Floats:
    cells = pd.Series((women or {}).get(column) or [0])
    numbers = pd.to_numeric(cells, errors="coerce").to_numpy(float)
    return np.nan_to_num(numbers, nan=0, posinf=0, neginf=0)


def surface_keys(surface: RateSurface, region: LexisRegion) -> dict[str, Any]:
    """The keys of a typed surface with the same rates. A rate that is lacking is None."""
    rates = np.where(np.isnan(surface.rates), None, surface.rates)  # type: ignore[call-overload]
    rows = "cohorts" if surface.by_cohort else "years"
    typed = {"ages": surface.ages[:-1].tolist(), rows: surface.years.tolist()}
    keys: dict[str, Any] = {"surface": {**typed, "rates": rates.tolist()}}
    if surface.ages[-1] < math.inf:
        keys["end"] = float(surface.ages[-1])
    if surface.basis is not None and (surface.basis != "").any():
        crossed = _crossed(surface, region.within_ages(0, LONGEST_LIFE))
        basis = np.where(np.isnan(surface.rates) & (surface.basis == ""), HELD, surface.basis)
        keys["basis"] = [
            BASES_JOINED_BY.join(filter(None, dict.fromkeys(labels[is_lived])))
            for labels, is_lived in zip(basis.T, crossed.T, strict=True)
        ]
    return keys


def _crossed(surface: RateSurface, region: LexisRegion) -> Flags:
    years = np.concatenate([[-math.inf], surface.years[1:], [math.inf]])
    return region.crosses(surface.ages, years, by_cohort=surface.by_cohort)


def check_lacking(
    surface: RateSurface, region: LexisRegion, source: str, holds: bool
) -> list[Note]:
    """Refuse a surface that lacks rates which women need, or say that the nearest stand in.

    Rates past `END_OF_LIFE` are not demanded, as for a cohort's table, but their lack is noted.
    """
    known = ~np.isnan(surface.rates)
    # An age at which nothing happens in any year needs no more years.
    matters = (surface.rates > 0).any(axis=0) | ~known.any(axis=0)
    lacking = ~known & matters
    needed = lacking & _crossed(surface, region.within_ages(0, END_OF_LIFE))
    if not needed.any():
        in_old_age = lacking & _crossed(surface, region.within_ages(0, surface.ages[-2] + 5))
        if not in_old_age.any():
            return []
        age = max(END_OF_LIFE, surface.ages[:-1][in_old_age.any(axis=0)][0])
        return [Note("surface.held_in_old_age", {"age": float(age)})]
    years = _years_of(surface, region, needed)
    has_nearest = not (needed & ~known.any(axis=0)).any()
    if not (holds and has_nearest):
        raise _refusal(surface, region, needed, years, has_nearest)
    if surface.by_cohort:
        return [Note("rate_caution.cohorts_held", {"source": source, "years": years})]
    return [Note("rate_caution.years_held", {"source": source, "years": years})]


def _years_of(surface: RateSurface, region: LexisRegion, cells: Flags) -> str:
    """The years, or the cohorts, in which women cross some cells: `1914-1918, 2024-2059`."""
    edges = np.concatenate([[-math.inf], surface.years[1:], [math.inf]])
    runs: list[list[int]] = []
    for row in np.flatnonzero(cells.any(axis=1)):
        first, last = region.births
        if not surface.by_cohort:
            ages = np.flatnonzero(cells[row])
            oldest = min(surface.ages[ages[-1] + 1], END_OF_LIFE)
            lived = region.within_ages(surface.ages[ages[0]], oldest)
            first = lived.first_date
            last = lived.last_date - _INSTANT
        first = math.floor(max(first, edges[row]))
        last = math.floor(min(last, edges[row + 1] - _INSTANT))
        if runs and first <= runs[-1][1] + 1:
            runs[-1][1] = last
        else:
            runs.append([first, last])
    spans = (f"{first}-{last}" if last > first else str(first) for first, last in runs)
    return listed(spans, most=6)


def _refusal(
    surface: RateSurface, region: LexisRegion, needed: Flags, years: str, has_nearest: bool
) -> CohortsimError:
    """The error that says which rates are lacking, and each way to do without them."""
    rows, columns = np.nonzero(needed)
    ages = np.maximum(surface.ages[columns], region.ages[0])
    starts = np.append(-math.inf, surface.years[1:])[rows]
    if surface.by_cohort:
        dates = np.maximum(starts, region.births[0]) + ages
        youngest = ages[rows == rows[0]].min()
        problem = f"lacks rates for the cohorts of {years}, the first of them at age {youngest:g}."
    else:
        dates = np.maximum(starts, region.births[0] + ages)
        problem = f"has no rates for {years}, when women are observed."
    first_lacking = max(dates.min(), region.dates[0])
    has_rates = (surface.rates > 0) & _crossed(surface, region.within_ages(0, END_OF_LIFE))
    before = LexisRegion(region.births, region.ages, (region.dates[0], first_lacking))
    last_start = max(region.births[1] + region.ages[0], region.first_date)
    if (has_rates & _crossed(surface, before)).any() and last_start < first_lacking:
        advice = f"Stop there with `observe: {{until_year: {first_lacking:g}}}`"
    else:
        advice = "Choose a `cohort.birth_year` and a `start_age` that the rates cover"
    if has_nearest:
        advice += ", or let each age keep the rate of the nearest year with `other_years: nearest`."
    else:
        advice += (
            ", or give the later ages a year's rates with `complete: {file: PATH, year: YEAR}`."
        )
    return CohortsimError(f"{problem} {advice}")


def with_nearest(surface: RateSurface) -> Floats:
    """The rates, in which each that is lacking is that of the nearest year with one at its age."""
    rates = surface.rates.copy()
    starts = surface.years
    ends = np.append(starts[1:], starts[-1] + 1)
    middles = (starts + ends) / 2
    for age, column in enumerate(rates.T):
        known = np.flatnonzero(~np.isnan(column))
        lacking = np.flatnonzero(np.isnan(column))
        if not len(known):
            # No woman is observed at this age, or the surface would have been refused.
            column[:] = rates[:, age - 1] if age else 0
            continue
        place = np.searchsorted(known, lacking)
        earlier = known[np.maximum(place - 1, 0)]
        later = known[np.minimum(place, len(known) - 1)]
        is_nearer = middles[lacking] - ends[earlier] <= starts[later] - middles[lacking]
        column[lacking] = column[np.where(is_nearer, earlier, later)]
    return rates
