"""Add up a cohort block by block, and say what the sums tell of all its women and each group.

sums = CohortSums(design, size)
for block in blocks:
    sums.add(BlockSums.of(block))
statistics = sums.statistics(Settings())
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from cohortsim.analysis.cohort import Cohort
from cohortsim.analysis.curves import Wait
from cohortsim.analysis.design import Design
from cohortsim.analysis.intervals import Settings
from cohortsim.analysis.lifetime import (
    Influences,
    LifetimeMeans,
    Mean,
    SecondLook,
    plain_means,
    sullivan_means,
    weighted_means,
)
from cohortsim.analysis.period_rates import PeriodRates, period_subjects
from cohortsim.analysis.risk_sets import RiskSet
from cohortsim.analysis.sullivan import tally_payments
from cohortsim.analysis.tallies import collecting
from cohortsim.analysis.tallies.cells import COUNT, Tally
from cohortsim.analysis.tallies.moments import Moments
from cohortsim.analysis.tallies.steps import Steps
from cohortsim.engines.cohorts import in_order
from cohortsim.histories import CENSORED, goes_on
from cohortsim.model.graph import Endpoint
from cohortsim.support.arrays import Floats

Revisit: TypeAlias = Callable[[Callable[[Cohort], Any]], Iterable[Any]]
"""Applies a function to each block of a cohort once more, by simulating it again."""

MOST_STATES = 100
"""A file's events can combine into more states than this. Years by state are then not given."""


@dataclass(frozen=True, eq=False)
class GroupSums:
    """What is kept of one group's women in one block."""

    steps: Mapping[Endpoint, Steps]
    tally: Tally | None = None
    moments: Moments | None = None
    payments: Floats | None = None
    """Kept in place of `moments` where histories are not plain: see `tally_payments`."""

    @classmethod
    def of(cls, cohort: Cohort) -> GroupSums:
        """Add up the included episodes of a block."""
        design = cohort.design
        padded = cohort.padded()
        steps = {endpoint: Steps.of_wait(padded, endpoint) for endpoint in design.endpoints}
        if not has_lifetime_means(design):
            return cls(steps)
        if _is_plain(cohort):
            return cls(steps, Tally.of(cohort), moments=Moments.of(cohort))
        return cls(steps, Tally.of(cohort), payments=tally_payments(cohort))


@dataclass(frozen=True, eq=False)
class BlockSums:
    """What is kept of a block of women. Threads can work these out side by side."""

    cohort: Cohort
    groups: Mapping[int | None, GroupSums]
    """All the women under None, and then each of the design's groups."""
    unpadded: Steps | None
    """If women have their own windows, the wait for `closing` at the ages that they are seen."""

    @classmethod
    def of(cls, cohort: Cohort) -> BlockSums:
        """Add up a block, for all its women and by group."""
        groups = [None, *range(len(cohort.design.groups))]
        unpadded = None
        if cohort.design.windows:
            unpadded = Steps.of(RiskSet.of(cohort.in_parts(), cohort.design.closing))
        return cls(cohort, {group: GroupSums.of(cohort.only(group)) for group in groups}, unpadded)


def has_lifetime_means(design: Design) -> bool:
    """Whether histories are tallied by state, which years by state and counts need."""
    return not design.is_inferred or len(design.states) <= MOST_STATES


def _is_plain(cohort: Cohort) -> bool:
    """Whether means over women are plain averages of whole histories."""
    design = cohort.design
    is_weighted = cohort.weights is not None or cohort.survey is not None
    return design.is_complete and design.rounding is None and not is_weighted


class CohortSums:
    """The running sums of a cohort of `size` women, whose blocks are added in order.

    Some errors need a second look at each woman. Blocks are kept for that, unless there is a way
    to `revisit` them and the cohort is large.
    """

    def __init__(self, design: Design, size: int, revisit: Revisit | None = None) -> None:
        self.design = design
        self.size = size
        if size > collecting.MOST_WOMEN_KEPT:
            self._revisit = revisit
        else:
            self._revisit = None
        self._blocks: list[Cohort] = []
        self._steps: dict[tuple[int | None, Endpoint], collecting.StepCollector] = {}
        self._tallies: dict[int | None, Tally] = {}
        self._moments: dict[int | None, Moments] = {}
        self._payments: dict[int | None, Floats] = {}
        self._unpadded = collecting.StepCollector(design, size)

    def add(self, block: BlockSums) -> None:
        """Take in the next block."""
        if self._revisit is None and (self.design.groups_change or not _is_plain(block.cohort)):
            self._blocks.append(block.cohort)
        if block.unpadded:
            self._unpadded.add(block.unpadded)
        for group, sums in block.groups.items():
            for endpoint, steps in sums.steps.items():
                if (group, endpoint) not in self._steps:
                    self._steps[group, endpoint] = collecting.StepCollector(self.design, self.size)
                self._steps[group, endpoint].add(steps)
            _add_to(self._tallies, group, sums.tally)
            _add_to(self._moments, group, sums.moments)
            _add_to(self._payments, group, sums.payments)

    def statistics(
        self, settings: Settings, whole: Cohort | None = None, *, threads: int = 1
    ) -> dict[str | None, CohortStatistics]:
        """Give the statistics of all the women, under None, and of each group by its label.

        Pass the `whole` cohort if it was added as one block and has one replicate. With several
        `threads`, the waits are put in order and summarised side by side.
        """
        in_age_order = in_order(lambda collector: collector.steps(), self._steps.values(), threads)
        steps = dict(zip(self._steps, in_age_order, strict=True))

        def of_group(group: int | None, everyone: CohortStatistics | None) -> CohortStatistics:
            design, unpadded = self.design, None
            if group is not None:
                design = design.within_groups
            elif design.windows:
                unpadded = self._unpadded.steps()
            return CohortStatistics(
                design,
                settings,
                {e: steps[group, e] for e in self.design.endpoints},
                self._tallies.get(group),
                self._moments.get(group),
                self._payments.get(group),
                whole.only(group) if whole else None,
                self._second_look_at(group),
                everyone,
                unpadded,
            )

        found: dict[str | None, CohortStatistics] = {None: of_group(None, None)}
        everyone = None
        if self.design.is_inferred or self.design.groups_change:
            everyone = found[None]
        for group, label in enumerate(self.design.groups):
            found[label] = of_group(group, everyone)
        if threads > 1:
            waits = [women.wait_for(e) for women in found.values() for e in self.design.endpoints]
            list(in_order(lambda wait: wait.summary, waits, threads))
        return found

    def _second_look_at(self, group: int | None) -> SecondLook:
        def second_look(
            replicate: int,
            influences: Influences,
            moment: Callable[[Cohort, Floats], float] = Cohort.variance,
        ) -> Floats:
            def of_block(block: Cohort) -> list[float]:
                cohort = block.replicate(replicate).only(group)
                with np.errstate(divide="ignore", invalid="ignore"):
                    return [moment(cohort, influence) for influence in influences(cohort)]

            if self._revisit:
                parts = self._revisit(of_block)
            else:
                parts = map(of_block, self._blocks)
            return np.sum(list(parts), axis=0)

        return second_look


