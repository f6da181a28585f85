"""Who is at risk at each event time, with what weight.

Every model here is a partial likelihood over layers of rows. Cox has one layer. Fine-Gray adds
the rows that stay at risk after a competing event, and the piecewise-exponential model adds
the parts of intervals.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cohortsim.errors import CohortsimError
from cohortsim.estimators.regression import kernels
from cohortsim.estimators.regression.rows import Rows, take_rows
from cohortsim.support.arrays import Floats, Ints

MOST_PAIRS = 2_000_000_000
_ROWS_IN_CACHE = 4096


def dot(matrix: Floats, vector: Floats) -> Floats:
    """matrix @ vector without BLAS, whose threads cost far more than this on a busy machine."""
    return np.einsum("ij,j->i", matrix, vector)


def weighted_squares(x: Floats, weights: Floats) -> Floats:
    """x' diag(weights) x, without a copy of x."""
    total = np.zeros((x.shape[1], x.shape[1]))
    for start in range(0, len(x), _ROWS_IN_CACHE):
        block = slice(start, start + _ROWS_IN_CACHE)
        total += (x[block].T * weights[block]) @ x[block]
    return total


@dataclass(frozen=True)
class Grid:
    """The times at which the baseline hazard has a step, stratum after stratum."""

    times: Floats
    strata: Ints

    def __len__(self) -> int:
        return len(self.times)

    def passed(self, strata: Ints, times: Floats | float) -> Ints:
        """The number of the first step after `times`, or where the next stratum starts."""
        if not (self.strata.any() or strata.any()):
            found = np.searchsorted(self.times, times, "right")
            return found if found.ndim else np.full(len(strata), found)
        return np.searchsorted(_pairs(self.strata, self.times), _pairs(strata, times), "right")


def _pairs(strata: Ints, times: Floats | float) -> NDArray[np.complex128]:
    """NumPy orders complex numbers by their real part, and then by their imaginary part."""
    pairs = strata.astype(complex)
    pairs.imag = times
    return pairs


@dataclass(frozen=True)
class Layer:
    """Rows that count `weights[i] * scale[k]` at the steps `first[i] <= k < stop[i]`."""

    rows: Ints | slice
    x: Floats
    weights: Floats
    first: Ints
    stop: Ints
    scale: Floats
    clock: Floats | None

    def relative_risks(self, coef: Floats) -> Floats:
        risk = dot(self.x, coef)
        risk[self._never_at_risk] = 0.0  # A wild value there could overflow, and must not matter.
        return np.multiply(np.exp(risk, out=risk), self.weights, out=risk)

    def add_sums(self, coef: Floats, risk: Floats, sums: Floats) -> None:
        """At each step, add the totals of risk * x and, last, of risk."""
        if self.clock is None:
            kernels.add_risk_sums(self.x, risk, self.first, self.stop, self.scale, sums)
        else:
            sums += kernels.clocked_risk_sums(*self._clocked(coef)) * self.scale[:, None]

    def second_moments(self, coef: Floats, risk: Floats, hazard: Floats) -> Floats:
        """The total of x x' over expected events."""
        if self.clock is not None:
            return kernels.clocked_second_moments(*self._clocked(coef), hazard * self.scale)
        return weighted_squares(self.x, risk * self._while_at_risk(hazard))

    def expectations(
        self, coef: Floats, risk: Floats, hazard: Floats, mean_hazard: Floats
    ) -> Iterator[Floats]:
        """Each row's expected number of events, and then each column of its expected score."""
        if self.clock is not None:
            steps = hazard * self.scale, mean_hazard * self.scale[:, None]
            yield from kernels.clocked_expectations(*self._clocked(coef), *steps).T
            return
        expected = risk * self._while_at_risk(hazard)
        yield expected
        for column, means in zip(self.x.T, mean_hazard.T, strict=True):
            yield column * expected - risk * self._while_at_risk(means)

    @cached_property
    def _never_at_risk(self) -> Ints:
        return np.flatnonzero(self.first == self.stop)

    def _while_at_risk(self, steps: Floats) -> Floats:
        return kernels.while_at_risk(steps * self.scale, self.first, self.stop)

    def _clocked(self, coef: Floats) -> tuple[Floats, Any, Floats, Floats, Ints, Ints]:
        return np.ascontiguousarray(self.x), self.clock, coef, self.weights, self.first, self.stop


