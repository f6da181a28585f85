"""All that validation keeps of a block of lives, and the verdict that it gives.

This is the way into validation for runs, sweeps and histories from elsewhere:

    plan = plan_for(model, size)
    evidence = Evidence.of(plan, first_block) + Evidence.of(plan, second_block)
    evidence.verdict(alpha)
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np

from cohortsim.analysis.tallies.cells import Tally
from cohortsim.histories import Lives
from cohortsim.model.ages import age_grid
from cohortsim.support.arrays import Floats
from cohortsim.validation.composition import first_episodes, misplaced_starts
from cohortsim.validation.counts import EventCounts, own_counts, tallied_counts
from cohortsim.validation.earlier_events import (
    ByPast,
    Lookback,
    Past,
    expected_from_parts,
    expected_from_rates,
    observed_by_past,
)
from cohortsim.validation.exposures import has_known_hazard, split_episodes
from cohortsim.validation.judging import Judge
from cohortsim.validation.plan import Plan
from cohortsim.validation.verdict import Validation


@dataclass(frozen=True, eq=False)
class Evidence:
    """What was observed and what the model expects, in each of some replicates.

    Its size does not depend on the number of women. In every table, the last two axes are the
    replicate and the class.
    """

    plan: Plan
    events: Mapping[int, EventCounts]
    """The counts of each event that can be checked, under the names of their tables."""
    covariates: Mapping[str, Floats]
    """The women in each class of each covariate that can be checked."""
    misplaced: Floats
    """The women first seen in each state at an age when the scenario has nobody in it."""

    @classmethod
    def of(cls, plan: Plan, lives: Lives, tally: Tally | None = None) -> Evidence:
        """Gather the evidence of a block of lives, which may hold many replicates.

        Pass the `tally` of the same lives, at their unrounded ages, if there is one already.
        """
        if tally is None:
            tally = Tally.of_lives(plan.model, lives)
        past_of = cache(partial(Past.of, lives.episodes))
        events = {event: _from_tally(plan, event, lives, tally, past_of) for event in plan.rates}
        events |= {event: _from_own_hazards(plan, event, lives, past_of) for event in plan.own}

        covariates = {}
        if plan.classes:
            seen = lives.episodes.woman[first_episodes(lives.episodes.woman)]
            covariates = {name: each.count(lives, seen) for name, each in plan.classes.items()}

        shows_start = plan.given is None or plan.given.shows_start
        misplaced = misplaced_starts(plan.model, lives, shows_start=shows_start)
        return cls(plan, events, covariates, misplaced)

    def __add__(self, other: Evidence) -> Evidence:
        """The evidence of two blocks of women from the same replicates."""
        return _combined([self, other], lambda tables: np.add(*tables))

    @classmethod
    def stacked(cls, parts: Sequence[Evidence]) -> Evidence:
        """The replicates of all the parts, in order."""
        return _combined(parts, lambda tables: np.concatenate(tables, axis=-2))

    @property
    def replicates(self) -> int:
        return len(self.misplaced)

    def by_age(self, event: int) -> Floats | None:
        """An event's observed and expected counts, each by replicate and interval of `age_grid`.

        None if the event cannot be checked.
        """
        if event not in self.events:
            return None
        return self.events[event]["by_age"]

    def p_values(self) -> Floats:
        """Each replicate's p-value over all the checks, or NaN where no event could be checked."""
        return self._judge().overall_p_values()

    def verdict(self, alpha: float) -> Validation:
        """The verdict on the first replicate, at the false-alarm rate `alpha`."""
        return self._judge().verdict(alpha)

    def _judge(self) -> Judge:
        return Judge(self.plan, self.events, self.covariates, self.misplaced)


def _combined(parts: Sequence[Evidence], combine: Callable[[list[Floats]], Floats]) -> Evidence:
    """Evidence in which each table is made by `combine` from the same table of all the parts."""

    def by_name(mappings: Sequence[Mapping[Any, Floats]]) -> dict[Any, Floats]:
        return {name: combine([tables[name] for tables in mappings]) for name in mappings[0]}

    return Evidence(
        parts[0].plan,
        {event: by_name([part.events[event] for part in parts]) for event in parts[0].events},
        by_name([part.covariates for part in parts]),
        combine([part.misplaced for part in parts]),
    )


def _from_tally(
    plan: Plan, event: int, lives: Lives, tally: Tally, past_of: Callable[[int], Past]
) -> EventCounts:
    """The counts of an event whose rate is the same for all in a state and a cell of age."""
    model, episodes = plan.model, lives.episodes
    grid = age_grid(model)
    rates = plan.rates[event]
    counts = tallied_counts(model, tally, event, rates, pooled=event in plan.averaged)
    if plan.given:  # A tally has no place for an event in a state that rules it out.
        stray = (episodes.event == event) & ~np.isin(episodes.state, model.origins(event))
        intervals = np.maximum(grid.ages.searchsorted(episodes.exit[stray]) - 1, 0)
        counts["impossible"] += np.bincount(intervals, minlength=len(grid.ages))
    if event in plan.averaged:  # An average rate does not hold for women with a given past.
        return counts
    for lookback in plan.lookbacks[event]:
        past = past_of(lookback.counted)
        observed = observed_by_past(lives, episodes.event == event, past, plan.times)
        expected = expected_from_rates(lives, grid, rates, past, plan.times)
        counts |= _tables_of(lookback, observed, expected)
    return counts


def _from_own_hazards(
    plan: Plan, event: int, lives: Lives, past_of: Callable[[int], Past]
) -> EventCounts:
    """The counts of an event whose hazard has to be worked out woman by woman."""
    model, episodes = plan.model, lives.episodes
    risks = [risk for risk in model.risks if risk.event == event]
    parts_by_risk = [list(split_episodes(model, risk, lives)) for risk in risks]
    happened = (episodes.event == event) & has_known_hazard(model, risks[0], episodes)
    counts = own_counts(model, risks[0], lives, parts_by_risk, happened)
    every_part = [part for parts in parts_by_risk for part in parts]
    for lookback in plan.lookbacks[event]:
        past = past_of(lookback.counted)
        observed = observed_by_past(lives, happened, past, plan.times)
        expected = expected_from_parts(lives, every_part, past, plan.times)
        counts |= _tables_of(lookback, observed, expected)
    return counts


def _tables_of(lookback: Lookback, observed: ByPast, expected: ByPast) -> EventCounts:
    tables = {lookback.time_check: np.array([observed.by_time, expected.by_time])}
    if lookback.count_check:
        tables[lookback.count_check] = np.array([observed.by_count, expected.by_count])
    return tables
