"""Events and years lived in each triangle of the Lexis diagram.

A woman born in the year c spends each age x in two calendar years: in c + x up to New Year's Day,
and in c + x + 1 after it. Those are the lower and the upper triangle of her cohort at that age.
As in every tally, a cell includes its upper end and not its lower one.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cohortsim.histories import CENSORED, Episodes
from cohortsim.model.lexis_grid import LexisGrid
from cohortsim.support.arrays import Floats
from cohortsim.support.jit import compiled, inlined

LOWER, UPPER = 0, 1
_ROUNDING_ERROR = 1e-7  # Years, left over where entries and exits cancel.


class Squares(NamedTuple):
    """Sums by calendar year and age."""

    exposure: Floats
    events: Floats
    """Also by event."""

    def of(self, events: tuple[int, ...]) -> Floats:
        """Count some events together."""
        return self.events[..., list(events)].sum(axis=-1)


@dataclass(frozen=True, eq=False)
class LexisTally:
    """Sums by cohort, age and triangle. Those of several blocks of women add up with `+`."""

    exposure: Floats
    """The years lived under observation, in any state."""
    events: Floats
    """Also by event."""
    since_birthday: Floats
    """Also by event: the sum of the years from her last birthday to the event."""

    @classmethod
    def of(cls, grid: LexisGrid, episodes: Episodes, births: Floats, events: int) -> LexisTally:
        """Add up some episodes, at a few operations each.

        Args:
            grid: The cohorts and ages.
            episodes: In order of woman and age.
            births: Each woman's date of birth.
            events: How many kinds of event there are.
        """
        shape = (grid.cohorts, grid.ages, 2)
        whole_years = np.zeros(shape)
        exposure = np.zeros(shape)
        counts = np.zeros((*shape, events))
        since_birthday = np.zeros((*shape, events))
        births = births - grid.first_cohort
        _add_episodes(episodes, births, whole_years, exposure, counts, since_birthday)
        exposure[:, :-1] += whole_years[:, :0:-1].cumsum(axis=1)[:, ::-1]
        exposure[exposure < _ROUNDING_ERROR] = 0
        return cls(exposure, counts, since_birthday)

    def __add__(self, other: LexisTally) -> LexisTally:
        return LexisTally(
            self.exposure + other.exposure,
            self.events + other.events,
            self.since_birthday + other.since_birthday,
        )

    def squares(self) -> Squares:
        """Add up the exposure and the events by calendar year and age."""
        return Squares(by_year(self.exposure), by_year(self.events))


def by_year(triangles: Floats) -> Floats:
    """Turn the axes cohort, age and triangle into calendar year and age."""
    cohorts, ages, _, *others = triangles.shape
    squares = np.zeros((cohorts + ages, ages, *others))
    for age in range(ages):
        squares[age : age + cohorts, age] += triangles[:, age, LOWER]
        squares[age + 1 : age + 1 + cohorts, age] += triangles[:, age, UPPER]
    return squares


@inlined
def cell_of(exact_age: float, to_new_year: float, ages: int) -> tuple[int, int, float]:
    """Find the age and the triangle that hold a moment of a life, and the years since her birthday.

    `to_new_year` is the time from each of her birthdays to the next New Year's Day.
    """
    exact_age = min(exact_age, ages)
    age = max(math.ceil(exact_age) - 1, 0)
    since_birthday = exact_age - age
    return age, int(since_birthday > to_new_year), since_birthday


@compiled
def _add_episodes(
    episodes: Episodes,
    births: Floats,
    whole_years: Floats,
    part_years: Floats,
    counts: Floats,
    offsets: Floats,
) -> None:
    """Count a stay as all her life up to its end, less all her life up to its start.

    An entry in `whole_years` stands for a full year at every younger age. Where one episode
    follows another, the end of the first and the start of the second cancel, and are skipped.
    """
    ages = counts.shape[1]
    woman, _, entry, exit_, event = episodes
    is_continued = False
    for row in range(len(woman)):
        cohort = min(int(births[woman[row]]), len(counts) - 1)
        to_new_year = cohort + 1 - births[woman[row]]
        if not is_continued:
            age, _, since_birthday = cell_of(entry[row], to_new_year, ages)
            _add_life(whole_years, part_years, cohort, age, since_birthday, to_new_year, -1.0)
        age, triangle, since_birthday = cell_of(exit_[row], to_new_year, ages)
        if event[row] != CENSORED:
            counts[cohort, age, triangle, event[row]] += 1
            offsets[cohort, age, triangle, event[row]] += since_birthday
        after = row + 1
        is_continued = after < len(woman) and woman[after] == woman[row]
        is_continued = is_continued and entry[after] == exit_[row]
        if not is_continued:
            _add_life(whole_years, part_years, cohort, age, since_birthday, to_new_year, 1.0)


@inlined
def _add_life(
    whole_years: Floats,
    part_years: Floats,
    cohort: int,
    age: int,
    since_birthday: float,
    to_new_year: float,
    sign: float,
) -> None:
    """Add or take away a life from birth to some time after a birthday."""
    whole_years[cohort, age, LOWER] += sign * to_new_year
    whole_years[cohort, age, UPPER] += sign * (1 - to_new_year)
    part_years[cohort, age, LOWER] += sign * min(since_birthday, to_new_year)
    part_years[cohort, age, UPPER] += sign * max(since_birthday - to_new_year, 0.0)