@dataclass(frozen=True)
class RiskSets:
    """The events of one cause, in the order of their steps, and the rows that they are set against.

    Where a term involves time, a row's covariates at step k are `x * clock[k]`.
    """

    sample: Rows
    grid: Grid
    clock: Floats | None
    event_rows: Ints
    event_steps: Ints
    event_x: Floats
    event_weights: Floats
    event_shares: Floats  # Tied events share their weight equally.
    bounds: Ints
    efron: bool
    layers: tuple[Layer, ...] = ()

    @classmethod
    def empty(cls, sample: Rows, grid: Grid, rows: Ints, steps: Ints, *, efron: bool) -> RiskSets:
        clock = sample.design.clock(grid.times)
        x = take_rows(sample.x, rows)
        if clock is not None:
            clock = np.ascontiguousarray(clock)
            x *= clock[steps]
        counts, weights = np.bincount(steps, minlength=len(grid)), sample.weights[rows]
        shares = totals_by(steps, weights, len(grid))[steps] / counts[steps]
        bounds = np.append(0, counts.cumsum())
        return cls(sample, grid, clock, rows, steps, x, weights, shares, bounds, efron)

    @classmethod
    def of_cause(cls, sample: Rows, status: int, *, efron: bool) -> RiskSets:
        """Each row is at risk on (entry, exit], within its stratum."""
        rows = np.flatnonzero(sample.status == status)
        times, strata = sample.exit[rows], sample.strata[rows]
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
        """With one more layer: `rows` of the sample, each with `share` of its weight."""
        if self.clock is not None and (pairs := int((stop - first).sum())) > MOST_PAIRS:
            raise CohortsimError(
                "A term in time is worked out for each row at each event time. Here that is "
                f"{pairs:,} pairs, and the limit is {MOST_PAIRS:,}. Round the times, or split the "
                "rows at a few ages."
            )
        chosen = slice(None) if rows is None else rows
        weights = self.sample.weights[chosen]
        layer = Layer(
            rows=chosen,
            x=self.sample.x if rows is None else take_rows(self.sample.x, rows),
            weights=weights if share is None else weights * share,
            first=first,
            stop=stop,
            scale=np.ones(len(self.grid)) if scale is None else scale,
            clock=self.clock,
        )
        return replace(self, layers=(*self.layers, layer))

    @cached_property
    def tied(self) -> tuple[Ints, Floats]:
        """The events to which Efron's rule applies, and m / d for the m-th of d, from 0."""
        counts = np.diff(self.bounds)[self.event_steps]
        events = np.flatnonzero((counts > 1) & self.efron)
        return events, (events - self.bounds[self.event_steps[events]]) / counts[events]

    def over_ties(self, per_tied_event: Floats) -> Floats:
        """For each tied event, the total over the events of its step."""
        step = np.cumsum(self.tied[1] == 0) - 1
        return totals_by(step, per_tied_event, len(step))[step]

    def by_step(self, per_event: Floats) -> Floats:
        """Totals over the events of each step."""
        return totals_by(self.event_steps, per_event, len(self.grid))


def totals_by(groups: Ints, values: Floats, size: int) -> Floats:
    """The totals of the rows of `values` in each of `size` groups."""
    if values.ndim == 1:
        return np.bincount(groups, values, size).astype(float, copy=False)
    totals = np.empty((size, values.shape[1]), order="F")
    for j, column in enumerate(values.T):
        totals[:, j] = np.bincount(groups, column, size)
    return totals


class Derivatives(NamedTuple):
    score: Floats
    information: Floats
    second_moments: Floats  # The information before the means were taken out of it.


