"""Split episodes into parts, in each of which a hazard is a constant times a schedule.

The schedule is by age, or by age and date, and a law in duration may multiply it.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from cohortsim.hazards import Hazard
from cohortsim.hazards.surface import LexisSurface
from cohortsim.histories import Adjustment, Episodes, Lives
from cohortsim.model.ages import age_grid
from cohortsim.model.multistate_model import Model, Risk
from cohortsim.model.transition_hazards import NOT_STARTED, TransitionHazard
from cohortsim.support.arrays import Flags, Floats, Ints
from cohortsim.support.jit import compiled
from cohortsim.validation.age_curves import curve_for, spread_by_age
from cohortsim.validation.records import Records
from cohortsim.validation.walking import Gathered, Stretches, walk

_JUST_UNDER_ONE = math.nextafter(1, 0)
_SAVED_AGES = 1e-3  # Ages with three decimals can make a short duration look like none.


class Stratum(NamedTuple):
    """A class of the time at risk of one event."""

    state: int
    """Her state in the event's own domain, as a position in `domains.states`."""
    level: int
    """Her level of the covariate that picks the hazard."""
    duration: float | None
    """Where her span of duration starts, or NOT_STARTED. None if the hazard has no duration."""


@dataclass(frozen=True, eq=False)
class EpisodeParts:
    """The episodes `rows` have the hazard `weight` x `schedule` x `law` over some `stretches`."""

    schedule: Hazard
    law: Hazard | None
    stratum: Stratum
    rows: Ints
    stretches: Stretches

    @property
    def is_by_age_alone(self) -> bool:
        """Whether all the parts follow one curve by age, each times its own weight."""
        return self.law is None and not isinstance(self.schedule, LexisSurface)

    def take(self, which: Flags | Ints) -> EpisodeParts:
        """Select some of the parts."""
        stretches = Stretches._make(column[which] for column in self.stretches)
        return replace(self, rows=self.rows[which], stretches=stretches)

    def between(self, start: Floats, stop: Floats) -> EpisodeParts:
        """Give the same parts other ages."""
        return replace(self, stretches=self.stretches._replace(start=start, stop=stop))

    @cached_property
    def cumulative_hazard(self) -> Floats:
        """The hazard that each part gathers: its expected number of events."""
        if self.law:
            return walk(self.schedule, self.law, self.stretches).totals
        start, stop, weight, _, _ = self.stretches
        return weight * (self._own_schedules.H(stop) - self._own_schedules.H(start))

    def spread(self, records: Records, years: Floats | None) -> Gathered:
        """Spread the parts' hazard over the cells of age, and over any calendar `years`."""
        grid = age_grid(records.model)
        replicates = records.replicate[self.rows], records.lives.replicates
        if not self.is_by_age_alone:
            return walk(self.schedule, self.law, self.stretches, replicates, grid, years)
        curve = curve_for(self.schedule, grid, self.stretches)
        totals, by_cell = spread_by_age(curve, self.stretches, *replicates)
        by_year = by_cell.sum(axis=1, keepdims=True)
        if years is not None:
            by_year = walk(self.schedule, None, self.stretches, replicates, years=years).by_year
        return Gathered(totals, by_cell, by_year)

    def final_hazard(self) -> Floats:
        """The hazard at the end of each part. At a jump from zero, the higher side is taken."""
        _, stop, weight, entered, _ = self.stretches
        rates = self._own_schedules.h(stop * _JUST_UNDER_ONE)
        if not rates.all():
            rates = np.where(rates > 0, rates, self._own_schedules.h(stop))
        rates = np.minimum(rates, 1e150)
        if self.law:
            sides = self.law.h(np.array([stop - entered, stop - entered + _SAVED_AGES]))
            rates = rates * np.minimum(sides.max(axis=0), 1e100)
        return weight * rates

    def ending_in(self, episodes: Episodes, happened: Flags) -> EpisodeParts:
        """Select the parts that end their episodes, where an event `happened`."""
        which = np.flatnonzero(happened[self.rows])
        return self.take(which[self.stretches.stop[which] == episodes.exit[self.rows[which]]])

    @cached_property
    def _own_schedules(self) -> Hazard:
        if isinstance(self.schedule, LexisSurface):
            return self.schedule.along(self.stretches.born)
        return self.schedule


