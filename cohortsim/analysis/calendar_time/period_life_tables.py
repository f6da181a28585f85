"""The life expectancy of a calendar year: that of someone who met its death rates at every age."""

from __future__ import annotations

import math

import numpy as np

from cohortsim.analysis.calendar_time.coverage import Coverage
from cohortsim.analysis.calendar_time.lexis_tally import LexisTally, by_year
from cohortsim.analysis.intervals import Estimate, Settings, allowing_for_rarity, mean_interval
from cohortsim.estimators.risk_table import ratio
from cohortsim.exact.calendar_sums import CalendarSums
from cohortsim.support.arrays import Flags, Floats

_DEATHS_IN_THE_OPEN_INTERVAL = 5
_MOST_IN_THE_OPEN_INTERVAL = 0.25


def life_expectancies(
    tally: LexisTally, coverage: Coverage, years: Flags, settings: Settings
) -> Estimate:
    """Estimate the life expectancy of each of some years."""
    endings = list(coverage.model.endings)
    exposure = by_year(tally.exposure)
    deaths = by_year(tally.events[..., endings].sum(axis=-1))
    since_birthday = by_year(tally.since_birthday[..., endings].sum(axis=-1))
    before_the_origin = coverage.edges[:-1] - np.arange(coverage.grid.ages)
    lived_by_the_dead = since_birthday - deaths * before_the_origin
    span = coverage.age_limit - coverage.edges[coverage.life_table_ages.argmax()]

    found = []
    for year in np.flatnonzero(years):
        ages = coverage.life_table_cells[year]
        columns = (table[year, ages] for table in (deaths, exposure, lived_by_the_dead))
        found.append(life_expectancy(*columns, widths=coverage.widths[ages], span=span))
    mean, variance = np.array(found).T
    estimate = mean_interval(mean, variance, None, settings)
    if span == math.inf:
        return estimate
    women = (exposure * coverage.life_table_cells)[years].sum(axis=1) / span
    return allowing_for_rarity(estimate, women, settings, most=span, ceiling=span)


def life_expectancy(
    deaths: Floats, exposure: Floats, lived_by_the_dead: Floats, *, widths: Floats, span: float
) -> tuple[float, float]:
    """Find a life table's expectancy at its first age, and Chiang's variance of it.

    Each age has q = n m / (1 + (n - a) m), where a is the mean time that those who died had lived
    at that age. Since a is observed, nothing is assumed of the hazard within the year.

    Args:
        deaths: At each age.
        exposure: The years lived at each age.
        lived_by_the_dead: The sum of the years from the start of each age to its deaths.
        widths: The length n of each age.
        span: The years from the first age to the age limit, which may be infinite.

    Returns:
        Both figures, or NaN if women run out while much of the table is still alive.
    """
    closed = len(deaths)
    is_open = widths.sum() < span - 1e-9 or not exposure.all()
    remaining = remaining_variance = 0.0
    if is_open:
        from_here_on = deaths[::-1].cumsum()[::-1]
        unbroken = np.logical_and.accumulate(exposure > 0)
        possible = np.flatnonzero(unbroken & (from_here_on >= _DEATHS_IN_THE_OPEN_INTERVAL))
        if not len(possible):
            return math.nan, math.nan
        closed = possible[-1]
        rate = from_here_on[closed] / exposure[closed:].sum()
        remaining = -math.expm1(-rate * (span - widths[:closed].sum())) / rate
        remaining_variance = remaining**2 / from_here_on[closed]

    deaths, exposure, n = deaths[:closed], exposure[:closed], widths[:closed]
    unlived = n - ratio(lived_by_the_dead[:closed], deaths)
    q = np.minimum(n * deaths / (exposure + unlived * deaths), 1)
    alive = np.append(1, np.cumprod(1 - q))
    if is_open and alive[-1] > _MOST_IN_THE_OPEN_INTERVAL:
        return math.nan, math.nan
    lived = np.append(alive[:-1] * (n - unlived * q), alive[-1] * remaining)
    to_live = lived[::-1].cumsum()[::-1]

    lost_by_a_death = unlived + ratio(to_live[1:], alive[1:])
    of_one_death = (1 - q) * lost_by_a_death**2 + n**2 / 12  # The last term is for a.
    variance = ratio((alive[:-1] * q) ** 2 * of_one_death, deaths).sum()
    return float(to_live[0]), float(variance + alive[-1] ** 2 * remaining_variance)


def exact_life_expectancies(sums: CalendarSums, coverage: Coverage, years: Flags) -> Floats:
    """Find each year's life expectancy, with its death rate constant within each step of age.

    Past the oldest cohort, the last rate holds.
    """
    cells = coverage.life_table_cells[:, coverage.grid.age_of(sums.mesh[:-1])]
    cells = cells & (sums.mesh[:-1] >= coverage.model.origin) & (sums.exposure > 1e-200)
    first_age = coverage.edges[coverage.life_table_ages.argmax()]
    found = []
    for year in np.flatnonzero(years):
        steps = np.flatnonzero(cells[year])
        rates = sums.deaths[year, steps] / sums.exposure[year, steps]
        widths = np.diff([first_age, *sums.mesh[steps[1:]], coverage.age_limit])
        alive = np.exp(-np.append(0, np.cumsum(rates[:-1] * widths[:-1])))
        lived = np.where(rates > 0, ratio(-np.expm1(-rates * widths), rates), widths)
        found.append(alive @ lived)
    return np.array(found)
