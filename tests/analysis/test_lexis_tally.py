"""The tally by cohort, age and calendar year, against a walk along each life."""

import math

import numpy as np
import pytest

from cohortsim.analysis.calendar_time.lexis_tally import LexisGrid, LexisTally
from cohortsim.histories import CENSORED, Episodes

GRID = LexisGrid(first_cohort=1990, cohorts=4, ages=12)


def test_one_life_by_hand():
    episodes = Episodes.of([0, 0], [0, 0], [0.5, 1.9], [1.9, 2.5], [0, 1])
    squares = LexisTally.of(GRID, episodes, np.array([1991.25]), events=2).squares()
    lived = {(1990 + y, x): squares.exposure[y, x] for y, x in np.argwhere(squares.exposure)}
    by_hand = {(1991, 0): 0.25, (1992, 0): 0.25, (1992, 1): 0.75, (1993, 1): 0.25, (1993, 2): 0.5}
    assert lived == pytest.approx(by_hand)
    assert np.argwhere(squares.events).tolist() == [[3, 1, 0], [3, 2, 1]]


def test_random_lives_with_gaps_add_up_block_by_block():
    random = np.random.default_rng(1)
    births = np.append(random.uniform(1990, 1994, 58), [1990.0, 1993.0])
    ages = np.sort(random.uniform(0, 11, (60, 5)), axis=1)
    entry, exit_ = ages[:, [0, 1, 3]].ravel(), ages[:, [1, 2, 4]].ravel()
    woman = np.arange(60).repeat(3)
    episodes = Episodes.of(woman, 0 * woman, entry, exit_, random.integers(CENSORED, 2, 180))

    exposure = np.zeros((GRID.years, GRID.ages))
    events = np.zeros((GRID.years, GRID.ages, 2))
    for born, since, until, event in zip(
        births[woman] - 1990, entry, exit_, episodes.event, strict=True
    ):
        for year, age in np.ndindex(exposure.shape):
            overlap = min(until, age + 1, year + 1 - born) - max(since, age, year - born)
            exposure[year, age] += max(overlap, 0)
        if event != CENSORED:
            events[math.floor(born + until), math.floor(until), event] += 1

    first, second = (
        LexisTally.of(GRID, episodes.rows(rows), births, 2) for rows in (woman < 20, woman >= 20)
    )
    squares = (first + second).squares()
    assert squares.exposure == pytest.approx(exposure, abs=1e-9)
    assert np.array_equal(squares.exposure > 0, exposure > 0)
    assert np.array_equal(squares.events, events)