class _Shapes(NamedTuple):
    """A risk's hazards, with those that differ only in scale taken together."""

    distinct: list[tuple[int, tuple[TransitionHazard, ...]]]
    """A state of the event's own domain, and a hazard there for each level, with a scale of 1."""
    numbers: Ints
    """By combined state, the position in `distinct`, or -1 where the risk does not act."""
    scales: Floats
    """By combined state and level."""


@lru_cache(maxsize=1024)
def _shapes_of(model: Model, risk: Risk) -> _Shapes:
    own_states = model.domains.members[:, model.graph.domain_of[risk.event]].tolist()
    unscaled = {
        hazards: tuple(replace(hazard, scale=1.0) for hazard in hazards)
        for hazards in risk.distinct_hazards
    }
    positions: dict[tuple[int, tuple[TransitionHazard, ...]], int] = {}
    numbers = np.full(len(model.states), -1, np.int16)
    scales = np.zeros((len(model.states), len(risk.distinct_hazards[0])))
    for state, hazards in risk.hazards.items():
        shape = own_states[state], unscaled[hazards]
        numbers[state] = positions.setdefault(shape, len(positions))
        scales[state] = [hazard.scale for hazard in hazards]
    return _Shapes(list(positions), numbers, scales)


@lru_cache(maxsize=1024)
def strata_of(model: Model, risk: Risk) -> dict[Stratum, int]:
    """Number the strata of a risk."""
    strata = dict.fromkeys(
        Stratum(state, level, duration)
        for state, hazards in _shapes_of(model, risk).distinct
        for level, hazard in enumerate(hazards)
        for duration, _, _ in _spans_of(hazard)
    )
    return {stratum: number for number, stratum in enumerate(strata)}


def _spans_of(hazard: TransitionHazard) -> list[tuple[float | None, float, float]]:
    """List each `Stratum.duration` of a hazard, with the end of its span and its factor."""
    if hazard.duration is None:
        return [(None, math.inf, hazard.scale)]
    spans: list[tuple[float | None, float, float]] = list(hazard.spans)
    if hazard.clock and hazard.clock.stopped_in:
        spans.append((NOT_STARTED, math.inf, hazard.scale * hazard.before_clock))
    return spans


@lru_cache(maxsize=1024)
def schedule_of(model: Model, hazard: TransitionHazard) -> Hazard:
    """Give a hazard's schedule. For women who are all born on one date, a surface is a table."""
    first, last = model.births or (0.0, 0.0)
    if isinstance(hazard.age, LexisSurface) and first == last:
        return hazard.age.table_for(first)
    return hazard.age


def split_episodes(records: Records, risk: Risk) -> Iterator[EpisodeParts]:
    """Split the time at `risk` by stratum, and by the spans of any factor by period.

    An episode is left out if its hazard needs a duration or a count that is not known.
    """
    model, lives = records.model, records.lives
    woman = lives.episodes.woman
    shapes = _shapes_of(model, risk)
    is_known = has_known_hazard(records, risk)
    for position, (own_state, hazards) in enumerate(shapes.distinct):
        in_states = (shapes.numbers == position)[records.state] & is_known
        for level, hazard in enumerate(hazards):
            members = in_states
            if risk.grouped_by:
                members = in_states & (lives.covariates[risk.grouped_by.name] == level)[woman]
            rows, start, weight = _with_adjustments(
                lives, np.flatnonzero(members), model.events[risk.event]
            )
            weight *= shapes.scales[:, level][records.state[rows]]
            if risk.effects or risk.by_count:
                weight *= _multipliers(records, risk, rows)
            entered = born = start
            if hazard.clock:
                entered = records.entered(hazard.clock)[rows]
            if model.births:
                born = records.born[rows]
            stretches = Stretches(start, lives.episodes.exit[rows], weight, entered, born)
            stratum = Stratum(own_state, level, None)
            whole = EpisodeParts(schedule_of(model, hazard), None, stratum, rows, stretches)
            for parts in _by_duration(whole, hazard):
                yield from _by_period(parts, hazard)


