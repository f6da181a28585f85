"""The partial likelihood of one cause at given coefficients, and all that follows from it."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from cohortsim.arrays import Floats
from cohortsim.estimators.regression import kernels
from cohortsim.estimators.regression.risk_sets import RiskSets, weighted_squares


class Derivatives(NamedTuple):
    score: Floats
    information: Floats
    second_moments: Floats  # The information before the means were taken out of it.


class Likelihood:
    """Covariates are centred, so `hazard` belongs to a row at the sample's centre."""

    def __init__(self, sets: RiskSets, coef: Floats) -> None:
        self.sets, self.coef = sets, coef
        self.risks = [layer.relative_risks(coef) for layer in sets.layers]
        sums = sets.layers[0].sums(coef, self.risks[0])
        for layer, risk in zip(sets.layers[1:], self.risks[1:], strict=True):
            sums += layer.sums(coef, risk)
        predictor = sets.event_x @ coef
        self._own_risk = np.exp(predictor) * sets.event_weights
        self._totals, self._shares = np.empty((2, len(predictor)))
        self._means = np.empty_like(sets.event_x)
        kernels.event_means(
            *(sums, sets.event_x, self._own_risk, sets.event_weights, sets.bounds, sets.efron),
            *(self._totals, self._shares, self._means),
        )
        self.value = float(
            (sets.event_weights * predictor - self._shares * np.log(self._totals)).sum()
        )
        self._jumps = self._shares / self._totals
        self.hazard = sets.by_step(self._jumps)

    def derivatives(self, by: Floats | None = None) -> Derivatives:
        """The score and the information, with each step's part multiplied by `by`."""
        sets = self.sets
        hazard, weights, shares = self.hazard, sets.event_weights, self._shares
        at_events: Floats | float = 1.0
        if by is not None:
            at_events = by[sets.event_steps]
            hazard, weights, shares = hazard * by, weights * at_events, shares * at_events
        moments = np.zeros((len(self.coef),) * 2)
        for layer, risk in zip(sets.layers, self.risks, strict=True):
            moments += layer.second_moments(self.coef, risk, hazard)
        if self._has_efron_ties:
            moments -= weighted_squares(sets.event_x, self._spared() * at_events)
        score = weights @ sets.event_x - shares @ self._means
        return Derivatives(score, moments - weighted_squares(self._means, shares), moments)

    @cached_property
    def mean_hazard(self) -> Floats:
        """Each step of the hazard, times the mean covariates at risk: minus its gradient."""
        return self.sets.by_step(self._means * self._jumps[:, None])

    @cached_property
    def hazard_variance(self) -> Floats:
        """The variance of each step, were the coefficients known."""
        events = self.sets.event_weights**2 if self.sets.sample.sampling else self._shares
        return self.sets.by_step(events / self._totals**2)

    def schoenfeld(self) -> Floats:
        """Each event's covariates, less the mean of those at risk."""
        sets = self.sets
        means = self._means
        if self._has_efron_ties:
            tied = np.diff(sets.bounds)[sets.event_steps, None]
            means = sets.by_step(means / tied)[sets.event_steps]
        return sets.event_x - means

    def residuals(self) -> Floats:
        """For each row of the sample, its score residuals and, last, its martingale residual.

        Both are multiplied by the row's weight.
        """
        sets = self.sets
        residuals = np.zeros((len(sets.sample), len(self.coef) + 1), order="F")
        for layer, risk in zip(sets.layers, self.risks, strict=True):
            residuals[layer.rows] -= layer.expectations(
                self.coef, risk, self.hazard, self.mean_hazard
            )
        observed = np.column_stack([self.schoenfeld(), np.ones(len(sets.event_rows))])
        observed *= sets.event_weights[:, None]
        if self._has_efron_ties:
            spared = self._spared()
            spared_means = sets.by_step(self._means * (self._gone * self._jumps)[:, None])
            observed[:, :-1] += sets.event_x * spared[:, None]
            observed[:, :-1] -= spared_means[sets.event_steps] * self._own_risk[:, None]
            observed[:, -1] += spared
        residuals[sets.event_rows] += observed
        return residuals

    @property
    def _has_efron_ties(self) -> bool:
        return self.sets.efron and len(self.sets.event_rows) > len(self.sets.grid)

    @cached_property
    def _gone(self) -> Floats:
        """m / d for the m-th of d tied events, counting from 0."""
        bounds, steps = self.sets.bounds, self.sets.event_steps
        return (np.arange(len(steps)) - bounds[steps]) / np.diff(bounds)[steps]

    def _spared(self) -> Floats:
        """The expected events that Efron's rule spares each of the tied at its own time."""
        return self._own_risk * self.sets.by_step(self._gone * self._jumps)[self.sets.event_steps]
