"""The partial likelihood of one cause at given coefficients, and all that follows from it."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from cohortsim.estimators.regression import kernels
from cohortsim.estimators.regression.risk_sets import RiskSets, dot, weighted_squares
from cohortsim.estimators.regression.sample import take_rows
from cohortsim.support.arrays import Floats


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
