"""Simulate two models on the same random numbers, and give each difference a paired interval.

Woman i has the same draws in both cohorts. The women are dealt into batches, each batch is analysed
under both models, and the spread of the batches' differences gives the error. That needs nothing of
a measure but its estimator.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from cohortsim.analysis.cohort import Cohort
from cohortsim.analysis.cohort_statistics import BlockSums, CohortStatistics, CohortSums
from cohortsim.analysis.design import design_of
from cohortsim.analysis.intervals import Estimate, Settings
from cohortsim.analysis.measures import SummaryRow, estimates_of
from cohortsim.engines.cohorts import Simulation
from cohortsim.errors import CohortsimError
from cohortsim.histories import Lives
from cohortsim.support.arrays import Floats, Ints

_WOMEN_IN_A_BATCH = 1000
_MOST_BATCHES = 50
_DEGREES_OF_FREEDOM = 30  # Few batches are dealt again, until they give this many.
_FEWEST_WOMEN = 20
_GROUPS_AT_A_TIME = 128
_SHARES = ("probability", "net_probability", "share")


@dataclass(frozen=True, eq=False)
class SimulatedSide:
    """One of the two cohorts: what all its women say, and its first block for the batches."""

    statistics: Mapping[str | None, CohortStatistics]
    first_block: Cohort

    @classmethod
    def of(cls, simulation: Simulation, advance: Callable[[int], None] | None) -> SimulatedSide:
        """Simulate a cohort. `advance` is told the number of women in each block."""
        model = simulation.model

        def block_of(lives: Lives) -> Cohort:
            return Cohort.of_lives(model, lives)

        sums = CohortSums(
            design_of(model),
            simulation.size,
            lambda use: simulation.map(lambda lives: use(block_of(lives))),
        )
        first_block = None
        is_seen = False
        for block in simulation.map(lambda lives: BlockSums.of(block_of(lives))):
            sums.add(block)
            first_block = first_block or block.cohort
            is_seen |= len(block.cohort.episodes.exit) > 0
            if advance:
                advance(block.cohort.size)
        if not (first_block and is_seen):
            raise CohortsimError(
                f"None of the {simulation.size:,} women is observed, so there is nothing to "
                "compare. Raise `cohort.size`, or observe them younger."
            )
        return cls(sums.statistics(Settings()), first_block)

    @cached_property
    def estimates(self) -> dict[SummaryRow, Estimate]:
        """Each measure, as a run gives it."""
        return estimates_of(self.statistics)

    def in_batches(self, women: Ints) -> dict[SummaryRow, Floats]:
        """Estimate each measure in each batch. `women` has a row for each, with its women."""
        design = self.first_block.design
        at_a_time = max(_GROUPS_AT_A_TIME // (1 + len(design.groups)), 1)
        found = []
        for some in np.split(women, range(at_a_time, len(women), at_a_time)):
            sums = CohortSums(design, some.shape[1])
            sums.add(BlockSums.of(_as_replicates(self.first_block, some)))
            found.append(estimates_of(sums.statistics(Settings())))
        return {row: np.concatenate([each[row].estimate for each in found]) for row in found[0]}


def _as_replicates(cohort: Cohort, women: Ints) -> Cohort:
    """Copy some batches of a cohort's women, each as a replicate."""
    woman = cohort.episodes.woman
    firsts = woman.searchsorted(women.ravel())
    counts = woman.searchsorted(women.ravel(), "right") - firsts
    new_woman = np.repeat(np.arange(women.size), counts)
    episodes = np.arange(len(new_woman)) + np.repeat(firsts - (counts.cumsum() - counts), counts)
    chosen = cohort.rows(episodes)
    return replace(
        chosen,
        episodes=chosen.episodes._replace(woman=new_woman),
        size=women.shape[1],
        replicates=len(women),
    )


class Difference(NamedTuple):
    """The simulated difference B - A in one measure."""

    difference: float
    se: float = math.nan
    lower: float = math.nan
    upper: float = math.nan
    remark: str | None = None
    """That the interval is "unpaired", or why there is none: "same" or "too_few" women."""