class Likelihood:
    """Covariates are centred, so `hazard` belongs to a row at the sample's centre."""

    def __init__(self, sets: RiskSets, coef: Floats) -> None:
        self.sets, self.coef = sets, coef
        self.risks = [layer.relative_risks(coef) for layer in sets.layers]
        sums = np.zeros((len(sets.grid), len(coef) + 1), order="F")
        for layer, risk in zip(sets.layers, self.risks, strict=True):
            layer.add_sums(coef, risk, sums)
        predictor = dot(sets.event_x, coef)
        self._own_risk = np.exp(predictor) * sets.event_weights
        self._totals, self._means = np.empty(len(predictor)), np.empty_like(sets.event_x)
        kernels.event_means(
            sums, sets.event_x, self._own_risk, sets.bounds, sets.efron, self._totals, self._means
        )
        self.value = float(
            (sets.event_weights * predictor - sets.event_shares * np.log(self._totals)).sum()
        )
        self._jumps = sets.event_shares / self._totals
        self.hazard = sets.by_step(self._jumps)

    def derivatives(self, by: Floats | None = None) -> Derivatives:
        """The score and the information, with each step's part multiplied by `by`."""
        sets, tied = self.sets, self.sets.tied[0]
        hazard, weights, shares = self.hazard, sets.event_weights, sets.event_shares
        spared = self._spared()
        if by is not None:
            at_events = by[sets.event_steps]
            hazard, weights, shares = hazard * by, weights * at_events, shares * at_events
            spared = spared * at_events[tied]
        moments = -weighted_squares(take_rows(sets.event_x, tied), spared)
        for layer, risk in zip(sets.layers, self.risks, strict=True):
            moments += layer.second_moments(self.coef, risk, hazard)
        score = dot(sets.event_x.T, weights) - dot(self._means.T, shares)
        return Derivatives(score, moments - weighted_squares(self._means, shares), moments)

    @cached_property
    def mean_hazard(self) -> Floats:
        """Each step of the hazard, times the mean covariates at risk: minus its gradient."""
        return self.sets.by_step(self._means * self._jumps[:, None])

    @cached_property
    def hazard_variance(self) -> Floats:
        """The variance of each step, were the coefficients known."""
        sets = self.sets
        events = sets.event_weights**2 if sets.sample.sampling else sets.event_shares
        return sets.by_step(events / self._totals**2)

    def schoenfeld(self) -> Floats:
        """Each event's covariates, less the mean of those at risk."""
        sets, tied = self.sets, self.sets.tied[0]
        residuals = sets.event_x - self._means
        means = sets.over_ties(self._means[tied]) / sets.over_ties(np.ones((len(tied), 1)))
        residuals[tied] = sets.event_x[tied] - means
        return residuals

    def residuals(self) -> Floats:
        """For each row of the sample, its martingale residual and then its score residuals.

        All are multiplied by the row's weight.
        """
        sets, (tied, gone) = self.sets, self.sets.tied
        residuals = np.zeros((len(sets.sample), len(self.coef) + 1), order="F")
        for column, observed in zip(residuals.T, (1.0, *self.schoenfeld().T), strict=True):
            column[sets.event_rows] = observed * sets.event_weights
        for layer, risk in zip(sets.layers, self.risks, strict=True):
            expectations = layer.expectations(self.coef, risk, self.hazard, self.mean_hazard)
            for column, expected in zip(residuals.T, expectations, strict=True):
                column[layer.rows] -= expected
        spared = self._spared()[:, None]
        means = sets.over_ties(self._means[tied] * (gone * self._jumps[tied])[:, None])
        scores = sets.event_x[tied] * spared - means * self._own_risk[tied, None]
        residuals[sets.event_rows[tied]] += np.hstack([spared, scores])
        return residuals

    def _spared(self) -> Floats:
        """The expected events that Efron's rule spares each of the tied at its own time."""
        tied, gone = self.sets.tied
        return self._own_risk[tied] * self.sets.over_ties(gone * self._jumps[tied])
