"""All that validation keeps of a block of lives, and the verdict that it gives.

This is the way into validation for runs, sweeps and histories from elsewhere:

    plan = plan_for(model, size)
    evidence = Evidence.of(plan, first_block) + Evidence.of(plan, second_block)
    evidence.verdict(alpha)
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np

from cohortsim.analysis.tallies.cells import Tally
from cohortsim.histories import Lives, is_her_first
from cohortsim.model.ages import age_grid
from cohortsim.support.arrays import Flags, Floats
from cohortsim.validation.calendar_years import tally_in
from cohortsim.validation.composition import misplaced_starts
from cohortsim.validation.counts import EventCounts, own_counts, tallied_counts
from cohortsim.validation.earlier_events import (
    OWN_CLOCK,
    Past,
    expected_by_past,
    observed_by_past,
)
from cohortsim.validation.exposures import EpisodeParts, has_known_hazard, split_episodes
from cohortsim.validation.judging import Judge
from cohortsim.validation.plan import Plan
from cohortsim.validation.records import Records
from cohortsim.validation.verdict import Validation
from cohortsim.validation.waits import wait_counts

MOST_WOMEN_WALKED = 65_536
"""Of simulated women who are born on different dates, so many go through every check.

The others go only through those that need no walk along each life, which is slow.
"""


@dataclass(frozen=True, eq=False)
class Evidence:
    """What was observed and what the model expects, in each of some replicates.

    Its size does not depend on the number of women. In every table, the last two axes are the
    replicate and the class.
    """

    plan: Plan
    events: Mapping[int, EventCounts]
    """The counts of each event that can be checked, under the names of their tables."""
    waits: Mapping[int, Floats]
    """The `wait_counts` of each event that comes after a fixed wait."""
    covariates: Mapping[str, Floats]
    """The women in each class of each covariate that can be checked."""
    misplaced: Floats
    """The women first seen in each domain's states at an age when the scenario has nobody in it."""

    @classmethod
    def of(cls, plan: Plan, lives: Lives, tally: Tally | None = None) -> Evidence:
        """Gather the evidence of a block of lives, which may hold many replicates.

        Pass the `tally` of the same lives, at their unrounded ages, if there is one already.
        """
        if tally is None and plan.rates:
            tally = Tally.of_lives(plan.model, lives)
        records = Records(plan.model, lives)
        past_of = cache(partial(Past.of, lives.episodes))
        events = {}
        for event in plan.rates:
            assert tally
            events[event] = _from_tally(plan, event, records, tally, past_of)
        if plan.calendar and not plan.given and lives.first_id + lives.size > MOST_WOMEN_WALKED:
            events |= _of_large_cohort(plan, lives)
        else:
            events |= {each: _from_own_hazards(plan, each, records, past_of) for each in plan.own}

        covariates = {}
        if plan.classes:
            seen = lives.episodes.woman[is_her_first(lives.episodes.woman)]
            covariates = {name: each.count(lives, seen) for name, each in plan.classes.items()}

        shows_start = plan.given is None or plan.given.shows_start
        misplaced = misplaced_starts(plan.model, lives, shows_start=shows_start)
        return cls(plan, events, waits_in(plan, lives), covariates, misplaced)

    def __add__(self, other: Evidence) -> Evidence:
        """The evidence of two blocks of women from the same replicates."""
        return _combined([self, other], _added)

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
        return Judge(self.plan, self.events, self.waits, self.covariates, self.misplaced)


def waits_in(plan: Plan, lives: Lives) -> dict[int, Floats]:
    """Set each fixed wait in some lives against its clock."""
    records = Records(plan.model, lives, shows_start=plan.given is None or plan.given.shows_start)
    return {event: wait_counts(records, risk, plan.tolerance) for event, risk in plan.waits.items()}


def _combined(parts: Sequence[Evidence], combine: Callable[[list[Floats]], Floats]) -> Evidence:
    """Evidence in which each table is made by `combine` from the same table of all the parts."""

    return Evidence(
        parts[0].plan,
        {e: _by_name([part.events[e] for part in parts], combine) for e in parts[0].events},
        _by_name([part.waits for part in parts], combine),
        _by_name([part.covariates for part in parts], combine),
        combine([part.misplaced for part in parts]),
    )


