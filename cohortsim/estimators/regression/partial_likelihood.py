"""The partial likelihood of one cause: who is at risk at each event time, and what follows.

Every model here is a partial likelihood over layers of rows. Cox has one layer. Fine-Gray adds
the rows that stay at risk after a competing event, and the piecewise-exponential model adds
the parts of intervals. A *step* is a time, or an interval, at which the baseline hazard rises.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cohortsim.errors import CohortsimError
from cohortsim.estimators.regression import kernels
from cohortsim.estimators.regression.layers import Layer, dot, relative_risks, weighted_squares
from cohortsim.estimators.regression.rows import Rows, take_rows, totals_by
from cohortsim.estimators.risk_table import ratio
from cohortsim.support.arrays import Floats, Ints

MOST_PAIRS = 2_000_000_000


@dataclass(frozen=True)
class Grid:
    """The time and stratum of each step, stratum after stratum."""

    times: Floats
    strata: Ints

    def __len__(self) -> int:
        return len(self.times)

    def passed(self, strata: Ints, times: Floats | float) -> Ints:
        """The number of the first step after `times`, or where the next stratum starts."""
        if self.strata.any() or strata.any():
            steps = _pairs(self.strata, self.times)
            return np.searchsorted(steps, _pairs(strata, times), "right")
        found = np.searchsorted(self.times, times, "right")
        if found.ndim:
            return found
        return np.full(len(strata), found)

    def steps_of(self, stratum: int) -> slice:
        """The steps of one stratum."""
        return slice(*np.searchsorted(self.strata, [stratum, stratum + 1]))


def _pairs(strata: Ints, times: Floats | float) -> NDArray[np.complex128]:
    """NumPy orders complex numbers by their real part, and then by their imaginary part."""
    pairs = strata.astype(complex)
    pairs.imag = times
    return pairs


class Ties(NamedTuple):
    """The steps to which Efron's rule applies, and their events."""

    steps: Ints
    counts: Floats  # How many women have the event at each of these steps.
    events: Ints
    places: Ints  # For each of these events, the place of its step in `steps`.


@dataclass(frozen=True)
class RiskSets:
    """The events of one cause, and the layers of rows that they are set against.

    Where a term involves time, a row's covariates at step k are `x * clock[k]`.
    """

    sample: Rows
    grid: Grid
    clock: Floats | None
    event_rows: Ints
    event_steps: Ints
    event_x: Floats
    event_weights: Floats
    efron: bool
    layers: tuple[Layer, ...] = ()

    @classmethod
    def empty(cls, sample: Rows, grid: Grid, rows: Ints, steps: Ints, *, efron: bool) -> RiskSets:
        """The events of `rows`, which fall at `steps`, with no one yet at risk."""
        clock = sample.design.clock(grid.times)
        x = take_rows(sample.x, rows)
        if clock is not None:
            clock = np.ascontiguousarray(clock)
            x *= clock[steps]
        return cls(sample, grid, clock, rows, steps, x, sample.weights[rows], efron)

    @classmethod
    def of_cause(cls, sample: Rows, status: int, *, efron: bool) -> RiskSets:
        """Cox's risk sets: each row is at risk on (entry, exit], within its stratum."""
        rows = np.flatnonzero(sample.status == status)
        times = sample.exit[rows]
        strata = sample.strata[rows]
        is_new = np.ones(len(rows), dtype=bool)
        is_new[1:] = (times[1:] != times[:-1]) | (strata[1:] != strata[:-1])
        grid = Grid(times[is_new], strata[is_new])
        first = grid.passed(sample.strata, -np.inf if sample.entry is None else sample.entry)
        stop = grid.passed(sample.strata, sample.exit)
        return cls.empty(sample, grid, rows, is_new.cumsum() - 1, efron=efron).adding(first, stop)

    def adding(
        self,
        first: Ints,
        stop: Ints,
        *,
        rows: Ints | None = None,
        share: Floats | None = None,
        scale: Floats | None = None,
    ) -> RiskSets:
        """These risk sets with one more layer.

        Args:
            first: The first step at which each row of the layer is at risk.
            stop: The step after its last.
            rows: Which rows of the sample the layer has. By default all.
            share: A factor on each row's weight.
            scale: A factor, at each step, on the weights of all the rows.
        """
        if self.clock is not None and (pairs := int((stop - first).sum())) > MOST_PAIRS:
            raise CohortsimError(
                "A term in time is worked out for each row at each event time. Here that is "
                f"{pairs:,} pairs, and the limit is {MOST_PAIRS:,}. Round the times, or split the "
                "rows at a few ages."
            )
        sample = self.sample
        chosen = slice(None) if rows is None else rows
        weights = sample.weights[chosen]
        layer = Layer(
            number=len(self.layers),
            rows=chosen,
            x=sample.x if rows is None else take_rows(sample.x, rows),
            offset=None if sample.offset is None else sample.offset[chosen],
            weights=weights if share is None else weights * share,
            first=first,
            stop=stop,
            scale=np.ones(len(self.grid)) if scale is None else scale,
            clock=self.clock,
        )
        return replace(self, layers=(*self.layers, layer))

    @cached_property
    def step_weights(self) -> Floats:
        """The total weight of the events at each step."""
        return self.by_step(self.event_weights)

    @cached_property
    def ties(self) -> Ties:
        """A row with a frequency weight of three is three tied events, and any other row is one."""
        if self.sample.counts_women:
            counts = self.step_weights
        else:
            counts = self.by_step(np.ones(len(self.event_rows)))
        is_tied = (counts > 1) & self.efron
        steps = np.flatnonzero(is_tied)
        events = np.flatnonzero(is_tied[self.event_steps])
        return Ties(steps, counts[steps], events, np.searchsorted(steps, self.event_steps[events]))

    def by_step(self, per_event: Floats) -> Floats:
        """Totals over the events of each step."""
        return totals_by(self.event_steps, per_event, len(self.grid))


