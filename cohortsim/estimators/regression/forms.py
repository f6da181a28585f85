"""One cause's Fine-Gray estimate, in each of the model's three forms."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cohortsim.errors import CohortsimError, located
from cohortsim.estimators.inputs import position_of
from cohortsim.estimators.regression.censoring import Censoring, Weighting, enters_late
from cohortsim.estimators.regression.fits import score_variance
from cohortsim.estimators.regression.frames import as_count
from cohortsim.estimators.regression.likelihood import Likelihood
from cohortsim.estimators.regression.newton import Problem, maximise
from cohortsim.estimators.regression.prediction import profile_risk
from cohortsim.estimators.regression.risk_sets import RiskSets
from cohortsim.estimators.regression.sample import Roles, Rows
from cohortsim.estimators.risk_table import ratio, read_steps
from cohortsim.support.arrays import Floats

METHODS = ("weights", "administrative", "imputation")
MOST_IMPUTATIONS = 1_000


@dataclass(frozen=True)
class Estimate:
    """`fits` has the likelihood at its maximum, once for each imputation."""

    fits: Sequence[Likelihood]
    coef: Floats
    covariance: Floats
    df: Floats

    @classmethod
    def pooled(cls, parts: Sequence[Estimate]) -> Estimate:
        """Rubin's rules."""
        count, coefs = len(parts), np.array([part.coef for part in parts])
        spread = coefs - coefs.mean(axis=0)
        between = (1 + 1 / count) * spread.T @ spread / (count - 1)
        total = np.mean([part.covariance for part in parts], axis=0) + between
        df = (count - 1) * ratio(total.diagonal(), between.diagonal(), otherwise=np.inf) ** 2
        return cls([part.fits[0] for part in parts], coefs.mean(axis=0), total, df)

    def incidence(self, x: Floats, stratum: int, when: Floats) -> Floats:
        """A centred profile's cumulative incidence, as a mean over the imputations."""
        curves = []
        for fit in self.fits:
            own, _, risk = profile_risk(fit, x, stratum)
            curves.append(-np.expm1(-np.cumsum(risk * fit.hazard[own])))
        return read_steps(fit.sets.grid.times[own], np.mean(curves, axis=0), 0.0, when)

    def final_incidences(self) -> Floats:
        """Each row's cumulative incidence at the end of follow-up."""
        total = np.zeros(len(self.fits[0].sets.sample))
        for fit in self.fits:
            rows, grid = fit.sets.sample, fit.sets.grid
            ends = (grid.passed(rows.strata, end) for end in (-np.inf, np.inf))
            layer = fit.sets.adding(*ends, share=1 / rows.weights).layers[-1]
            risk = layer.relative_risks(fit.coef)
            total -= np.expm1(
                -next(layer.expectations(fit.coef, risk, fit.hazard, fit.mean_hazard))
            )
        return total / len(self.fits)


@dataclass(frozen=True)
class Form:
    method: str
    efron: bool
    imputations: int
    bootstrap: bool
    robust: bool
    match_crr: bool

    def check(self, roles: Roles) -> None:
        position_of(self.method, METHODS, "method")
        as_count(self.imputations, "imputations", 2, MOST_IMPUTATIONS)
        known = roles.censoring_time is not None
        if known != (self.method == "administrative"):
            raise CohortsimError('method="administrative" and censoring_time go together.')
        if known and roles.censoring_groups:
            raise CohortsimError("With censoring_time there is no use for censoring_groups.")
        if self.bootstrap and self.method != "imputation":
            raise CohortsimError(
                'bootstrap belongs to method="imputation". For bootstrap intervals, '
                "use predict_incidence."
            )

    def estimate(
        self, rows: Rows, status: int, generator: np.random.Generator, *, errors: bool = True
    ) -> Estimate:
        """Without `errors`, the covariance is left as the inverse of the information."""
        if self.method != "weights" and enters_late(rows):
            raise CohortsimError(
                'Delayed entry needs method="weights": women whose competing event came before '
                "their entry are not in the data, and only the weights make up for them."
            )
        robust = errors and self._is_robust(rows)
        with located(f"Cause {rows.causes[status - 1]}"):
            censoring = Censoring.of(rows, status, efron=self.efron)
            if self.method == "administrative":
                return _fit(censoring.known(), robust)
            if self.method == "weights":
                weighting = Weighting(censoring, match_crr=self.match_crr)
                return _fit(weighting.sets, robust, weighting)
            return Estimate.pooled(
                [
                    _fit(censoring.imputed(generator, bootstrap=self.bootstrap), robust)
                    for _ in range(self.imputations)
                ]
            )

    def variance(self, rows: Rows) -> str:
        if self.method == "weights":
            return "sandwich"
        within = "robust" if self._is_robust(rows) else "model"
        return f"rubin_{within}" if self.method == "imputation" else within

    def key(self, rows: Rows) -> str:
        """The catalog's sentence for this form."""
        special = "geskus" if enters_late(rows) else "bootstrap" if self.bootstrap else None
        return f"regression_form.{special or self.method}"

    def _is_robust(self, rows: Rows) -> bool:
        return self.method == "weights" or self.robust or rows.sampling or rows.clusters is not None


def _fit(sets: RiskSets, robust: bool, weighting: Weighting | None = None) -> Estimate:
    names = [column.name for column in sets.sample.design.columns]
    maximum = maximise(Problem([sets], [np.arange(len(names))], names))
    fit, covariance = maximum.point.causes[0], maximum.inverse_information
    if robust:
        scores = fit.residuals()[:, 1:]
        if weighting is not None:
            weighting.add_residuals(fit, scores)
        covariance = covariance @ score_variance(sets.sample, scores) @ covariance
    return Estimate([fit], maximum.coef, covariance, np.full(len(names), np.inf))