def paired_differences(
    a: SimulatedSide, b: SimulatedSide, size: int, seed: int
) -> dict[SummaryRow, Difference]:
    """Find the difference in each measure that both cohorts have, with its 95% interval."""
    rows = [row for row in a.estimates if row in b.estimates]
    women = min(a.first_block.size, b.first_block.size)
    by_deal: dict[SummaryRow, Floats] = dict.fromkeys(rows, np.full((1, 2), np.nan))
    deals = _dealt(women, seed)
    if women >= _FEWEST_WOMEN:
        batches = deals.reshape(-1, deals.shape[2])
        in_a, in_b = a.in_batches(batches), b.in_batches(batches)
        by_deal = {row: (in_b[row] - in_a[row]).reshape(deals.shape[:2]) for row in rows}
    return {
        row: _difference(row, a.estimates[row], b.estimates[row], by_deal[row], deals, size)
        for row in rows
    }


def _dealt(women: int, seed: int) -> Ints:
    """Deal the women at random into batches of one size, by deal, batch and place."""
    batches = int(np.clip(women // _WOMEN_IN_A_BATCH, 2, _MOST_BATCHES))
    deals = math.ceil(_DEGREES_OF_FREEDOM / (batches - 1))
    generator = np.random.default_rng(seed)
    orders = np.array([generator.permutation(women) for _ in range(deals)])
    return orders[:, : women - women % batches].reshape(deals, batches, women // batches)


def _difference(
    row: SummaryRow, a: Estimate, b: Estimate, by_deal: Floats, deals: Ints, size: int
) -> Difference:
    """Find one difference and its interval, from its values by deal and batch."""
    difference = float(b.estimate[0] - a.estimate[0])
    if math.isnan(difference):
        return Difference(difference)
    rounding = 1e-11 * max(abs(a.estimate[0]), abs(b.estimate[0]))
    if abs(difference) <= rounding and not np.any(abs(by_deal) > rounding):
        return Difference(0.0, remark="same")
    if math.isnan(a.se[0] + b.se[0]):  # What bars an interval for either bars one here.
        return Difference(difference, remark="too_few")

    settings = Settings()
    se = math.sqrt(by_deal.var(axis=1, ddof=1).mean() * deals.shape[2] / size)
    if not se > rounding:
        return _unpaired(difference, a, b)
    # Dealing the same women again tells less than new women would.
    freedom = 1 / (1 / (by_deal.size - len(by_deal)) + 1 / (deals[0].size - 1))
    t = float(stdtrit(freedom, 1 - settings.tail))

    # A small change gives few women another fate, and the batches may show none of them. So the
    # limits allow for one such woman more. The far one also allows for the skew of their count.
    one_woman = _one_womans_effect(row, a, b, size)
    near = t * math.hypot(se, one_woman)
    far = near + min(one_woman, se**2 / max(abs(difference), rounding))
    below = far if difference <= 0 else near
    above = far if difference >= 0 else near
    return Difference(difference, se, difference - below, difference + above)


def _one_womans_effect(row: SummaryRow, a: Estimate, b: Estimate, size: int) -> float:
    """Find about how far a figure moves if one woman has quite another fate."""
    if row.measure.name not in _SHARES:  # Three standard deviations of one woman's part in it.
        return 3 * max(float(a.se[0]), float(b.se[0])) / math.sqrt(size)
    effects = [1 / size]
    for share, se in (a.values[:2, 0], b.values[:2, 0]):
        if 0 < share < 1:  # One over the number of women that would give this binomial error.
            effects.append(float(se**2 / (share * (1 - share))))
    return max(effects)


def _unpaired(difference: float, a: Estimate, b: Estimate) -> Difference:
    """Combine two intervals as if the cohorts were independent, each side by its own reach."""
    a_value, a_se, a_lower, a_upper = a.values[:, 0]
    b_value, b_se, b_lower, b_upper = b.values[:, 0]
    lower = difference - math.hypot(b_value - b_lower, a_upper - a_value)
    upper = difference + math.hypot(b_upper - b_value, a_value - a_lower)
    if not lower < upper:
        return Difference(difference, remark="too_few")
    return Difference(difference, math.hypot(a_se, b_se), lower, upper, "unpaired")