def _multipliers(records: Records, risk: Risk, rows: Ints) -> Floats:
    """Find what her covariates and her counts multiply a hazard by, in some episodes."""
    lives = records.lives
    women = lives.size * lives.replicates
    woman = lives.episodes.woman[rows]
    multipliers = risk.multiplier(lives.covariates, women)[woman]
    for effect in risk.by_count:
        row = effect.row(lives.covariates, women)[woman]
        multipliers = multipliers * effect.factor(row, records.count(effect.events)[rows])
    return multipliers


def _by_duration(whole: EpisodeParts, hazard: TransitionHazard) -> Iterator[EpisodeParts]:
    entered = whole.stretches.entered
    for shortest, longest, factor in _spans_of(hazard):
        parts = replace(whole, stratum=whole.stratum._replace(duration=shortest))
        if shortest is None:
            yield parts
        elif shortest == NOT_STARTED:
            parts = parts.take(np.flatnonzero(entered == NOT_STARTED))
            yield _within(parts, parts.stretches.start, (-math.inf, math.inf), factor)
        else:
            yield _within(replace(parts, law=hazard.law), entered, (shortest, longest), factor)


def _by_period(parts: EpisodeParts, hazard: TransitionHazard) -> Iterator[EpisodeParts]:
    if hazard.period is None:
        yield parts
        return
    age_in_year_zero = -parts.stretches.born
    for from_year, to_year, factor in hazard.periods:
        yield _within(parts, age_in_year_zero, (from_year, to_year), factor)


def _within(
    parts: EpisodeParts, origin: Floats, span: tuple[float, float], factor: float
) -> EpisodeParts:
    """Keep what lies in a span of time since the age `origin`, and scale its hazard by `factor`."""
    first, last = map(float, span)
    which = _overlapping(parts.stretches, origin, first, last)
    kept, origin = parts.take(which), origin[which]
    start, stop, weight, _, _ = kept.stretches
    np.maximum(start, origin + first, out=start)
    np.minimum(stop, origin + last, out=stop)
    weight *= factor
    return kept


@compiled
def _overlapping(stretches: Stretches, origin: Floats, first: float, last: float) -> Ints:
    """List the stretches that touch a span of time since `origin`."""
    which = np.empty(len(origin) + 1, np.intp)
    found = 0
    for index in range(len(origin)):
        which[found] = index
        begun = origin[index] + first <= stretches.stop[index]
        found += begun & (stretches.start[index] <= origin[index] + last)
    return which[:found]


def has_known_hazard(records: Records, risk: Risk) -> Flags:
    """Mark every episode but those whose hazard needs a duration or a count that was not seen."""
    state = records.state
    is_known = np.ones(len(state), bool)
    if not (risk.clocks or risk.by_count) or records.are_whole:
        return is_known
    shapes = _shapes_of(records.model, risk)
    for clock in risk.clocks:
        needs_it = np.array([*(own[0].clock == clock for _, own in shapes.distinct), False])
        is_known &= ~(needs_it[shapes.numbers][state] & np.isnan(records.entered(clock)))
    for effect in risk.by_count:
        is_known &= (shapes.numbers < 0)[state] | records.knows_factor(effect)
    return is_known


def _with_adjustments(lives: Lives, rows: Ints, event: str) -> tuple[Ints, Floats, Floats]:
    """List some episodes with a weight of 1, and again for each change that a process made to one.

    Returns the rows of the episodes, the ages from which they count, and their weights.
    """
    episodes = lives.episodes
    changes = [adjustment for adjustment in lives.adjustments if adjustment.event == event]
    if not changes:
        return rows, episodes.entry[rows], np.ones(len(rows))
    pairs = pd.DataFrame(changes, columns=Adjustment._fields).merge(
        pd.DataFrame({"woman": episodes.woman[rows], "row": rows}), on="woman"
    )
    again = pairs["row"].to_numpy()
    since = np.maximum(episodes.entry[again], pairs["age"].to_numpy())
    # A change made at the moment of an event comes after it.
    acts = since < episodes.exit[again]
    return (
        np.append(rows, again[acts]),
        np.append(episodes.entry[rows], since[acts]),
        np.append(np.ones(len(rows)), pairs["change"].to_numpy()[acts]),
    )
