"""Predicted curves averaged over a population, and each fitted row's influence on them.

A curve depends on the data through the steps of the baseline hazards and through the
coefficients. Its derivatives by those, times a row's influence on each, give the row's influence
on the curve. Sums of influences then give errors that allow for weights, clusters and surveys.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cohortsim.errors import CohortsimError
from cohortsim.estimators.regression.fits import score_variance
from cohortsim.estimators.regression.newton import Maximum
from cohortsim.estimators.regression.partial_likelihood import Likelihood
from cohortsim.estimators.regression.prediction import BLOCK_CELLS, Outcomes, risks_at, slices
from cohortsim.estimators.regression.rows import Profiles, totals_by
from cohortsim.estimators.regression.standardised import Population
from cohortsim.estimators.risk_table import steps_by
from cohortsim.support.arrays import Floats, Ints

MOST_PAIRS = 2_000_000_000
_MOST_SLOPES_HELD = 20_000_000


class Timeline(NamedTuple):
    """A stratum's hazards as successive pieces, which end at `ends`.

    In piece k, cause c has `lengths[c][k]` times the step `steps[c][k]` of its baseline hazard.
    The first piece is empty, and stands for all times before the others.
    """

    ends: Floats
    steps: Sequence[Ints]
    lengths: Sequence[Floats]


@dataclass
class _MeanCurves:
    """A population's curves by outcome and time, and their derivatives.

    Attributes:
        by_profile: Each profile's own curves, along a further axis. `mean` is their mean.
        by_hazard: For each cause, the derivatives by the steps of its baseline hazard.
        by_coef: The derivatives by the coefficients, with the baseline hazards held fixed.
    """

    by_profile: Floats
    mean: Floats
    by_hazard: list[Floats]
    by_coef: Floats


class Linearisation:
    """Estimates and errors of a cause-specific fit's curves, from the influence of each row."""

    def __init__(self, maximum: Maximum, timeline: Callable[[int, Floats], Timeline]) -> None:
        """`timeline` gives a stratum's pieces, such that none straddles any of the given times."""
        self._maximum = maximum
        self._causes = maximum.point.causes
        self._rows = self._causes[0].sets.sample
        self._timeline = timeline

    def curves(
        self, populations: Sequence[Population], times: Floats, outcomes: Sequence[int]
    ) -> Floats:
        """Mean curves, their errors, and the errors of their differences from the first.

        Each is by population, outcome and time. Outcome 0 is survival, and k is the k-th cause.
        """
        steps = sum(len(cause.hazard) for cause in self._causes)
        self._refuse_too_much(populations, steps, len(times) * len(outcomes))
        results = np.empty((3, len(populations), len(outcomes), len(times)))
        per_time = sum(steps + len(each.shares) for each in populations) * len(outcomes)
        for part in slices(len(times), _MOST_SLOPES_HELD // per_time):
            curves = [self._mean_curves(each, times[part], outcomes) for each in populations]
            results[0, :, :, part] = [each.mean for each in curves]
            for outcome, time in np.ndindex(curves[0].mean.shape):
                influences = [
                    self._influence(each, population, outcome, time)
                    for each, population in zip(curves, populations, strict=True)
                ]
                differences = [influence - influences[0] for influence in influences]
                errors = self.errors([*influences, *differences])
                results[1:, :, outcome, part.start + time] = errors.reshape(2, -1)
        return results

    def influence(self, by_hazard: Sequence[Floats], by_coef: Floats) -> Floats:
        """Each row's weighted influence on an estimate with these derivatives."""
        influence = np.zeros(len(self._rows))
        gradient = by_coef.copy()
        slots = self._maximum.point.problem.slots
        for cause, own, slopes in zip(self._causes, slots, by_hazard, strict=True):
            influence += cause.hazard_influence(slopes)
            gradient[own] -= slopes @ cause.mean_hazard
        return influence + self._scores @ (self._maximum.inverse_information @ gradient)

    def errors(self, influences: Sequence[Floats]) -> Floats:
        """The standard error that follows from each vector of influences."""
        return np.sqrt([score_variance(self._rows, each[:, None])[0, 0] for each in influences])

    @cached_property
    def _scores(self) -> Floats:
        return self._maximum.point.score_residuals()

    def _refuse_too_much(self, populations: Sequence[Population], steps: int, points: int) -> None:
        profiles = sum(len(population.shares) for population in populations)
        steps //= len(self._rows.strata_labels)
        if profiles * steps > MOST_PAIRS and not _only_totals_matter(self._causes):
            raise CohortsimError(
                f"There are {profiles:,} different profiles and {steps:,} event times, and the "
                f"limit on their product is {MOST_PAIRS:,}. Round the times, or pass a sample of "
                "the rows as the population."
            )
        if len(populations) * points * len(self._rows) > MOST_PAIRS:
            raise CohortsimError(
                f"These errors take a pass over {len(self._rows):,} rows for each of "
                f"{len(populations) * points:,} estimates, and the limit on their product is "
                f"{MOST_PAIRS:,}. Ask for fewer times."
            )

    def _influence(
        self, curves: _MeanCurves, population: Population, outcome: int, time: int
    ) -> Floats:
        by_hazard = [slopes[outcome, time] for slopes in curves.by_hazard]
        influence = self.influence(by_hazard, curves.by_coef[outcome, time])
        if population.profile_of_row is not None:  # The population is itself an estimate.
            own = curves.by_profile[outcome, time][population.profile_of_row]
            shares = self._rows.weights / self._rows.weights.sum()
            influence += shares * (own - curves.mean[outcome, time])
        return influence

    def _mean_curves(
        self, population: Population, times: Floats, outcomes: Sequence[int]
    ) -> _MeanCurves:
        shape = len(outcomes), len(times)
        curves = _MeanCurves(
            by_profile=np.zeros((*shape, len(population.shares))),
            mean=np.zeros(shape),
            by_hazard=[np.zeros((*shape, len(cause.hazard))) for cause in self._causes],
            by_coef=np.zeros((*shape, len(self._maximum.coef))),
        )
        for stratum in np.unique(population.profiles.strata):
            members = np.flatnonzero(population.profiles.strata == stratum)
            timeline = self._timeline(stratum, times)
            block = _Stratum(self._maximum, timeline, times, outcomes)
            for part in slices(len(members), max(BLOCK_CELLS // block.size, 16)):
                chosen = members[part]
                profiles = population.profiles.take(chosen)
                curves.by_profile[..., chosen] = block.add(profiles, population.shares[chosen])
            block.add_derivatives_to(curves)
        first = curves.by_profile[..., :1]  # So that a mean of ones is exactly one, with no error.
        curves.mean = (first[..., 0] + (curves.by_profile - first) @ population.shares).clip(0, 1)
        return curves


def _only_totals_matter(causes: Sequence[Likelihood]) -> bool:
    """Whether curves follow from one cumulative hazard, however it is spread over the steps."""
    return len(causes) == 1 and causes[0].sets.clock is None and causes[0].shift is None


class _Stratum:
    """Adds up the derivatives of one stratum's curves, a block of profiles at a time.

    The derivative of an outcome V(t) by a profile's hazard in a span before t is an effect of
    that span, less V(t). See `Outcomes`. The two parts are summed apart.
    """

    def __init__(
        self, maximum: Maximum, timeline: Timeline, times: Floats, outcomes: Sequence[int]
    ) -> None:
        self._causes = maximum.point.causes
        self._slots = maximum.point.problem.slots
        self._timeline = timeline
        self._outcomes = list(outcomes)
        last = steps_by(timeline.ends[1:], times)  # The last piece that ends by each time.
        pieces = np.arange(len(timeline.ends))
        # A span is one piece or, where that changes nothing, all those between two of the times.
        if _only_totals_matter(self._causes):
            ends = np.unique(last)
        else:
            ends = pieces
        self._spans = np.searchsorted(ends, pieces)
        self._last = self._spans[last]
        self.size = int(self._spans[-1]) + 1
        self._baselines = [
            totals_by(self._spans, cause.hazard[steps] * lengths, self.size)
            for cause, steps, lengths in zip(self._causes, *timeline[1:], strict=True)
        ]
        shape = len(self._causes), len(outcomes)
        self._effects = np.zeros((*shape, 1, self.size))
        self._values = np.zeros((*shape, len(times), self.size))
        self._by_coef = np.zeros((len(outcomes), len(times), len(maximum.coef)))

    def add(self, profiles: Profiles, shares: Floats) -> Floats:
        """Add in some profiles, and give their curves by outcome, time and profile."""
        steps = self._timeline.steps
        risks = [risks_at(cause, profiles, steps[c]) for c, cause in enumerate(self._causes)]
        hazards = [risk * baseline for risk, baseline in zip(risks, self._baselines, strict=True)]
        outcomes = Outcomes.of(np.array(hazards))
        values = outcomes.values[self._outcomes][:, :, self._last]

        for number, (risk, hazard) in enumerate(zip(risks, hazards, strict=True)):
            slots = self._slots[number]
            cumulative = self._running(number, hazard)
            for place, outcome in enumerate(self._outcomes):
                self._values[number, place] += (values[place].T * shares) @ risk
                slopes = -values[place][..., None] * cumulative
                if outcome:
                    effect = outcomes.effects[outcome - 1]
                    if outcome - 1 == number:
                        effect = effect + outcomes.direct
                    self._effects[number, place] += shares @ (effect * risk)
                    slopes += self._running(number, effect * hazard)
                weighted = (profiles.x * shares[:, None])[:, None, :]
                self._by_coef[place][:, slots] += (slopes * weighted).sum(axis=0)
        return values.transpose(0, 2, 1)

    def add_derivatives_to(self, curves: _MeanCurves) -> None:
        """Hand over the sums, as derivatives by the steps and not by the pieces."""
        curves.by_coef += self._by_coef
        is_before = np.arange(self.size) <= self._last[:, None]
        for number, (steps, lengths) in enumerate(zip(*self._timeline[1:], strict=True)):
            slopes = (self._effects[number] - self._values[number]) * is_before
            for point in np.ndindex(slopes.shape[:2]):
                np.add.at(
                    curves.by_hazard[number][point], steps, slopes[point][self._spans] * lengths
                )

    def _running(self, number: int, pieces: Floats) -> Floats:
        """Totals up to each time, by profile, time and column, with any function of time."""
        clock = self._causes[number].sets.clock
        if clock is None:
            return pieces.cumsum(axis=1)[:, self._last, None]
        columns = clock[self._timeline.steps[number]].T
        return np.stack([(pieces * each).cumsum(axis=1)[:, self._last] for each in columns], -1)