def _by_name(
    mappings: Sequence[Mapping[Any, Floats]], combine: Callable[[list[Floats]], Floats]
) -> dict[Any, Floats]:
    """Combine the tables that share a name. The first of `mappings` has them all."""
    return {name: combine([own[name] for own in mappings if name in own]) for name in mappings[0]}


def _added(tables: list[Floats]) -> Floats:
    return sum(tables[1:], start=tables[0])


def _of_large_cohort(plan: Plan, lives: Lives) -> dict[int, EventCounts]:
    """The counts of a block that goes beyond MOST_WOMEN_WALKED. It may lack some tables."""
    model, episodes = plan.model, lives.episodes
    assert plan.calendar
    split = int(episodes.woman.searchsorted(MOST_WOMEN_WALKED - lives.first_id))
    walked = Records(model, replace(lives, episodes=episodes.rows(slice(split))))
    others = Records(model, replace(lives, episodes=episodes.rows(slice(split, None))))
    past_of = cache(partial(Past.of, walked.lives.episodes))
    tally_of = cache(partial(tally_in, model, others.lives))
    events = {}
    for event in plan.own:
        if event in plan.triangles:
            counts = plan.triangles[event].counts(model, event, plan.calendar, tally_of)
        else:
            counts = _from_own_hazards(plan, event, others, past_of=None)
        if lives.first_id < MOST_WOMEN_WALKED:
            counts = _by_name([_from_own_hazards(plan, event, walked, past_of), counts], _added)
        events[event] = counts
    return events


def _from_tally(
    plan: Plan, event: int, records: Records, tally: Tally, past_of: Callable[[int], Past]
) -> EventCounts:
    """The counts of an event whose rate is the same for all in a state and a cell of age."""
    model, episodes = plan.model, records.lives.episodes
    grid = age_grid(model)
    rates = plan.rates[event]
    counts = tallied_counts(model, tally, event, rates, pooled=event in plan.averaged)
    if plan.given:  # A tally has no place for an event in a state that rules it out.
        stray = (episodes.event == event) & ~np.isin(episodes.state, model.origins(event))
        intervals = np.maximum(grid.ages.searchsorted(episodes.exit[stray]) - 1, 0)
        counts["impossible"] += np.bincount(intervals, minlength=len(grid.ages))
    # An average rate does not hold for women with a given past.
    if plan.lookbacks[event] and event not in plan.averaged:
        risks = [risk for risk in model.risks if risk.event == event]
        parts = [part for risk in risks for part in split_episodes(records, risk)]
        counts |= _by_her_past(plan, event, records, parts, episodes.event == event, past_of)
    return counts


def _from_own_hazards(
    plan: Plan, event: int, records: Records, past_of: Callable[[int], Past] | None
) -> EventCounts:
    """The counts of an event whose hazard has to be worked out woman by woman.

    Without `past_of`, the tables by her past and by calendar year are left out.
    """
    risks = [risk for risk in plan.model.risks if risk.event == event]
    parts_by_risk = [list(split_episodes(records, risk)) for risk in risks]
    happened = (records.lives.episodes.event == event) & has_known_hazard(records, risks[0])
    years = None
    if plan.calendar and past_of:
        years = plan.calendar.years
    counts = own_counts(records, risks[0], parts_by_risk, happened, plan.breakdowns[event], years)
    if past_of:
        every_part = [part for parts in parts_by_risk for part in parts]
        counts |= _by_her_past(plan, event, records, every_part, happened, past_of)
    return counts


def _by_her_past(
    plan: Plan,
    event: int,
    records: Records,
    parts: Sequence[EpisodeParts],
    happened: Flags,
    past_of: Callable[[int], Past],
) -> EventCounts:
    """The tables of an event by the number of earlier events, and by the time since the last."""
    tables = {}
    for lookback in plan.lookbacks[event]:
        if lookback.counted == OWN_CLOCK:
            past = Past.on_clocks(records.lives.episodes, parts)
        else:
            past = past_of(lookback.counted)
        observed = observed_by_past(records.lives, happened, past, plan.times)
        expected = expected_by_past(records, parts, past, plan.times)
        tables[lookback.time_check] = np.array([observed.by_time, expected.by_time])
        if lookback.count_check:
            tables[lookback.count_check] = np.array([observed.by_count, expected.by_count])
    return tables
