"""Which ages the cohorts cover in each calendar year, and which ages a figure needs.

A year has a figure only if nearly nothing that the figure counts would fall at the ages that no
cohort is at. That is judged from the scenario, so it does not change with the seed.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cohortsim.analysis.calendar_time.lexis_tally import Squares
from cohortsim.estimators.risk_table import ratio
from cohortsim.hazards import Piecewise
from cohortsim.model.covariates import Covariate
from cohortsim.model.lexis_grid import LexisGrid, age_limit, has_range_of_births
from cohortsim.model.multistate_model import Model
from cohortsim.model.transition_hazards import TransitionHazard
from cohortsim.support.arrays import Flags, Floats

MOST_MISSED = 2e-5
"""The share of a total rate, or of a cohort's lives, that may fall outside what is observed."""
MOST_OUTLIVING = 1e-3
"""The share of a period life table that may outlive the oldest cohort. Its last rate closes it."""

_PARTS = (np.arange(8) + 0.5) / 8  # Where a year of age is looked at.
_THINNEST_PART = 1 / 3  # Of the mean. At the edge of a file's cohorts it is an eighth.
_ANY_RATE = 1e9
_NOBODY = 1e-9  # Of the years lived at the fullest age.
_SLACK = 1e-9


@dataclass(frozen=True, eq=False)
class Coverage:
    """The part of the Lexis diagram in which a model's `size` women are observed."""

    model: Model
    size: int
    grid: LexisGrid

    @cached_property
    def age_limit(self) -> float:
        """The age up to which figures count, which may be infinite."""
        return age_limit(self.model)

    @cached_property
    def edges(self) -> Floats:
        """The edges of the single ages, cut to the ages observed. Some may repeat."""
        return np.clip(np.arange(self.grid.ages + 1.0), self.model.origin, self.age_limit)

    @cached_property
    def widths(self) -> Floats:
        """How much of each single age lies within the ages observed."""
        return np.diff(self.edges)

    @cached_property
    def years(self) -> Floats:
        """The calendar years."""
        return self.grid.first_cohort + np.arange(self.grid.years, dtype=float)

    @cached_property
    def covered(self) -> Flags:
        """By year and age: whether women would be there all year and all over the age."""
        model = self.model
        assert model.births
        years = self.years[:, None]
        if has_range_of_births(model):
            first, last = model.births
            covered = years - self.edges[1:] >= first - _SLACK
            covered &= years + 1 - self.edges[:-1] <= last + _SLACK
        else:
            covered = self._covered_by_file()
        covered &= years + 1 <= model.observation.until_year
        covered[:, -1] = False
        return covered & (self.widths > 0)

    def _covered_by_file(self) -> Flags:
        """Find the squares in which no part of the year of age has far fewer women than usual."""
        grid = self.grid
        births, starts, weights = self._rows()
        passing = np.zeros((len(_PARTS), grid.years, grid.ages))
        for by_year, part in zip(passing, _PARTS, strict=True):
            # The women who pass the exact age x + part in the year c + x, by c and x.
            diagonals = np.zeros((grid.cohorts + 1, grid.ages))
            diagonal = (births - grid.first_cohort + part).astype(np.intp)
            np.add.at(diagonals, (diagonal, grid.age_of(np.ceil(starts - part))), weights)
            for age, women in enumerate(diagonals.cumsum(axis=1).T):
                by_year[age : age + len(women), age] = women
        exact_ages = _PARTS[:, None, None] + np.arange(grid.ages)
        is_observed = (exact_ages > self.model.origin) & (exact_ages < self.age_limit)
        is_observed |= ~is_observed.any(axis=0)
        fewest = passing.min(axis=0, where=is_observed, initial=math.inf)
        usual = passing.mean(axis=0, where=is_observed)
        has_begun = self.years >= (births + starts).min() - _PARTS[0]
        return (fewest > _THINNEST_PART * usual) & has_begun[:, None]

    def _rows(self) -> tuple[Floats, Floats, Floats]:
        """Give the date of birth, starting age and weight of each row of the file that is used."""
        population = self.model.population
        columns = {
            each.name: each.source
            for each in (population.birth, population.age)
            if isinstance(each, Covariate) and isinstance(each.source, np.ndarray)
        }
        rows = len(next(iter(columns.values())))
        weights = population.weights
        if weights is None:
            weights = (np.arange(rows) < self.size).astype(float)
        return population.birth_of(columns, rows), population.age_of(columns, rows), weights

    def period_needs(self, events: tuple[int, ...], reference: Squares | None) -> Floats:
        """Roughly bound the share of each year's total rate that falls at each age."""
        dates = self.years[:, None, None] + np.array([0.25, 0.75])
        ages = np.arange(self.grid.ages)[:, None]
        return self._needs(events, reference, dates - ages - 0.5)

    def cohort_needs(self, events: tuple[int, ...], reference: Squares | None) -> Floats:
        """Roughly bound the share of each cohort's total rate that falls at each age."""
        cohorts = self.years[: self.grid.cohorts, None, None]
        return self._needs(events, reference, cohorts + np.full((self.grid.ages, 1), 0.5))

    def _needs(self, events: tuple[int, ...], reference: Squares | None, births: Floats) -> Floats:
        """Bound a rate by its hazards, and by the most that it is in any year of the `reference`.

        The first tells of ages that no cohort reaches. The second tells where an event that waits
        on others, or can come only once, dies away although its hazard does not.
        """
        births, ages = np.broadcast_arrays(births[..., None], self._exact_ages[:, None])
        bound = np.zeros(births.shape[:2])
        for hazard in _hazards_by_age(self.model, events):
            rates = hazard.rate(np.zeros(1), births.ravel(), ages.ravel())
            bound += rates.reshape(*bound.shape, -1).mean(axis=2)
        if reference is not None:
            bound = np.minimum(bound, self._highest_rates(events, reference))
        needs = bound * self.widths
        return ratio(needs, needs.sum(axis=1, keepdims=True))

    def _highest_rates(self, events: tuple[int, ...], reference: Squares) -> Floats:
        """Find the most that each age's rate is in any year. Past the last women, theirs holds."""
        highest = ratio(reference.of(events), reference.exposure).max(axis=0)
        lived = reference.exposure.sum(axis=0)
        oldest = np.flatnonzero(lived >= _NOBODY * lived.max())[-1]
        highest[oldest:] = highest[oldest]
        horizon = self.model.observation.horizon
        if self.edges[oldest + 1] >= horizon:  # They did not die out, so later ages are unknown.
            highest[self.edges[1:] > horizon] = _ANY_RATE
        return highest

    @cached_property
    def _exact_ages(self) -> Floats:
        return self.edges[:-1, None] + np.outer(self.widths, _PARTS)

    @cached_property
    def life_table_ages(self) -> Flags:
        """The ages of a period life table.

        Under staggered entry the first age is seen mostly near its end, so it is left out.
        """
        ages = self.widths > 0
        if self.model.observation.is_staggered:
            ages[ages.argmax()] = False
        return ages

    @cached_property
    def life_table_cells(self) -> Flags:
        """By year, the ages of its life table, up to the first that is not covered."""
        unbroken = np.logical_and.accumulate(self.covered | ~self.life_table_ages, axis=1)
        return unbroken & self.life_table_ages

    def life_table_years(self, reference: Squares) -> Flags:
        """Flag the years whose cohorts reach the age limit, or an age that nearly nobody does."""
        cells = self.life_table_cells
        rates = ratio(reference.of(tuple(self.model.endings)), reference.exposure) * cells
        rates = np.where(reference.exposure > 0, rates, rates.max(axis=1, keepdims=True))
        outliving = np.exp(-(rates * cells) @ self.widths)
        is_whole = (cells == self.life_table_ages).all(axis=1)
        return cells.any(axis=1) & (is_whole | (outliving <= MOST_OUTLIVING))

    @cached_property
    def last_ages(self) -> Floats:
        """By cohort, the age at which the date of `until_year` stops its youngest women."""
        assert self.model.births
        grid = self.grid
        if has_range_of_births(self.model):
            youngest = np.minimum(self.years[: grid.cohorts] + 1, self.model.births[1])
        else:
            births, _, _ = self._rows()
            youngest = self.years[: grid.cohorts].copy()
            np.maximum.at(youngest, (births - grid.first_cohort).astype(np.intp), births)
        return self.model.observation.until_year - youngest


def _hazards_by_age(model: Model, events: tuple[int, ...]) -> set[TransitionHazard]:
    """List some events' hazards by age and date. A fixed wait can end at any age."""
    found = set()
    for risk in model.risks:
        if risk.event not in events:
            continue
        for hazards in risk.distinct_hazards:
            for hazard in hazards:
                if hazard.wait is not None:
                    found.add(TransitionHazard(Piecewise([0], [_ANY_RATE])))
                else:
                    found.add(replace(hazard, duration=None, clock=None))
    return found
