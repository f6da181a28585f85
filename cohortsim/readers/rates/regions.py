"""The part of the Lexis diagram in which a scenario's women are observed."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from cohortsim.support.arrays import Flags, Floats

_MOMENT = 1e-7


@dataclass(frozen=True)
class LexisRegion:
    """The first and the last date of birth, age and date. Together they bound a polygon."""

    births: tuple[float, float]
    ages: tuple[float, float] = (0.0, math.inf)
    dates: tuple[float, float] = (-math.inf, math.inf)

    def within_ages(self, youngest: float, oldest: float) -> LexisRegion:
        return replace(self, ages=(max(self.ages[0], youngest), min(self.ages[1], oldest)))

    def widened(self, years: float) -> LexisRegion:
        """The region that holds this one after any shift of up to so many years."""
        births, ages, dates = (
            (first - years, last + years) for first, last in (self.births, self.ages, self.dates)
        )
        return LexisRegion(births, ages, dates)

    def before_shift(self, years: float, *, by_cohort: bool) -> LexisRegion:
        """The region in the ages of a table that is then moved `years` later in life.

        The table's rates stay with their calendar years, or with their cohorts.
        """
        ages = (self.ages[0] - years, self.ages[1] - years)
        if by_cohort:
            return LexisRegion(self.births, ages, (self.dates[0] - years, self.dates[1] - years))
        return LexisRegion((self.births[0] + years, self.births[1] + years), ages, self.dates)

    @property
    def first_date(self) -> float:
        return max(self.dates[0], self.births[0] + self.ages[0])

    @property
    def last_date(self) -> float:
        return min(self.dates[1], self.births[1] + self.ages[1])

    def crosses(self, ages: Floats, years: Floats, *, by_cohort: bool) -> Flags:
        """Find the cells of a surface that some woman passes through, with a row for each year.

        `ages` are the edges of its intervals, and `years` those of its periods or cohorts.
        """
        young = np.maximum(ages[:-1], self.ages[0])
        old = np.minimum(ages[1:], self.ages[1])
        starts = years[:-1, None]
        ends = years[1:, None]
        if by_cohort:
            has_women = (starts <= self.births[1]) & (ends > self.births[0])
            earliest = np.maximum(starts, self.births[0]) + young
            latest = np.minimum(ends, self.births[1]) + old
        else:
            has_women = np.ones(starts.shape, bool)
            earliest = np.maximum(starts, self.births[0] + young)
            latest = np.minimum(ends, self.births[1] + old)
        earliest = np.maximum(earliest, self.dates[0])
        latest = np.minimum(latest, self.dates[1])
        return has_women & (young < old) & (earliest + _MOMENT < latest)
