"""The exact value of each measure by calendar year and by birth cohort."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from cohortsim.analysis.calendar_time.birth_cohorts import Counted
from cohortsim.analysis.calendar_time.coverage import Coverage
from cohortsim.analysis.calendar_time.lexis_tally import Squares
from cohortsim.analysis.calendar_time.period_life_tables import exact_life_expectancies
from cohortsim.analysis.calendar_time.period_totals import PeriodTotals
from cohortsim.estimators.risk_table import ratio
from cohortsim.exact.calendar_sums import CalendarSums, solve_by_birth
from cohortsim.exact.chains import Chain
from cohortsim.exact.values import Solution
from cohortsim.support.arrays import Flags, Floats


class ExactMeasures:
    """Reads measures off a model's solution, each to a controlled error.

    Each method gives a value for each year, or each cohort, that its last argument flags.

    Raises:
        NoExactValue: If the model cannot be solved even on the coarsest steps.
    """

    def __init__(self, coverage: Coverage) -> None:
        self.coverage = coverage
        self.grid = coverage.grid
        self.model = coverage.model
        self.exact = solve_by_birth(self.model, coverage.size, self.grid)
        self._sums: dict[tuple[int, Chain], CalendarSums] = {}
        coarsest = Solution(self.exact.refinement.solver(0), 0)
        self.rough_squares = self._squares(coarsest, tuple(range(len(self.model.events))))
        lives = self._of_lives(coarsest)
        self.rough_women = lives.women
        self.rough_deaths = lives.cohort_events[:, list(self.model.endings)].sum(axis=1)

    def period_life_expectancy(self, years: Flags) -> Floats:
        """Find the life expectancy of some years."""

        def read(solution: Solution) -> Floats:
            return exact_life_expectancies(self._of_lives(solution), self.coverage, years)

        return self._settled(read, years)

    def period_measure(self, name: str, events: tuple[int, ...], years: Flags) -> Floats:
        """Find one of the measures of `PeriodTotals` in some years."""

        def read(solution: Solution) -> Floats:
            totals = PeriodTotals(self._squares(solution, events), self.coverage, events)
            return np.asarray(getattr(totals, name)[years])

        return self._settled(read, years)

    def cohort_life_expectancy(self, cohorts: Flags) -> Floats:
        """Find the mean years that the women of some cohorts live from their start."""

        def read(solution: Solution) -> Floats:
            sums = self._of_lives(solution)
            years = sums.cohort_years / sums.women
            if math.isnan(solution.sum_over_life(sums.exposure.sum(axis=0))):
                years[:] = math.nan  # Frailty makes some cohort's mean infinite.
            return years[cohorts]

        return self._settled(read, cohorts)

    def cohort_number(self, counted: Counted, cohorts: Flags) -> Floats:
        """Find the events per woman of some cohorts or, of a single event, its probability."""

        def read(solution: Solution) -> Floats:
            number, _ = self._events_and_ages(solution, counted.events)
            sums = self._of_lives(solution)
            women = sums.women
            if not counted.repeats:
                women = sums.waiting[:, counted.events[0]]
            return ratio(number, women, otherwise=np.nan)[cohorts]

        return self._settled(read, cohorts)

    def cohort_mean_age(self, counted: Counted, cohorts: Flags) -> Floats:
        """Find the mean age over all the occurrences in some cohorts."""

        def read(solution: Solution) -> Floats:
            number, ages = self._events_and_ages(solution, counted.events)
            return ratio(ages, number, otherwise=np.nan)[cohorts]

        return self._settled(read, cohorts)

    def _settled(self, read: Callable[[Solution], Floats], wanted: Flags) -> Floats:
        values, _ = self.exact.value(read)
        return np.broadcast_to(values, wanted.sum())

    def _squares(self, solution: Solution, events: tuple[int, ...]) -> Squares:
        """Give the exposure and some events by year and age. Other events are left at zero."""
        lives = self._of_lives(solution)
        counts = np.zeros_like(lives.events)
        for event in events:
            counts[..., event] = self._of_event(solution, event).events[..., event]
        return Squares(lives.by_age(lives.exposure, self.grid), counts)

    def _events_and_ages(
        self, solution: Solution, events: tuple[int, ...]
    ) -> tuple[Floats, Floats]:
        number = np.zeros(self.grid.cohorts)
        ages = np.zeros(self.grid.cohorts)
        for event in events:
            sums = self._of_event(solution, event)
            number += sums.cohort_events[:, event]
            ages += sums.cohort_ages[:, event]
        return number, ages

    def _of_lives(self, solution: Solution) -> CalendarSums:
        return self._of_chain(solution, solution.life.chain)

    def _of_event(self, solution: Solution, event: int) -> CalendarSums:
        return self._of_chain(solution, solution.chain_with_event(event))

    def _of_chain(self, solution: Solution, chain: Chain) -> CalendarSums:
        key = solution.solver.level, chain
        if key not in self._sums:
            self._sums[key] = CalendarSums.of(solution.solver, chain, self.grid)
        return self._sums[key]
