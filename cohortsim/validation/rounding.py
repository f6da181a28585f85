"""Ages that were rounded: notice them, and find the span that each stands for."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cohortsim.histories import CENSORED, Episodes
from cohortsim.model.course import Model
from cohortsim.support.arrays import Flags, Floats
from cohortsim.validation.exposures import continues

UNITS = {"years": 1, "tenths": 10, "months": 12, "hundredths": 100}
RULES = {"down": 0.0, "nearest": 0.5, "up": 1.0}
"""How far, in units, the possible exact ages reach below a reported one."""

_EXACTLY = 1e-5
_TWO_DECIMALS = 0.00501
_ENOUGH_TO_TELL = 20


class Spans(NamedTuple):
    """The least and the most that each age can be: a row per episode, for its entry and exit."""

    low: Floats
    high: Floats


def unit_of(episodes: Episodes) -> str | None:
    """The largest of UNITS of which every event's age is a whole number."""
    ages = episodes.exit[episodes.event != CENSORED]
    for unit in UNITS:
        if len(ages) and _is_whole(ages, unit, len(np.unique(ages))).all():
            return unit
    return None


def _is_whole(ages: Floats, unit: str, distinct: int = _ENOUGH_TO_TELL) -> Flags:
    """Months often come as years to two decimals."""
    slack = _TWO_DECIMALS if unit == "months" and distinct >= _ENOUGH_TO_TELL else _EXACTLY
    return abs(ages - np.round(ages * UNITS[unit]) / UNITS[unit]) <= slack


def spans_of(model: Model, episodes: Episodes, unit: str, rule: str) -> Spans:
    """A study's start and end are exact, and so are entries or censorings with finer digits."""
    ages, width = np.column_stack([episodes.entry, episodes.exit]), 1 / UNITS[unit]
    low, high = ages - RULES[rule] * width, ages + (1 - RULES[rule]) * width
    entering, censored = ~continues(episodes), episodes.event == CENSORED

    seen, start = model.observation, episodes.entry.min()
    at_start = entering & (episodes.entry == start)
    together = (at_start == entering).all() or (start <= model.origin and not seen.is_staggered)
    if low[at_start, 0][0] <= model.origin <= high[at_start, 0][0] and model.origin - start < width:
        start = max(start, model.origin)
    at_start &= together

    end = episodes.exit.max()
    at_end = censored & (low[:, 1] <= seen.horizon) & (seen.horizon < high[:, 1])
    at_end |= censored & (episodes.exit == seen.horizon)
    if at_end.any():
        end = seen.horizon
    elif end > episodes.exit[~censored].max(initial=0):
        at_end = episodes.exit == end
    else:
        end = seen.horizon if end <= seen.horizon else np.inf

    floor = start if together else min(start, model.start_age)
    low, high = np.clip(low, floor, end), np.clip(high, floor, end)
    on_lattice = _is_whole(episodes.exit[~censored], unit).all()
    for column, rows, known, age in ((0, entering, at_start, start), (1, censored, at_end, end)):
        if on_lattice and not _is_whole(ages[rows & ~known, column], unit).all():
            low[rows, column] = high[rows, column] = ages[rows, column]
        low[known, column] = high[known, column] = age
    return Spans(low, high)
