"""What a rate file by age and year becomes, and how a year's rates can finish it."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from cohortsim.language import Note
from cohortsim.readers.rates.closing import last_positive
from cohortsim.readers.rates.profiles import interval_at
from cohortsim.readers.rates.schedule import ASSUMED, RateSchedule
from cohortsim.support.arrays import Floats

LONGEST_LIFE = 125
LATE_CHILDBEARING = 45


@dataclass(frozen=True, eq=False)
class RateSurface:
    """Rates on cells of age by calendar year, or by birth cohort. NaN is a rate that is lacking."""

    ages: Floats
    """The edges of the intervals of age. The last is infinite after an open group."""
    years: Floats
    """Where each row starts. The first row holds for all earlier years, and the last for later."""
    rates: Floats
    by_cohort: bool
    basis: NDArray[np.object_] | None = None
    """How each rate was obtained, or '' where the file does not say."""
    notes: tuple[Note, ...] = ()
    files: tuple[Path, ...] = ()


def rates_at(
    ages: Floats, schedule: RateSchedule, *, of_deaths: bool
) -> tuple[Floats, NDArray[np.object_]]:
    """The rate and basis at each age. Past its end, a table that tells enough is closed."""
    own = schedule.rates.copy()
    after = np.nan
    if of_deaths and schedule.reaches_old_age:
        after = last_positive(own)
        if schedule.end == math.inf:
            own[-1] = after
    elif not (of_deaths or schedule.unfinished) and schedule.end >= LATE_CHILDBEARING:
        after = 0.0
    interval = interval_at(schedule.edges, ages)
    labels = [*(schedule.basis or [""] * len(own)), "", ""]
    # An age before the first has the interval -1, and so the last of these figures.
    return np.append(own, [after, np.nan])[interval], np.array(labels, object)[interval]


def completed(
    surface: RateSurface, rest: RateSchedule, last_year: int, *, of_deaths: bool
) -> RateSurface:
    """The surface with the rates of `rest` in the cells that come after the file's last year."""
    assert surface.basis is not None
    ages = surface.ages
    if surface.by_cohort or ages[-1] == math.inf:
        ages = np.union1d(ages, rest.edges[rest.edges > ages[0]])
    else:
        ages = np.union1d(ages, rest.edges[(rest.edges > ages[0]) & (rest.edges < ages[-1])])
    interval = np.minimum(interval_at(surface.ages, ages[:-1]), len(surface.ages) - 2)
    rates = surface.rates[:, interval]
    basis = surface.basis[:, interval]
    # Where `rest` goes on to older ages, a finished cohort keeps its own end.
    if not of_deaths:
        rates[:, ages[:-1] >= surface.ages[-1]] *= 0
    known = ~np.isnan(rates)
    is_later = ~np.logical_or.accumulate(known[:, ::-1], axis=1)[:, ::-1]
    has_started = known.any(axis=1) & surface.by_cohort
    is_later &= (has_started | (surface.years > last_year))[:, None]
    theirs, _ = rates_at(ages[:-1], rest, of_deaths=of_deaths)
    if not of_deaths:
        theirs[ages[:-1] < rest.starts[0]] = 0
    basis[known & (basis == "")] = "observed"
    return replace(
        surface,
        ages=ages,
        rates=np.where(is_later, theirs, rates),
        basis=np.where(is_later, ASSUMED, basis),
    )
