"""What human populations show, against which a reading of a file can be held."""

from __future__ import annotations

import math

import numpy as np

from cohortsim.hazards import Piecewise
from cohortsim.language import Note
from cohortsim.support.arrays import Floats

Span = tuple[int, int]

HIGHEST_LIKELY_RATE = 2
"""No yearly rate of deaths or births is higher, before `OLDEST_LIKELY_AGE`."""
OLDEST_LIKELY_AGE = 85
# The lowest and highest mean death rate of populations between two ages.
_DEATH_RATES = {
    (15, 40): (1e-4, 0.04),
    (40, 60): (7e-4, 0.05),
    (60, 70): (0.0025, 0.1),
    (70, 80): (0.007, 0.2),
    (80, 90): (0.03, 0.45),
}
# Annuitants may have rates this many times lower, and a year of famine its root times higher.
_MARGIN_FOR_CAUTION = 3
_BIRTHS_PER_WOMAN = (0.4, 10)
_HIGHEST_FERTILITY = 0.6
_FEWEST_CHILDLESS = 0.02
_CHILDBEARING = (8, 70)
_MOST_YEARS_LEFT = {70: 26, 80: 15, 90: 8, 100: 5}


def is_too_high(edges: Floats, rates: Floats) -> bool:
    return bool(((rates > HIGHEST_LIKELY_RATE) & (edges[:-1] < OLDEST_LIKELY_AGE)).any())


def total_of(edges: Floats, rates: Floats) -> float:
    """The rates added up over their closed intervals, as a total fertility rate is."""
    widths = np.diff(edges)
    return float(np.nansum(rates * np.where(np.isfinite(widths), widths, 0)))


def has_childbearing_ages(edges: Floats, rates: Floats) -> bool:
    """Nothing happens in childhood or in old age."""
    ages = edges[:-1][rates > 0]
    return bool(len(ages)) and _CHILDBEARING[0] <= ages[0] < 30 and ages[-1] < _CHILDBEARING[1]


def could_be_fertility(edges: Floats, rates: Floats) -> bool:
    low, high = _BIRTHS_PER_WOMAN
    if not has_childbearing_ages(edges, rates) or (rates > _HIGHEST_FERTILITY).any():
        return False
    return low <= total_of(edges, rates) <= high


def could_be_mortality(edges: Floats, rates: Floats) -> bool:
    """Whether the rates reach the ages that tell, and are like some population's there."""
    means = _mean_rates(edges, rates)
    return any(low >= 40 for low, _ in means) and not _unlike_mortality(means)


def _mean_rates(edges: Floats, rates: Floats) -> dict[Span, float]:
    """The mean rate in each span of `_DEATH_RATES` of which the table covers five years."""
    ends = edges[1:].copy()
    if np.isinf(ends[-1]):
        # An open group from 80 on speaks for its first ten years, whose rate is the lower.
        ends[-1] = edges[-2] + (10 if edges[-2] >= 80 else 0)
        rates = np.append(rates[:-1], 0.7 * rates[-1])
    means = {}
    for low, high in _DEATH_RATES:
        years = np.clip(ends, low, high) - np.clip(edges[:-1], low, high)
        known = (years > 0) & ~np.isnan(rates)
        if years[known].sum() >= 5:
            means[low, high] = float(np.average(rates[known], weights=years[known]))
    return means


def _unlike_mortality(means: dict[Span, float], margin: float = 1) -> list[Span]:
    """The spans of age whose mean rate lies outside its bounds, by more than a factor."""
    unlike = []
    for span, rate in means.items():
        low, high = _DEATH_RATES[span]
        if not low / margin <= rate <= high * math.sqrt(margin):
            unlike.append(span)
    return unlike


def distance_from_usual(edges: Floats, rates: Floats) -> float:
    """How far plausible rates are from the middle of what populations show, on a log scale."""
    if not could_be_mortality(edges, rates):
        return abs(math.log(total_of(edges, rates) ** 2 / math.prod(_BIRTHS_PER_WOMAN))) / 2
    span, rate = list(_mean_rates(edges, rates).items())[-1]
    return abs(math.log(rate**2 / math.prod(_DEATH_RATES[span]))) / 2


def _table_of(hazard: Piecewise) -> tuple[Floats, Floats]:
    """Its edges and rates, without the zero that follows the end of a table."""
    if hazard.rates[-1] == 0 and len(hazard.rates) > 1:
        return hazard.ages, hazard.rates[:-1]
    return np.append(hazard.ages, np.inf), hazard.rates


def cautions_on_deaths(
    hazard: Piecewise, source: str, *, start_age: float, until: float
) -> list[Note]:
    """What no population shows, in rates that are all of a cohort's mortality between two ages."""
    edges, rates = _table_of(hazard)
    if not rates.any():
        return []
    notes = []
    first = float(edges[:-1][rates > 0][0])
    if first > start_age:
        notes.append(Note("rate_caution.no_early_deaths", {"source": source, "age": first}))
    means = _mean_rates(edges, np.where(edges[:-1] < first, np.nan, rates))
    unlike = _unlike_mortality(means, _MARGIN_FOR_CAUTION)
    spans = [span for span in unlike if first < span[1] <= until + 5]
    last = edges[-2]
    surviving = np.exp(-total_of(edges, rates))
    most_left = np.interp(last, list(_MOST_YEARS_LEFT), list(_MOST_YEARS_LEFT.values()))
    lives_on = np.isinf(edges[-1]) and until > last >= 70 and surviving > 0.05
    if spans:
        low, high = spans[-1]
        values = {"source": source, "start": low, "end": high, "rate": means[low, high]}
        notes.append(Note("rate_caution.unlike_mortality", values))
    elif lives_on and 0 < rates[-1] < 1 / most_left:
        values = {"source": source, "age": float(last), "years": float(1 / rates[-1])}
        notes.append(Note("rate_caution.long_old_age", values))
    return notes


def cautions_on_first_births(hazard: Piecewise, source: str) -> list[Note]:
    """Rates of all birth orders, taken for a first birth's, leave next to nobody childless."""
    edges, rates = _table_of(hazard)
    total = total_of(edges, rates)
    childless = float(np.exp(-total))
    if has_childbearing_ages(edges, rates) and childless < _FEWEST_CHILDLESS:
        values = {"source": source, "total": total, "childless": childless}
        return [Note("rate_caution.few_childless", values)]
    return []
