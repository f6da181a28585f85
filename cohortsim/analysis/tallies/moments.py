"""Sums over whole histories: each woman's years in each state, and her number of events."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cohortsim.analysis.amounts import amounts_of
from cohortsim.analysis.cohort import Cohort
from cohortsim.estimators.risk_table import sums_by
from cohortsim.histories import Episodes
from cohortsim.support.arrays import Floats, Ints
from cohortsim.support.jit import compiled_in_place


@dataclass(frozen=True, eq=False)
class Moments:
    """The sums over women that give plain means and their variances, by replicate."""

    years: Floats
    """By replicate and state: the sum of her years there, and of their square."""
    counts: Floats
    """By replicate and count of the design. With n her number of events and a the sum of her
    ages at them: the sums of n, n^2, a, a^2 and n a."""
    amounts: Floats
    """By replicate and each of `amounts_of`: the sum of her total, of its square and its cube."""

    @classmethod
    def of(cls, cohort: Cohort) -> Moments:
        """Add up an unweighted block of women."""
        design = cohort.design
        cohort = cohort.counted
        episodes = cohort.episodes
        is_counted = np.zeros((len(design.graph.events) + 1, len(design.counts)))
        for position, events in enumerate(design.counts.values()):
            is_counted[np.array(events) + 1, position] = 1
        years = np.zeros((cohort.replicates, len(design.states), 2))
        counts = np.zeros((cohort.replicates, len(design.counts), 5))
        bounds = episodes.woman.searchsorted(cohort.size * np.arange(cohort.replicates + 1))
        if len(design.graph.states) > 1:
            for members in design.graph.domains.members.T:
                room = np.zeros(len(design.states)), np.full(len(design.states), -1)
                _add_years(episodes, np.ascontiguousarray(members), bounds, room, years)
        if design.counts:
            _add_counts(episodes, bounds, is_counted, counts)
        return cls(years, counts, _sums_of_powers(cohort))

    def __add__(self, other: Moments) -> Moments:
        return Moments(
            self.years + other.years, self.counts + other.counts, self.amounts + other.amounts
        )


def _sums_of_powers(cohort: Cohort) -> Floats:
    amounts = list(amounts_of(cohort))
    sums = np.empty((cohort.replicates, len(amounts), 3))
    for position, by_episode in enumerate(amounts):
        totals = sums_by(cohort.episodes.woman, by_episode, cohort.replicates * cohort.size)
        totals = totals.reshape(cohort.replicates, cohort.size)
        squares = totals**2
        sums[:, position] = np.sum([totals, squares, squares * totals], axis=2).T
    return sums


@compiled_in_place
def _add_years(
    episodes: Episodes, members: Ints, bounds: Ints, room: tuple[Floats, Ints], sums: Floats
) -> None:
    """A further y years raise the square of her x so far by y (2 x + y).

    So nothing needs doing when a history ends, which would be a branch that is hard to predict.
    `members` gives her state in one domain, for each combined state.
    """
    so_far, whose = room  # By state: the years of the last woman who was in it, and who she is.
    for replicate in range(len(sums)):
        own = sums[replicate]
        for episode in range(np.uintp(bounds[replicate]), np.uintp(bounds[replicate + 1])):
            state = np.uintp(members[np.uintp(episodes.state[episode])])
            years = episodes.exit[episode] - episodes.entry[episode]
            before = so_far[state] * (whose[state] == episodes.woman[episode])
            own[state, 0] += years
            own[state, 1] += years * (2 * before + years)
            so_far[state] = before + years
            whose[state] = episodes.woman[episode]


@compiled_in_place
def _add_counts(episodes: Episodes, bounds: Ints, is_counted: Floats, sums: Floats) -> None:
    for replicate in range(len(sums)):
        for position in range(sums.shape[1]):
            number = ages = 0.0  # Hers so far.
            numbers = number_squares = all_ages = age_squares = products = 0.0
            woman = -1
            for episode in range(np.uintp(bounds[replicate]), np.uintp(bounds[replicate + 1])):
                is_same_woman = episodes.woman[episode] == woman
                woman = episodes.woman[episode]
                number *= is_same_woman
                ages *= is_same_woman
                one = is_counted[np.uintp(episodes.event[episode] + 1), position]
                age = one * episodes.exit[episode]
                numbers += one
                number_squares += one * (2 * number + one)
                all_ages += age
                age_squares += age * (2 * ages + age)
                products += one * (ages + age) + number * age
                number += one
                ages += age
            own = sums[replicate, position]
            own[0], own[1], own[2] = numbers, number_squares, all_ages
            own[3], own[4] = age_squares, products
