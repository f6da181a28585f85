"""Find the maximum of a law's likelihood, and tell a true one from a boundary or a drift.

Newton's method is written out, since SciPy's optimisers stop wherever the slope is small. That is
also so where a parameter is running off to infinity, which has to be noticed and named.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from cohortsim.errors import CohortsimError
from cohortsim.estimators.law_fits.coordinates import Coordinates
from cohortsim.estimators.law_fits.law_likelihood import LawLikelihood, Point, Terms
from cohortsim.hazards.law_base import EventAges, Law
from cohortsim.support.arrays import Flags, Floats

_MOST_ITERATIONS = 200
_MOST_HALVINGS = 25
_PILOT_ROWS = 15_000  # Of each form. A large sample's fit starts where that of so many ends.

# Steps are in coordinates, where 1 is a large change in the hazard.
_SETTLED = 5e-7
_STILL_MOVING = 1e-3
_LONGEST_STEP = 2.0

# Gains in log likelihood, and its curvature, are per event.
_FLAT = 1e-9
_ROUNDING = 1e-12
_SPIKE = 1e12  # A law this sharp is closing in on tied ages, where the likelihood has no maximum.


@dataclass(frozen=True, eq=False)
class Maximum:
    """Where a fit ended.

    Attributes:
        on_boundary: Which coordinates are held at 0, their parameter's boundary.
        inverse_information: The covariance of the coordinates, with nothing for those on a
            boundary or along an unsettled direction.
        unsettled: A column for each direction in which the likelihood is flat or still rising.
    """

    likelihood: LawLikelihood
    point: Point
    on_boundary: Flags
    inverse_information: Floats
    unsettled: Floats


def event_ages(ages: Floats, weights: Floats) -> EventAges:
    """The mean and spread of the ages at the events, kept above zero."""
    mean = float(np.average(ages, weights=weights)) or 1.0
    variance = float(np.average((ages - mean) ** 2, weights=weights))
    return EventAges(mean, max(variance**0.5, mean / 50))


def maximise(family: type[Law], terms: Sequence[Terms], events: float, ages: EventAges) -> Maximum:
    """Fit a law to some terms, whose `events` lie at about these `ages`."""
    with np.errstate(all="ignore"):  # A step too far overflows, and is then halved.
        likelihood, point = _highest_summit(family, terms, events, ages)
        point, on_boundary = _with_boundaries(likelihood, point)
    curvatures, axes = _axes(point, ~on_boundary)
    settled = curvatures > _FLAT * events
    settled &= np.abs(point.score @ axes) < _STILL_MOVING * curvatures
    if curvatures.max(initial=0.0) > _SPIKE * events:
        settled[:] = False
    covariance = (axes[:, settled] / curvatures[settled]) @ axes[:, settled].T
    if max(map(len, terms)) <= _PILOT_ROWS:  # One more step takes eight digits to ten.
        with np.errstate(all="ignore"):
            score = likelihood.row_scores(point).sum(axis=0)
        point = point._replace(coordinates=point.coordinates + covariance @ score)
    return Maximum(likelihood, point, on_boundary, covariance, axes[:, ~settled])


def _highest_summit(
    family: type[Law], terms: Sequence[Terms], events: float, ages: EventAges
) -> tuple[LawLikelihood, Point]:
    """Climb from each of the law's first guesses, and keep the highest end."""
    if max(map(len, terms)) > 1.5 * _PILOT_ROWS:
        few = [each.thinned(_PILOT_ROWS) for each in terms]
        pilot, end = _highest_summit(family, few, events, ages)
        likelihood = replace(pilot, terms=terms)
        start = likelihood.at(end.coordinates, end)
        if start is not None:  # Otherwise the pilot left out a row that its law makes impossible.
            return likelihood, _climb(likelihood, start)

    best: tuple[LawLikelihood, Point] | None = None
    to_beat = -math.inf
    for parameters in family.first_guesses(ages):
        guess = _with_the_right_total(family(**parameters), terms, events)
        likelihood = LawLikelihood(terms, Coordinates.around(guess, ages), events)
        no_effects = np.zeros(terms[0].x.shape[1])
        start = likelihood.at(
            np.append(likelihood.coordinates.point_of(guess.parameters), no_effects)
        )
        if start is None:
            continue
        end = _climb(likelihood, start, to_beat=to_beat)
        if end.value > to_beat:
            best = likelihood, end
            to_beat = end.value + _FLAT * events
    if best is None:
        raise CohortsimError(
            f"The {family.key} law cannot be fitted: it gives some of these ages no chance at all. "
            "Look for extreme ages, such as a code for a missing value, or choose another law."
        )
    return best