def _add_to(
    totals: dict[int | None, Any], group: int | None, part: Tally | Moments | Floats | None
) -> None:
    if part is not None:
        if group in totals:
            totals[group] = totals[group] + part
        else:
            totals[group] = part


def statistics_of(cohort: Cohort, settings: Settings) -> dict[str | None, CohortStatistics]:
    """Analyse a cohort that is all in memory: all its women under None, and then each group."""
    sums = CohortSums(cohort.design, 0)  # At size 0, nothing is binned.
    sums.add(BlockSums.of(cohort))
    return sums.statistics(settings, cohort)


@dataclass(frozen=True, eq=False)
class CohortStatistics:
    """What the histories of some women say, in each replicate. Measures are read off this."""

    design: Design
    settings: Settings
    steps: Mapping[Endpoint, Steps]
    tally: Tally | None
    moments: Moments | None
    payments: Floats | None
    cohort: Cohort | None
    """The women themselves, if all are in memory at once."""
    second_look: SecondLook
    everyone: CohortStatistics | None = None
    """For a group that may be seen at only some of the ages, the statistics of all the women."""
    unpadded: Steps | None = None

    @cached_property
    def _waits(self) -> dict[Endpoint, Wait]:
        return {}

    def wait_for(self, endpoint: Endpoint) -> Wait:
        """Give the curves of one of the design's endpoints."""
        if endpoint not in self._waits:
            rows = None
            if self.cohort:
                rows = RiskSet.of(self.cohort.padded(), endpoint)
            self._waits[endpoint] = Wait(
                self.design,
                self.settings,
                endpoint.events,
                self.steps[endpoint],
                rows,
                self.design.horizon_of(endpoint),
                self.design.origin,
                everyone=self.everyone.wait_for(endpoint) if self.everyone else None,
            )
        return self._waits[endpoint]

    def first(self, event: str) -> Wait:
        """Give the curves of the wait for an event's first occurrence."""
        return self.wait_for(self.design.first_occurrences[self.design.graph.events.index(event)])

    @property
    def life(self) -> Wait:
        """The curves of the wait for the end of the history."""
        return self.wait_for(self.design.graph.end_of_history)

    @property
    def closing_by_age(self) -> Wait:
        """The wait that a life table is of. In it a woman is at risk only while she is seen."""
        closing = self.wait_for(self.design.closing)
        if self.unpadded is None:
            return closing
        rows = None
        if self.cohort:
            rows = RiskSet.of(self.cohort.in_parts(), self.design.closing)
        return replace(closing, design=self.design.in_parts, steps=self.unpadded, rows=rows)

    @cached_property
    def lifetime(self) -> LifetimeMeans:
        """The mean years in each state, each count's mean number and age, and the mean values."""
        assert self.tally is not None
        if self.moments is not None:
            return plain_means(self.design, self.moments, lambda e: self.wait_for(e).summary.women)
        if self.design.windows:
            assert self.cohort is not None
            return weighted_means(self.cohort)
        assert self.payments is not None
        steps = self.life.steps
        return sullivan_means(self.design, self.tally, self.payments, steps, self.second_look)

    @cached_property
    def period_rates(self) -> dict[str, PeriodRates]:
        """The rates in the `last_months` before the interview, of each event and total."""
        assert self.cohort is not None
        names = period_subjects(self.design)
        return {name: PeriodRates.of(self.cohort, name, self.settings) for name in names}

    def final_share(self, state: str) -> Mean:
        """Find the share of women whose whole histories stop, at the horizon, in a state."""
        assert self.tally is not None
        number = self.design.states.index(state)
        if self.cohort is None or not self.cohort.is_linearised:
            women = self.life.summary.women
            share = self.tally.exits[:, number, :, COUNT].sum(axis=1) / women
            return Mean(share, share * (1 - share) / women)
        cohort = self.cohort.counted
        woman, _, _, _, event = cohort.episodes
        weights = cohort.episode_weights * ~goes_on(woman)
        stops_there = cohort.is_in(number) & (event == CENSORED)
        weighted = weights[stops_there].sum() / weights.sum()
        influence = weights * (stops_there - weighted) / weights.sum()
        return Mean(np.array([min(weighted, 1)]), np.array([cohort.variance(influence)]))
