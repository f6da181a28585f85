"""From the hazards of one profile to its survival and cumulative incidences, with errors."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cohortsim.errors import CohortsimError
from cohortsim.estimators.regression.partial_likelihood import Likelihood
from cohortsim.estimators.risk_table import just_before, ratio
from cohortsim.support.arrays import Floats, Ints


@dataclass(frozen=True)
class Steps:
    """One cause's hazard: each step, its variance were the coefficients known, its gradient."""

    time: Floats
    hazard: Floats
    variance: Floats
    gradient: Floats

    def times(self, factors: Floats) -> Steps:
        return Steps(
            self.time,
            self.hazard * factors,
            self.variance * factors**2,
            self.gradient * factors[:, None],
        )

    def on(self, time: Floats) -> Steps:
        """The same steps among further times, at which they are zero."""
        places = np.searchsorted(time, self.time)
        spread = []
        for values in (self.hazard, self.variance, self.gradient):
            spread.append(np.zeros((len(time), *values.shape[1:])))
            spread[-1][places] = values
        return Steps(time, *spread)


def profile_risk(cause: Likelihood, x: Floats, stratum: int) -> tuple[slice, Floats, Floats]:
    """A stratum's steps, and a centred profile's covariates and relative risk at each."""
    sets = cause.sets
    own = slice(*np.searchsorted(sets.grid.strata, [stratum, stratum + 1]))
    values = np.tile(x, (own.stop - own.start, 1)) if sets.clock is None else x * sets.clock[own]
    predictor = values @ cause.coef
    if (np.abs(predictor) > 300).any():
        raise CohortsimError(
            "These covariates are too far from the data for a hazard to be computed. A baseline "
            "has every covariate at zero: centre them, as in center(year)."
        )
    return own, values, np.exp(predictor)


def steps_of(cause: Likelihood, x: Floats, stratum: int, slots: Ints, coefficients: int) -> Steps:
    own, values, risk = profile_risk(cause, x, stratum)
    hazard = cause.hazard[own]
    gradient = np.zeros((len(risk), coefficients))
    gradient[:, slots] = values * hazard[:, None] - cause.mean_hazard[own]
    variance = cause.hazard_variance[own]
    return Steps(cause.sets.grid.times[own], hazard, variance, gradient).times(risk)


def outcome_curves(causes: Sequence[Steps], covariance: Floats) -> tuple[Floats, Floats]:
    """Survival and then each cause's incidence after each step, with delta-method errors.

    Within a step the hazards act together at constant rates, so the outcomes add up to one.
    """
    hazards = np.array([cause.hazard for cause in causes])
    variances = np.array([cause.variance for cause in causes])
    gradients = np.array([cause.gradient for cause in causes])
    total = hazards.sum(axis=0)
    survival = np.exp(-total.cumsum())
    before = just_before(survival, 1.0)
    leaving = ratio(-np.expm1(-total), total, otherwise=1.0)  # The chance, per unit of hazard.
    slope = ratio(np.exp(-total) - leaving, total, otherwise=-0.5)
    incidences = np.cumsum(before * leaving * hazards, axis=1)

    def running(factors: Floats | float, values: Floats) -> Floats:
        return np.cumsum((factors * values).sum(axis=0), axis=0)

    def through_coefficients(gradient: Floats) -> Floats:
        return ((gradient @ covariance) * gradient).sum(axis=1)

    total_variance, total_gradient = running(1.0, variances), running(1.0, gradients)
    errors = [survival**2 * (total_variance + through_coefficients(total_gradient))]
    for own, hazard, incidence in zip(np.eye(len(causes)), hazards, incidences, strict=True):
        # The derivative of F(t) by the hazard of cause j at step k is effect[j, k] - F(t).
        effect = before * (own[:, None] * leaving + hazard * slope) + incidence
        errors.append(
            running(effect**2, variances)
            - 2 * incidence * running(effect, variances)
            + incidence**2 * total_variance
            + through_coefficients(
                running(effect[..., None], gradients) - incidence[:, None] * total_gradient
            )
        )
    return np.vstack([survival, np.minimum(incidences, 1.0)]), np.sqrt(np.maximum(errors, 0.0))


def long_table(
    curves: Sequence[tuple[Floats, dict[str, Floats]]], causes: Sequence[Hashable] | None
) -> pd.DataFrame:
    """One table from each profile's times and columns, which have a row for each cause."""
    tables = []
    for profile, (time, columns) in enumerate(curves):
        repeats = 1 if causes is None else len(causes)
        labels = {} if causes is None else {"cause": pd.Index(causes).repeat(len(time))}
        flat = {name: values.ravel() for name, values in columns.items()}
        tables.append(
            pd.DataFrame({"profile": profile, **labels, "time": np.tile(time, repeats), **flat})
        )
    return pd.concat(tables, ignore_index=True)
