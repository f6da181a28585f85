"""The variance of a figure that is made of a year's rates.

Were events independent, it would follow from their counts alone, as Poisson's. A woman's events
are not: a birth rules out the next for a time, and frailty draws events together. So Poisson's
variance is multiplied by a design effect, which is measured on whole lives. Where the sample of
lives is the whole run, the product is the usual sandwich: the sum of the women's squared
influences.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cohortsim.analysis.calendar_time.lexis_tally import Squares, cell_of
from cohortsim.estimators.risk_table import ratio
from cohortsim.histories import Episodes, Lives
from cohortsim.support.arrays import Floats, Ints
from cohortsim.support.jit import compiled

SAMPLED_WOMEN = 50_000
_GOLDEN = (math.sqrt(5) - 1) / 2  # Its multiples fall in step with no order of a file's rows.
_AROUND = 3  # The year before, a year itself, and the year after.


class LifeSample(NamedTuple):
    """The whole lives of about SAMPLED_WOMEN women, spread evenly over a run."""

    episodes: Episodes
    births: Floats
    """For each episode, her date of birth, counted from the first cohort's New Year's Day."""

    @classmethod
    def of(cls, lives: Lives, births: Floats, size: int) -> LifeSample:
        """Take a block's part of the sample of a run of `size` women."""
        turns = (lives.first_id + np.arange(lives.size)) * _GOLDEN
        is_taken = turns - np.floor(turns) < SAMPLED_WOMEN / size
        episodes = lives.episodes.rows(np.flatnonzero(is_taken[lives.episodes.woman]))
        numbered = episodes._replace(woman=episodes.woman + lives.first_id)
        return cls(numbered, births[episodes.woman])

    @classmethod
    def joined(cls, parts: Sequence[LifeSample]) -> LifeSample:
        """Put the parts of several blocks end to end."""
        columns = zip(*(part.episodes for part in parts), strict=True)
        births = np.concatenate([part.births for part in parts])
        return cls(Episodes._make(map(np.concatenate, columns)), births)


class Slopes(NamedTuple):
    """How a yearly figure moves with one more event."""

    events: tuple[int, ...]
    values: Floats
    """By each of `events`, and the year and age at which it comes: its effect on the figures of
    the year before, of its own year, and of the year after."""

    @classmethod
    def of_own_year(cls, events: tuple[int, ...], by_square: Floats) -> Slopes:
        """Give the slopes of a figure that rests on one year, and treats the events alike."""
        values = np.zeros((len(events), *by_square.shape, _AROUND))
        values[..., 1] = by_square
        return cls(events, values)


def variances(slopes: Slopes, squares: Squares, sample: LifeSample) -> Floats:
    """Find the variance of a figure in each year."""
    counts = np.moveaxis(squares.events[..., list(slopes.events)], -1, 0)[..., None]
    years = len(squares.exposure)
    ages = np.flatnonzero(counts.any(axis=(0, 1, 3)))
    if not len(ages):
        return np.zeros(years)
    # Each array of figures has a spare year at either end.
    poisson = np.zeros(years + 2)
    for shift, part in enumerate((counts * slopes.values**2).sum(axis=(0, 2)).T):
        poisson[shift : shift + years] += part

    # A year lived lowers a rate by as much as the events that it is expected to bring raise it.
    per_year_lived = -ratio((counts * slopes.values).sum(axis=0), squares.exposure[..., None])
    positions = np.full(squares.events.shape[-1] + 1, -1)  # The last is for a censored episode.
    positions[list(slopes.events)] = range(len(slopes.events))
    sandwich, sample_poisson = _squared_influences(
        *sample, positions, slopes.values, per_year_lived, ages[0], ages[-1]
    )
    return (poisson * ratio(sandwich, sample_poisson, otherwise=1.0))[1:-1]


@compiled
def _squared_influences(
    episodes: Episodes,
    births: Floats,
    positions: Ints,
    per_event: Floats,
    per_year_lived: Floats,
    youngest: int,
    oldest: int,
) -> tuple[Floats, Floats]:
    """Sum the squares of each woman's influence on each year's figure, and those of each event.

    No event comes before the age `youngest` or after the age `oldest`.
    """
    years, ages, _ = per_year_lived.shape
    influence = np.zeros(years + 2)
    of_women = np.zeros(years + 2)
    of_events = np.zeros(years + 2)
    woman, _, entry, exit_, event = episodes
    for row in range(len(woman)):
        cohort = min(int(births[row]), years - ages - 1)
        to_new_year = cohort + 1 - births[row]
        first_age, _, _ = cell_of(entry[row], to_new_year, ages)
        last_age, triangle, _ = cell_of(exit_[row], to_new_year, ages)
        for age in range(max(first_age, youngest), min(last_age, oldest) + 1):
            since = max(entry[row] - age, 0.0)
            until = min(exit_[row] - age, 1.0)
            lower = max(min(until, to_new_year) - since, 0.0)
            upper = until - since - lower
            year = cohort + age
            for shift in range(_AROUND):
                influence[year + shift] += lower * per_year_lived[year, age, shift]
                influence[year + 1 + shift] += upper * per_year_lived[year + 1, age, shift]
        if positions[event[row]] >= 0:
            year = cohort + last_age + triangle
            for shift in range(_AROUND):
                slope = per_event[positions[event[row]], year, last_age, shift]
                influence[year + shift] += slope
                of_events[year + shift] += slope**2
        if row + 1 == len(woman) or woman[row + 1] != woman[row]:
            for year in range(cohort + youngest, cohort + oldest + 1 + _AROUND):
                of_women[year] += influence[year] ** 2
                influence[year] = 0
    return of_women, of_events
