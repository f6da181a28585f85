"""Carrying death rates on past the end of a table, by a law fitted to its last ages."""

from __future__ import annotations

import math
import warnings
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from cohortsim.errors import CohortsimError, CohortsimWarning
from cohortsim.estimators.life_tables import life_table_from_rates
from cohortsim.language import Note
from cohortsim.readers.rates.schedule import RateSchedule, caution
from cohortsim.support.arrays import Floats

if TYPE_CHECKING:
    from cohortsim.hazards import Hazard

_YEARS_FITTED = 15
YOUNGEST_END = 50
_LEVELS_OFF_FROM = 90
_OLDEST = 120
_NEGLIGIBLE_YEARS = 0.01


def last_positive(rates: ArrayLike) -> float:
    """The last rate above zero, or zero if there is none."""
    positive = [rate for rate in np.asarray(rates).tolist() if rate > 0]
    if positive:
        return positive[-1]
    return 0.0


def life_expectancy(starts: Floats, rates: Floats) -> float:
    """At the first age, where the last positive rate holds for ever."""
    closed = np.append(rates[:-1], last_positive(rates))
    return float(life_table_from_rates(starts, closed)["ex"].iloc[0])


def closed_by_law(schedule: RateSchedule, source: RateSchedule, notes: list[Note]) -> RateSchedule:
    """Give rates to an open group that has only that of the age before it.

    The law is fitted to `source`, which is the same table before any graduation. If so few reach
    the group that a law would change nothing, or none can be fitted, the rate stays.
    """
    tail = _tail(source.edges[:-1], source.rates[:-1])
    if tail is None:
        notes.append(Note("reading.open_previous"))
        surviving = math.exp(-source.rates[:-1] @ np.diff(source.starts))
        if source.starts[-1] >= YOUNGEST_END and surviving / source.rates[-1] > _NEGLIGIBLE_YEARS:
            notes.append(caution("open_unknown", {"age": float(source.starts[-1])}))
        return schedule
    law, starts, rates = tail
    closed = schedule.followed_by(starts, rates)
    kept = life_expectancy(schedule.starts, schedule.rates)
    if abs(life_expectancy(closed.starts, closed.rates) - kept) < _NEGLIGIBLE_YEARS:
        notes.append(Note("reading.open_previous"))
        return schedule
    values = {"age": float(starts[0]), "law": law, "years": life_expectancy(starts, rates)}
    notes.append(caution("open_by_law", values))
    return closed


def extrapolated(schedule: RateSchedule, notes: list[Note]) -> RateSchedule:
    """Carry a table on by a law. In an open group, the law keeps the group's life expectancy."""
    is_open = math.isinf(schedule.end)
    closed = len(schedule.rates) - is_open
    tail = _tail(schedule.edges[: closed + 1], schedule.rates[:closed])
    if tail is None:
        raise CohortsimError(
            f"`beyond: extrapolate` needs rates that reach age {YOUNGEST_END}, and rise over "
            "their last ages as mortality does. Give `beyond: last` or `beyond: zero`."
        )
    law, starts, rates = tail
    if is_open and schedule.rates[-1] > 0:
        rates = _with_expectancy(starts, rates, 1 / schedule.rates[-1])
    values = {"age": float(starts[0]), "law": law, "years": life_expectancy(starts, rates)}
    notes.append(Note("closing.extrapolated", values))
    return schedule.followed_by(starts, rates, end=math.inf, unfinished=False)


def _with_expectancy(starts: Floats, rates: Floats, years: float) -> Floats:
    from scipy.optimize import brentq

    def excess(log_scale: float) -> float:
        return life_expectancy(starts, rates * math.exp(log_scale)) - years

    return rates * math.exp(brentq(excess, -40, 40, xtol=1e-12))


def _tail(edges: Floats, rates: Floats) -> tuple[str, Floats, Floats] | None:
    """A law's name, and its rates by single year from the last edge on. None if no law fits."""
    end = edges[-1]
    fitted = edges[1:] > end - _YEARS_FITTED
    fitted[-2:] = True
    fitted &= rates > 0
    if end < YOUNGEST_END or fitted.sum() < 2:
        return None
    # Mortality rises as Gompertz's law up to about 90, and then slows as Kannisto's does.
    if end >= _LEVELS_OFF_FROM and rates[fitted].max() < 1:
        law = "Kannisto"
    else:
        law = "Gompertz"
    starts = edges[:-1][fitted]
    widths = np.diff(edges)[fitted]
    hazard = _fitted_law(law, starts, widths, rates[fitted])
    if hazard is None:
        return None
    # The rates are means over their intervals, which lie a little above the hazard at the middle.
    means = (hazard.H(starts + widths) - hazard.H(starts)) / widths
    correction = np.mean(hazard.h(starts + widths / 2) / means)
    steps = np.arange(end, max(_OLDEST, end) + 1.5)
    return law, steps[:-1], np.diff(hazard.H(steps)) * correction


def _fitted_law(law: str, starts: Floats, widths: Floats, rates: Floats) -> Hazard | None:
    from cohortsim.estimators import fit_law

    # With events in proportion to the years, each year of age weighs alike.
    events = 1000 * widths
    with warnings.catch_warnings(action="ignore", category=CohortsimWarning):
        fit = fit_law(law.lower(), starts, events, events / rates, widths=widths, method="midpoint")
    if fit.converged and 0.02 < fit.parameters["b"] < 0.5:
        return fit.hazard
    return None
