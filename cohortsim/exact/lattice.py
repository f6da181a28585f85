"""The equal steps on which age and durations advance together, and how wide they may be."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np

from cohortsim.exact.chains import is_timed
from cohortsim.exact.mesh import births_vary, jumps_of
from cohortsim.exact.mixture import NoExactValue
from cohortsim.model.ages import age_grid
from cohortsim.model.multistate_model import Model, Risk
from cohortsim.model.transition_hazards import TransitionHazard
from cohortsim.support.arrays import Floats

_INSTANT = 2e-5  # Of the grid's step. A wait that varies by less than this is as good as fixed.
_FINEST_FRACTION = 10_000
_MOST_STEPS_TO_MEET_A_WAIT = 150_000  # Any more could not be halved often enough.
_STEPS_BEFORE_DOUBLING = 16
_LONGEST = 1e12  # Times the grid's span.
_NOBODY_LEFT = 15.0


class Phase(NamedTuple):
    """The steps from number `first` up to `stop`, were all since the start as wide as these."""

    width: float
    first: int
    stop: int


@dataclass(frozen=True)
class Lattice:
    """Steps of one width over the ages of the grid, and then ever wider ones to the horizon."""

    phases: tuple[Phase, ...]
    has_jumps: bool
    """Whether many women have an event at the very same age. The error is then of first order."""

    @cached_property
    def times(self) -> Floats:
        """The years since the start at each edge of a step."""
        ends = [width * np.arange(first + 1, stop + 1) for width, first, stop in self.phases]
        return np.concatenate([[0.0], *ends])

    def halved(self, times: int) -> Lattice:
        """Halve every step, some number of times."""
        parts = 2**times
        phases = (Phase(w / parts, first * parts, stop * parts) for w, first, stop in self.phases)
        return Lattice(tuple(phases), self.has_jumps)


def lattice_for(model: Model) -> Lattice:
    """Choose steps that are no wider than any usual wait, and that meet the hazards' jumps."""
    _refuse_ties_between_clocks(model)
    grid = age_grid(model)
    widest = grid.step / 2
    shared_times: list[float] = []  # The lattice must meet these.
    for risk in model.risks:
        at_start = {risk.hazards.get(state) for state in model.graph.starts}
        for hazards in risk.distinct_hazards:
            for hazard in hazards:
                times, shared = _time_scales(model, risk, hazard, hazards in at_start)
                widest = min([widest, *(time for time in times if time > _INSTANT * grid.step)])
                shared_times += shared
    if shared_times:  # What follows such an event after a fixed wait is shared too.
        shared_times += [risk.wait for risk in model.risks if risk.wait]

    unit = Fraction(grid.step)
    for time in shared_times:
        unit = _common_unit(unit, time)
    span = grid.ages[-1] - model.start_age
    if unit < min(widest, span / _MOST_STEPS_TO_MEET_A_WAIT):
        raise NoExactValue("exact.odd_wait")
    for time in _landmarks(model):
        if (finer := _common_unit(unit, time)) >= widest / 6:
            unit = finer
    width = float(unit) / math.ceil(unit / widest - 1e-9)
    return Lattice(tuple(_phases(model, width)), bool(shared_times))


def _time_scales(
    model: Model, risk: Risk, hazard: TransitionHazard, acts_at_start: bool
) -> tuple[list[float], list[float]]:
    """Find the waits that a step must not exceed, and the times at which many have the event."""
    if hazard.wait is not None:
        if acts_at_start:
            return [hazard.wait], [hazard.wait]
        return [hazard.wait], []
    grid = age_grid(model)
    ages = grid.ages_between(model.start_age, model.observation.horizon)
    steady = TransitionHazard(hazard.age, hazard.scale, period=hazard.period)
    if not is_timed(hazard):
        steady = hazard
    gains = steady.most_spent(ages[:-1], ages[1:])
    if not hazard.age.is_stepwise or risk.event in model.endings:
        gains = np.where(gains.cumsum() - gains < _NOBODY_LEFT, gains, 0)
    rates = gains / np.diff(ages)
    quickest = float(rates.max(initial=0))
    if quickest == 0:
        return [], []

    shared = []
    if quickest * _INSTANT * grid.step >= 1:
        jumps = jumps_of(hazard, model)
        shared = [0.0, *(jumps[jumps > model.start_age] - model.start_age).tolist()]
    if not (hazard.duration and is_timed(hazard)):
        return [1 / quickest], shared
    early, median, late = hazard.duration.H_inverse(np.array([0.3, 0.7, 1.4]) / quickest).tolist()
    if not acts_at_start or late == math.inf:
        return [median], shared
    # Those who start together are a point, which only narrow steps can spread.
    if late - early <= _INSTANT * grid.step:
        shared += [float(cut) for cut in hazard.duration.breaks] + [round(median, 4)]
    return [median, late - early], shared


def _landmarks(model: Model) -> Iterator[float]:
    """List the times that are best met by the edge of a step, the most telling first."""
    start, horizon = model.start_age, model.observation.horizon
    if horizon < math.inf:
        yield horizon - start
    yield model.origin - start
    yield age_grid(model).ages[1] - start
    if births_vary(model):
        yield 0.5
    for hazard in model.hazards:
        if hazard.wait:
            yield hazard.wait
        elif hazard.duration:
            yield from hazard.duration.breaks.tolist()
    for hazard in model.hazards:
        jumps = jumps_of(hazard, model)
        yield from np.unique((jumps[jumps > start] - start).round(9) % 1)[:24].tolist()


def _common_unit(unit: Fraction, time: float) -> Fraction:
    """Find the longest time of which both are multiples, or 0 if there is no such fraction."""
    fraction = Fraction(time).limit_denominator(_FINEST_FRACTION)
    if not unit or abs(fraction - time) > 1e-8:
        return Fraction(0)
    numerator = math.gcd(
        unit.numerator * fraction.denominator, fraction.numerator * unit.denominator
    )
    return Fraction(numerator, unit.denominator * fraction.denominator)


def _phases(model: Model, width: float) -> Iterator[Phase]:
    span = age_grid(model).ages[-1] - model.start_age
    longest = min(model.observation.horizon - model.start_age, _LONGEST * span)
    first, stop = 0, math.ceil(span / width - 1e-9)
    while True:
        stop += stop % 2  # So that the next phase starts on one of its own, wider steps.
        if stop * width >= longest * (1 - 1e-12):
            yield Phase(width, first, math.ceil(longest / width - 1e-9))
            return
        yield Phase(width, first, stop)
        width, first, stop = 2 * width, stop // 2, stop // 2 + _STEPS_BEFORE_DOUBLING


def _refuse_ties_between_clocks(model: Model) -> None:
    """Refuse fixed waits on two clocks that can end together, if one rules the other out."""
    waiting = [risk for risk in model.risks if risk.wait]
    from_start = {
        risk.clocks for risk in waiting if not model.graph.starts.isdisjoint(risk.hazards)
    }
    for one, other in combinations(waiting, 2):
        [ours], [theirs] = one.clocks, other.clocks
        start_together = {one.clocks, other.clocks} <= from_start
        if ours == theirs or not (ours.restarted_by & theirs.restarted_by or start_together):
            continue
        for state in one.targets.keys() & other.targets.keys():
            if one.targets[state] not in other.targets or other.targets[state] not in one.targets:
                raise NoExactValue("exact.tied_waits")