def _with_the_right_total(guess: Law, terms: Sequence[Terms], events: float) -> Law:
    """Scale a guess to expect as many events as there were, if its law allows that."""
    expected = 0.0
    for each in terms:
        ratio = np.exp(each.log_ratio(np.zeros(each.x.shape[1])))
        expected += float(each.weights @ (ratio * each.expected(guess)))
    if not 1e-100 < expected / events < 1e100:
        return guess
    parameters = guess.parameters_times(events / expected)
    if parameters is None or not all(1e-200 < abs(value) < 1e200 for value in parameters.values()):
        return guess
    return type(guess)(**parameters)


def _climb(
    likelihood: LawLikelihood, point: Point, free: Flags | None = None, to_beat: float = -math.inf
) -> Point:
    """Take Newton's steps in the `free` coordinates, until they are tiny or gain nothing.

    Give up early if at its present pace the climb would never reach the value `to_beat`.
    """
    if free is None:
        free = np.ones(len(point.score), bool)
    flat = _FLAT * likelihood.events
    idle_steps = 0
    for steps_left in range(_MOST_ITERATIONS, 0, -1):
        # Dividing by the size of each curvature leads uphill even where the surface is not concave.
        curvatures, axes = _axes(point, free)
        lengths = point.score @ axes / np.maximum(np.abs(curvatures), flat)
        step = axes @ np.clip(lengths, -_LONGEST_STEP, _LONGEST_STEP)
        if np.abs(step).max() < _SETTLED:
            return point._replace(coordinates=point.coordinates + step)
        gain = step @ point.score
        idle_steps = idle_steps + 1 if gain < flat else 0
        if idle_steps > 4 or point.value + steps_left * gain < to_beat:
            break
        higher = _higher_point(likelihood, point, step)
        if higher is None:
            break
        point = higher
    return point


def _higher_point(likelihood: LawLikelihood, point: Point, step: Floats) -> Point | None:
    """The first of step, step / 2, ... that does not lower the likelihood."""
    least = point.value - _ROUNDING * (abs(point.value) + likelihood.events)
    for halvings in range(_MOST_HALVINGS):
        trial = point.coordinates + step / 2**halvings
        # A whole step seldom fails. After one that did, try the cheap value before derivatives.
        if halvings and likelihood.value(trial) < least:
            continue
        higher = likelihood.at(trial, point)
        if higher is not None and higher.value >= least:
            return higher
    return None


def _with_boundaries(likelihood: LawLikelihood, point: Point) -> tuple[Point, Flags]:
    """Hold each parameter at its boundary, if the likelihood is as high there."""
    on_boundary = np.zeros(len(point.score), bool)
    slack = _FLAT * likelihood.events
    for index in np.flatnonzero(likelihood.coordinates.has_boundary):
        trial = point.coordinates.copy()
        trial[index] = 0.0
        if likelihood.value(trial) < point.value - 100 * slack:
            continue
        start = likelihood.at(trial, point)
        if start is None:
            continue
        held = on_boundary.copy()
        held[index] = True
        end = _climb(likelihood, start, ~held)
        if end.value >= point.value - slack / 10:
            point, on_boundary = end, held
    return point, on_boundary


def _axes(point: Point, free: Flags) -> tuple[Floats, Floats]:
    """The principal curvatures among the `free` coordinates, and their directions as columns."""
    curvatures, directions = np.linalg.eigh(point.information[np.ix_(free, free)])
    axes = np.zeros((len(free), len(curvatures)))
    axes[free] = directions
    return curvatures, axes
