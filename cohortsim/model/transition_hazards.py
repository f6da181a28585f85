"""The hazard of one event in one state, and how it uses up a budget of cumulative hazard."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from cohortsim.hazards import Hazard, Piecewise
from cohortsim.hazards.products import product_integral, spend_product
from cohortsim.hazards.surface import LexisSurface
from cohortsim.support.arrays import Floats

NOT_STARTED = math.inf
"""Stands for the age at which a clock started, while it has yet to start."""

SAME_MOMENT = 1e-9
"""Fixed waits that end within this many years of each other are tied."""

Span: TypeAlias = tuple[float, float, float]
"""From, to, and what multiplies the hazard in between."""

_ALWAYS = ((-math.inf, math.inf, 1.0),)
_CEILING = 1e200


@dataclass(frozen=True)
class Clock:
    """What a duration counts from: her last event among `restarted_by`, or else her start."""

    restarted_by: frozenset[int]
    stopped_in: frozenset[int] = frozenset()
    """The starting states in which it does not run until the first of those events."""


@dataclass(frozen=True)
class TransitionHazard:
    """The hazard `scale` x `age`(her age) x `duration`(years on `clock`) x `period`(the date).

    In the methods, `entered` is the age at which her clock last started, and `born` is her date of
    birth. With a `wait` there is no hazard: the event comes when her clock reaches it.
    """

    age: Hazard
    scale: float = 1.0
    duration: Hazard | None = None
    clock: Clock | None = None
    before_clock: float = 1.0
    """Stands in for `duration` until the clock starts."""
    period: Piecewise | None = None
    wait: float | None = None

    @property
    def depends_on_birth(self) -> bool:
        """Whether it differs between women who are born on different dates."""
        return self.period is not None or self._surface is not None

    @cached_property
    def law(self) -> Hazard | None:
        """The factor by duration, if it is not a table. `spans` then leaves it out."""
        if self.duration is None or self.duration.is_stepwise:
            return None
        return self.duration

    @cached_property
    def spans(self) -> tuple[Span, ...]:
        """The spans of duration. Their factors include `scale`."""
        if self.duration is None:  # Then it runs on from before she entered the state.
            return ((-math.inf, math.inf, self.scale),)
        if self.law:
            return ((0.0, math.inf, self.scale),)
        return _spans_of(self.duration, self.scale)

    @cached_property
    def periods(self) -> tuple[Span, ...]:
        """The spans of calendar time."""
        if self.period is None:
            return _ALWAYS
        (_, end, factor), *later = _spans_of(self.period, 1.0)
        return ((-math.inf, end, factor), *later)

    @property
    def is_certain(self) -> bool:
        """Whether the event is sure to happen to a woman who waits long enough."""
        if self.wait is not None:
            return True
        if self._surface:
            never_stops = bool(self._surface.rates[:, -1].all())
        else:
            never_stops = bool(self.age.H(math.inf) == math.inf)
        if self.law:
            never_stops = never_stops and bool(self.law.H(math.inf) == math.inf)
        return never_stops and self.spans[-1][2] > 0 and self.periods[-1][2] > 0

    def schedule(self, born: Floats | float) -> Hazard:
        """Give the hazard by age of a woman, or of several side by side, before any factor."""
        if self._surface is None:
            return self.age
        return self._surface.along(born)

    @cached_property
    def _surface(self) -> LexisSurface | None:
        if isinstance(self.age, LexisSurface):
            return self.age
        return None

    def spent(self, entered: float, born: float, since: float, until: float) -> float:
        """Find one woman's cumulative hazard between two ages."""
        schedule = self.schedule(born)
        total = 0.0
        for start, stop, factor in self._pieces(entered, born, since, until):
            if self.law and entered != NOT_STARTED:
                gain = spend_product(schedule, self.law, entered, (start, stop), math.inf)[1]
            else:
                gain = schedule._H_of_one(stop) - schedule._H_of_one(start)
            total += factor * gain
        return total

    def due(self, entered: float, born: float, since: float, budget: float) -> float:
        """Find the age at which `budget`, spent from age `since`, runs out. It may be infinite."""
        if budget == math.inf:
            return math.inf
        if self.wait is not None:
            return max(entered + self.wait, since)
        schedule = self.schedule(born)
        for start, stop, factor in self._pieces(entered, born, since, math.inf):
            if self.law and entered != NOT_STARTED:
                ages = start, stop
                age, gain = spend_product(schedule, self.law, entered, ages, budget / factor)
            else:
                age, gain = _spend(schedule, start, stop, budget / factor)
            if age < math.inf:
                return max(age, math.nextafter(since, math.inf))
            budget -= factor * gain
        return math.inf

    def dues(self, entered: Floats, born: Floats, since: Floats, budgets: Floats) -> Floats:
        """Find `due` for many women."""
        if self.clock or self.depends_on_birth or not self.scale:
            women = np.column_stack(np.broadcast_arrays(entered, born, since, budgets))
            return np.array([self.due(*woman) for woman in women.tolist()])
        with np.errstate(over="ignore"):
            return self.age.H_inverse(self.age.H(since) + budgets / self.scale)

    def cumulative(self, entered: Floats, born: Floats, since: Floats, until: Floats) -> Floats:
        """Find `spent` for many women, between finite ages."""
        entered, born, since, until = np.broadcast_arrays(entered, born, since, until)
        total = np.zeros(len(since))
        if self.wait is not None:
            return total
        spans = [(since, until, self.scale)]
        if self.duration:
            spans = [(entered + first, entered + last, f) for first, last, f in self.spans]
            spans.append((since, np.where(entered == NOT_STARTED, until, since), self._unstarted))
        for position, (first, last, factor) in enumerate(spans):
            for from_year, to_year, by_period in self.periods:
                start = np.maximum(np.maximum(first, from_year - born), since)
                stop = np.minimum(np.minimum(last, to_year - born), until)
                rows = np.flatnonzero(start < stop)
                if not (len(rows) and factor * by_period):
                    continue
                schedule = self.schedule(born[rows])
                start, stop = start[rows], stop[rows]
                if self.law and position == 0:
                    gain = product_integral(schedule, self.law, entered[rows], start, stop)
                else:
                    gain = np.minimum(schedule.H(stop), _CEILING)
                    gain -= np.minimum(schedule.H(start), _CEILING)
                total[rows] += factor * by_period * gain
        return total

    def rate(self, entered: Floats, born: Floats, age: Floats) -> Floats:
        """Find the hazard of many women, each at her own age."""
        rates = np.minimum(self.schedule(born).h(age), _CEILING) * self.scale
        if self.period:
            rates = rates * self.period.h(np.maximum(born + age, 0))
        if self.duration:
            by_duration = np.minimum(self.duration.h(np.maximum(age - entered, 0)), 1e100)
            rates = rates * np.where(entered == NOT_STARTED, self.before_clock, by_duration)
        return rates

    def most_spent(self, since: Floats, until: Floats) -> Floats:
        """Bound `spent` between each pair of ages, whatever her duration and her date of birth.

        For a law in duration the bound is rough. It takes the law's highest mean hazard in a year.
        """
        if self.wait is not None:
            return np.where(until > since, _CEILING, 0.0)
        highest = max(factor for *_, factor in self.spans)
        if self.law:
            highest *= np.diff(np.minimum(self.law.H(np.arange(151.0)), 1e50)).max()
        if self.clock and self.clock.stopped_in:
            highest = max(highest, self._unstarted)
        highest *= max(factor for *_, factor in self.periods)
        schedule = self.age
        if self._surface:
            schedule = self._surface.highest
        return highest * np.diff(np.minimum(schedule.H([since, until]), _CEILING), axis=0)[0]

    @property
    def _unstarted(self) -> float:
        return self.scale * self.before_clock

    def _pieces(self, entered: float, born: float, since: float, until: float) -> Iterator[Span]:
        """Cut some ages into those spans in which a constant above 0 multiplies the hazard."""
        if self.wait is not None:
            return
        spans = self.spans
        if self.duration is None:
            entered = 0.0
        elif entered == NOT_STARTED:
            entered, spans = 0.0, ((-math.inf, math.inf, self._unstarted),)
        for first, last, factor in spans:
            start, stop = max(entered + first, since), min(entered + last, until)
            if start >= stop or factor == 0:
                continue
            if self.period is None:
                yield start, stop, factor
                continue
            for from_year, to_year, by_period in self.periods:
                ages = max(from_year - born, start), min(to_year - born, stop)
                if ages[0] < ages[1] and by_period > 0:
                    yield *ages, factor * by_period


def _spans_of(table: Hazard, scale: float) -> tuple[Span, ...]:
    starts = table.breaks.tolist()
    factors = (scale * table.h(table.breaks)).tolist()
    return tuple(zip(starts, [*starts[1:], math.inf], factors, strict=True))


def _spend(schedule: Hazard, start: float, stop: float, budget: float) -> tuple[float, float]:
    """Spend a budget between two ages, as `spend_product` does, on a hazard of age alone."""
    before = schedule._H_of_one(start)
    if stop < math.inf:
        room = schedule._H_of_one(stop) - before
        if budget >= room:
            return math.inf, room
    return schedule._H_inverse_of_one(before + budget), budget
