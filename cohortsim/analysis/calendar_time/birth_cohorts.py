"""The summary's measures of whole lives, for each year of birth."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cohortsim.analysis.intervals import (
    Estimate,
    Settings,
    allowing_for_rarity,
    mean_interval,
    share_interval,
)
from cohortsim.analysis.lifetime import mean_age_of, mean_of
from cohortsim.analysis.waiting_times import FEWEST_FOR_A_MEAN_AGE
from cohortsim.histories import Episodes
from cohortsim.model.lexis_grid import LexisGrid
from cohortsim.model.multistate_model import Model
from cohortsim.support.arrays import Floats
from cohortsim.support.jit import compiled


class Counted(NamedTuple):
    """An event or a total that is counted for each woman."""

    name: str
    events: tuple[int, ...]
    repeats: bool

    @property
    def measures(self) -> tuple[str, str]:
        """What a summary calls its number per woman, and its mean age."""
        if self.repeats:
            return f"{self.name}.mean_count", f"{self.name}.mean_age_all"
        return f"{self.name}.probability", f"{self.name}.mean_age"


def counted_in(model: Model) -> list[Counted]:
    """List each event that does not end a history, and then each total."""
    found = [
        Counted(name, (event,), model.recurs(event))
        for event, name in enumerate(model.events)
        if event not in model.endings
    ]
    return found + [Counted(name, events, True) for name, events in model.totals.items()]


@dataclass(frozen=True, eq=False)
class CohortMoments:
    """Sums over whole histories, by birth cohort."""

    women: Floats
    years: Floats
    """The sum of each woman's years, and of their square."""
    counts: Floats
    """For each of `counted_in`, the five sums of `Moments.counts`."""
    eligible: Floats
    """For each of those, the women who count: for a single event, those to whom it can come."""

    @classmethod
    def of(cls, model: Model, grid: LexisGrid, episodes: Episodes, births: Floats) -> CohortMoments:
        """Add up a block of women. `births` has each one's date of birth."""
        counted = counted_in(model)
        is_counted = np.zeros((len(model.events) + 1, len(counted)))  # The last row is censoring.
        is_eligible = np.ones((len(model.states), len(counted)))
        for position, (_, events, repeats) in enumerate(counted):
            is_counted[list(events), position] = 1
            if not repeats:
                waiting = list(model.graph.first_of(events).states)
                is_eligible[:, position] = np.isin(np.arange(len(model.states)), waiting)
        women = np.zeros(grid.cohorts)
        years = np.zeros((grid.cohorts, 2))
        counts = np.zeros((grid.cohorts, len(counted), 5))
        eligible = np.zeros((grid.cohorts, len(counted)))
        births = births - grid.first_cohort
        _add_women(episodes, births, is_counted, is_eligible, women, years, counts, eligible)
        return cls(women, years, counts, eligible)

    def __add__(self, other: CohortMoments) -> CohortMoments:
        return CohortMoments(
            self.women + other.women,
            self.years + other.years,
            self.counts + other.counts,
            self.eligible + other.eligible,
        )

    def life_expectancy(self, span: float, settings: Settings) -> Estimate:
        """Estimate each cohort's mean years lived, which can be at most `span`."""
        found = mean_interval(*mean_of(self.years, self.women), self.women, settings)
        if span < np.inf:
            return allowing_for_rarity(found, self.women, settings, most=span, ceiling=span)
        return found

    def number(self, position: int, repeats: bool, settings: Settings) -> Estimate:
        """Estimate each cohort's events per woman or, of a single event, its probability."""
        women = self.eligible[:, position]
        mean, variance = mean_of(self.counts[:, position], women)
        if not repeats:
            found = share_interval(mean, variance, women, np.full(len(women), True), settings)
            return found.empty_if(women == 0, "nobody")
        found = mean_interval(mean, variance, women, settings)
        found = allowing_for_rarity(found, women, settings, most=1.0)
        return found.no_interval_if((found.estimate > 0) & (found.se == 0), "no_variation")

    def mean_age(self, position: int, settings: Settings) -> Estimate:
        """Estimate each cohort's mean age over all the occurrences."""
        number = self.counts[:, position, 0]
        size = np.minimum(number, self.women)
        found = mean_interval(*mean_age_of(self.counts[:, position]), size, settings)
        return found.no_interval_if((found.se == 0) | (number < FEWEST_FOR_A_MEAN_AGE), "too_few")


@compiled
def _add_women(
    episodes: Episodes,
    births: Floats,
    is_counted: Floats,
    is_eligible: Floats,
    women: Floats,
    years: Floats,
    counts: Floats,
    eligible: Floats,
) -> None:
    woman, state, entry, exit_, event = episodes
    first = 0
    for last in range(len(woman)):
        if last + 1 < len(woman) and woman[last + 1] == woman[last]:
            continue
        cohort = min(int(births[woman[last]]), len(women) - 1)
        lived = exit_[last] - entry[first]
        women[cohort] += 1
        years[cohort, 0] += lived
        years[cohort, 1] += lived**2
        for position in range(counts.shape[1]):
            number = 0.0
            ages = 0.0
            for row in range(first, last + 1):
                number += is_counted[event[row], position]
                ages += is_counted[event[row], position] * exit_[row]
            eligible[cohort, position] += is_eligible[state[first], position]
            counts[cohort, position, 0] += number
            counts[cohort, position, 1] += number**2
            counts[cohort, position, 2] += ages
            counts[cohort, position, 3] += ages**2
            counts[cohort, position, 4] += number * ages
        first = last + 1
