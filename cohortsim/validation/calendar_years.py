"""Classes of calendar time, and expected events from a tally on the Lexis diagram."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cohortsim.analysis.calendar_time.lexis_tally import LexisTally, by_year
from cohortsim.hazards.surface import LexisSurface
from cohortsim.histories import Lives
from cohortsim.model.ages import age_grid
from cohortsim.model.lexis_grid import LexisGrid, lexis_grid
from cohortsim.model.multistate_model import Model, Risk
from cohortsim.model.transition_hazards import TransitionHazard
from cohortsim.support.arrays import Floats

_MOST_CLASSES = 400
_MOST_TALLIES = 8
_MOST_TRIANGLES = 250_000


class Calendar(NamedTuple):
    """The edges of the classes of dates, in whole years. The outer classes take all beyond them."""

    years: Floats
    cohorts: Floats


def calendar_of(model: Model) -> Calendar | None:
    """Choose the classes: single years, unless they are too many. None if all share a birthday."""
    grid = lexis_grid(model)
    if grid is None:
        return None
    assert model.births
    oldest = min(age_grid(model).ages[-1], model.observation.horizon)
    last = min(model.births[1] + oldest, model.observation.until_year)
    years = _whole_years(math.floor(model.births[0] + model.origin), math.ceil(last))
    return Calendar(years, _whole_years(grid.first_cohort, grid.first_cohort + grid.cohorts))


def _whole_years(first: int, end: int) -> Floats:
    span = max(end - first, 1)
    width = math.ceil(span / _MOST_CLASSES)
    return first + width * np.arange(math.ceil(span / width) + 1.0)


@dataclass(frozen=True, eq=False)
class TriangleRates:
    """An event's hazard where it is the same for all in a state and a triangle of the diagram."""

    grid: LexisGrid
    by_states: dict[frozenset[int], Floats]
    """For each set of states that share a hazard, its rates by cohort, age and triangle."""

    @classmethod
    def of(cls, model: Model, risk: Risk) -> TriangleRates | None:
        """Tabulate a risk's hazards. None unless they change only on birthdays and at New Year."""
        grid = lexis_grid(model)
        assert grid
        if risk.effects or risk.grouped_by or risk.by_count or risk.has_duration:
            return None
        if age_grid(model).step != 1 or len(risk.distinct_hazards) > _MOST_TALLIES:
            return None
        oldest = max(grid.ages, len(age_grid(model).ages) + math.ceil(model.start_age) + 1)
        grid = grid._replace(ages=oldest)
        if 2 * grid.cohorts * grid.ages > _MOST_TRIANGLES:
            return None
        if not all(_has_whole_years(hazard) for [hazard] in risk.distinct_hazards):
            return None
        cohort, age, triangle = np.indices((grid.cohorts, grid.ages, 2)).reshape(3, -1)
        # The centre of the lower triangle lies a third of the way in, and of the upper two thirds.
        inside = (triangle + 1) / 3
        born = grid.first_cohort + cohort + inside
        by_states = {}
        for hazards in risk.distinct_hazards:
            states = frozenset(state for state, own in risk.hazards.items() if own == hazards)
            rates = hazards[0].rate(age + inside, born, age + inside)
            by_states[states] = rates.reshape(grid.cohorts, grid.ages, 2)
        return cls(grid, by_states)

    def counts(
        self,
        model: Model,
        event: int,
        calendar: Calendar,
        tally_of: Callable[[LexisGrid, frozenset[int]], LexisTally],
    ) -> dict[str, Floats]:
        """Set one replicate's events against these rates, by age, year and cohort."""
        grid = self.grid
        table = np.zeros((grid.cohorts, grid.ages, 2, 3))
        for states, rates in self.by_states.items():
            tally = tally_of(grid, states)
            events = tally.events[..., event]
            table += np.stack([events, tally.exposure * rates, events * (rates == 0)], axis=-1)

        def classed(sums: Floats, first: int, inner_edges: Floats) -> Floats:
            classes = inner_edges.searchsorted(first + np.arange(len(sums)), "right")
            columns = [np.bincount(classes, column, len(inner_edges) + 1) for column in sums.T]
            return np.array(columns, float)[:, None]

        by_age = classed(table.sum(axis=(0, 2)), 0, age_grid(model).ages[1:])
        years = classed(by_year(table).sum(axis=1), grid.first_cohort, calendar.years[1:-1])
        cohorts = classed(table.sum(axis=(1, 2)), grid.first_cohort, calendar.cohorts[1:-1])
        return {
            "by_age": by_age[:2],
            "by_year": years[:2],
            "by_cohort": cohorts[:2],
            "impossible": by_age[2],
        }


def _has_whole_years(hazard: TransitionHazard) -> bool:
    edges = [hazard.age.breaks]
    if isinstance(hazard.age, LexisSurface):
        edges.append(hazard.age.years)
    elif not hazard.age.is_stepwise:
        return False
    if hazard.period:
        edges.append(hazard.period.breaks)
    return not (np.concatenate(edges) % 1).any()


def tally_in(model: Model, lives: Lives, grid: LexisGrid, states: frozenset[int]) -> LexisTally:
    """Tally the episodes that are spent in some states."""
    episodes = lives.episodes
    if len(states) < len(model.states):
        is_one = np.isin(range(len(model.states)), list(states))
        episodes = episodes.rows(np.flatnonzero(is_one[episodes.state]))
    births = model.population.birth_of(lives.covariates, lives.size)
    return LexisTally.of(grid, episodes, births, len(model.events))