class Derivatives(NamedTuple):
    """The first and second derivatives of a log likelihood."""

    score: Floats
    information: Floats
    second_moments: Floats  # The information before the means were taken out of it.


class _Efron:
    """What Efron's rule changes at each tied step.

    The m-th of d tied events, from 0, faces the total risk S less m / d of the risk E of the
    tied themselves. Write that as S / (1 + h). The mean covariates that it faces are then those
    of the whole risk set plus h times `gap`, which is their excess over those of the tied.
    So the rule needs only the means of log(1 + h), h and h ** 2 over the d events.
    """

    def __init__(self, sets: RiskSets, event_risks: Floats, totals: Floats, means: Floats) -> None:
        ties = sets.ties
        risks = event_risks[ties.events]
        tied_risk = totals_by(ties.places, risks, len(ties.steps))
        self.shares = ratio(risks, tied_risk[ties.places])  # Each tied event's part of E.
        self.x = take_rows(sets.event_x, ties.events)
        self.means = take_rows(means, ties.steps)
        self.gap = self.means - totals_by(
            ties.places, self.x * self.shares[:, None], len(tied_risk)
        )
        self.mean_log, self.mean, self.mean_square = kernels.efron_means(
            tied_risk / totals[ties.steps], ties.counts
        )


class Likelihood:
    """One cause's partial likelihood at the coefficients `coef`.

    Attributes:
        value: The log likelihood.
        hazard: The steps of the baseline hazard. They belong to a row at the sample's centre,
            or, if there is a `shift`, to one whose log relative risk is `shift[k]` at step k.
        shift: None, unless relative risks are too far apart for one scale to hold them.
        at_risk: The layers, each with its rows' weighted relative risks.
    """

    def __init__(self, sets: RiskSets, coef: Floats) -> None:
        self.sets = sets
        self.coef = coef
        self.at_risk, self.shift = relative_risks(sets.layers, coef)
        sums = np.zeros((len(sets.grid), len(coef) + 1), order="F")
        for layer, risk in self.at_risk:
            layer.add_sums(coef, risk, sums)
        totals = sums[:, -1]
        totals[sets.step_weights == 0] = 1.0  # An interval without events may have no one at risk.
        means = sums[:, :-1]
        means /= totals[:, None]

        predictor = dot(sets.event_x, coef)
        if sets.sample.offset is not None:
            predictor += sets.sample.offset[sets.event_rows]
        if self.shift is not None:
            predictor -= self.shift[sets.event_steps]
        efron = _Efron(sets, np.exp(predictor) * sets.event_weights, totals, means)
        tied = sets.ties.steps
        log_totals = np.log(totals)
        log_totals[tied] -= efron.mean_log
        means[tied] += efron.mean[:, None] * efron.gap

        self.value = float(
            (sets.event_weights * predictor).sum() - (sets.step_weights * log_totals).sum()
        )
        self.hazard = sets.step_weights / totals
        self.hazard[tied] *= 1 + efron.mean
        self._totals = totals
        self._means = means  # The mean covariates that the events of each step face.
        self._efron = efron

    def derivatives(self, by: Floats | None = None) -> Derivatives:
        """The score and the information, with each step's part multiplied by `by`."""
        sets, efron = self.sets, self._efron
        hazard, event_weights, step_weights = self.hazard, sets.event_weights, sets.step_weights
        if by is not None:
            hazard = hazard * by
            event_weights = event_weights * by[sets.event_steps]
            step_weights = step_weights * by
        moments = -weighted_squares(efron.x, self._spared(step_weights, efron.mean))
        for layer, risk in self.at_risk:
            moments += layer.second_moments(self.coef, risk, hazard)
        spread = step_weights[sets.ties.steps] * (efron.mean_square - efron.mean**2)
        information = moments - weighted_squares(self._means, step_weights)
        information -= weighted_squares(efron.gap, spread)
        score = dot(sets.event_x.T, event_weights) - dot(self._means.T, step_weights)
        return Derivatives(score, information, moments)

    @cached_property
    def mean_hazard(self) -> Floats:
        """Each step of the hazard, times the mean covariates at risk: minus its gradient."""
        efron, tied = self._efron, self.sets.ties.steps
        result = self._means * self.hazard[:, None]
        spread = self.hazard[tied] * (efron.mean_square - efron.mean**2) / (1 + efron.mean)
        result[tied] += spread[:, None] * efron.gap
        return result

    @cached_property
    def hazard_variance(self) -> Floats:
        """The variance of each step, were the coefficients known."""
        sets = self.sets
        if sets.sample.sampling:
            return sets.by_step(sets.event_weights**2) * self._inverse_squares
        return sets.step_weights * self._inverse_squares

    def hazard_influence(self, factors: Floats) -> Floats:
        """Each row's weighted influence on the sum of `factors * hazard`, at fixed coefficients."""
        sets, efron, ties = self.sets, self._efron, self.sets.ties
        influence = np.zeros(len(sets.sample))
        per_event = factors * ratio(self.hazard, sets.step_weights)
        influence[sets.event_rows] = sets.event_weights * per_event[sets.event_steps]
        weighted = factors * sets.step_weights
        for layer, risk in self.at_risk:
            per_risk = weighted * self._inverse_squares
            influence[layer.rows] -= layer.expected_events(self.coef, risk, per_risk)
        spared = self._spared(weighted / self._totals, efron.mean + efron.mean_square)
        influence[sets.event_rows[ties.events]] += spared
        return influence

    def schoenfeld(self) -> Floats:
        """Each event's covariates, less the mean of those at risk."""
        return self.sets.event_x - take_rows(self._means, self.sets.event_steps)

    def residuals(self, by: Floats | None = None) -> Floats:
        """For each row of the sample, its martingale residual and then its score residuals.

        All are multiplied by the row's weight, and each step's part by `by`.
        """
        sets, efron, ties = self.sets, self._efron, self.sets.ties
        hazard, mean_hazard = self.hazard, self.mean_hazard
        event_weights, step_weights = sets.event_weights, sets.step_weights
        if by is not None:
            hazard = hazard * by
            mean_hazard = mean_hazard * by[:, None]
            event_weights = event_weights * by[sets.event_steps]
            step_weights = step_weights * by

        residuals = np.zeros((len(sets.sample), len(self.coef) + 1), order="F")
        for column, observed in zip(residuals.T, (1.0, *self.schoenfeld().T), strict=True):
            column[sets.event_rows] = observed * event_weights
        for layer, risk in self.at_risk:
            expectations = layer.expectations(self.coef, risk, hazard, mean_hazard)
            for column, expected in zip(residuals.T, expectations, strict=True):
                column[layer.rows] -= expected

        spared = self._spared(step_weights, efron.mean)[:, None]
        scores = spared * (efron.x - efron.means[ties.places])
        scores -= self._spared(step_weights, efron.mean_square)[:, None] * efron.gap[ties.places]
        residuals[sets.event_rows[ties.events]] += np.hstack([spared, scores])
        return residuals

    @cached_property
    def _inverse_squares(self) -> Floats:
        """At each step, the mean over its events of 1 / (the total risk faced) ** 2."""
        result = self._totals**-2.0
        result[self.sets.ties.steps] *= 1 + 2 * self._efron.mean + self._efron.mean_square
        return result

    def _spared(self, step_weights: Floats, per_tied_step: Floats) -> Floats:
        """Share out an amount among each step's tied events, in proportion to their risks.

        With the mean of h, it is the expected events that Efron's rule spares each of them.
        """
        ties = self.sets.ties
        return (step_weights[ties.steps] * per_tied_step)[ties.places] * self._efron.shares
