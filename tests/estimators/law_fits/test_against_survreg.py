"""Fits against R's, which reference/make_reference.R froze with the data behind them."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from cohortsim import estimators as est

FOLDER = Path(__file__).parent / "reference"
R = json.loads((FOLDER / "reference.json").read_text(encoding="utf-8"))
WOMEN = pd.read_csv(FOLDER / "women.csv")
POISSON = R.pop("poisson")
OPTIONS = {
    "plain": {},
    "interval": {"time": "lower", "upper": "upper"},
    "frequency": {"time": "lower", "upper": "upper", "weights": "count"},
    "sampling": {"weights": "weight", "weight_type": "sampling"},
    "cluster": {"cluster": "family"},
    "survey": {"weights": "weight", "psu": "psu", "survey_strata": "stratum"},
}


def our_terms(law, theirs):
    """From survreg's intercept, coefficients and log sigma, which are all on the log of age."""
    if law == "exponential":
        return np.array([np.exp(-theirs[0]), *-theirs[1:]])
    intercept, coef, sigma = theirs[0], theirs[1:-1], np.exp(theirs[-1])
    if law == "lognormal":
        mean = np.exp(intercept + sigma**2 / 2)
        return np.array([mean, mean * np.sqrt(np.exp(sigma**2) - 1)])
    return np.array([1 / sigma, np.exp(intercept), *(-coef / sigma)])


@pytest.mark.parametrize("case", OPTIONS)
@pytest.mark.parametrize(("law", "formula"), [(law, right) for law in R for right in R[law]])
def test_estimates_errors_and_likelihood_are_survregs(law, formula, case):
    frozen = R[law][formula][case]
    theirs = np.append(frozen["coef"], [] if law == "exponential" else np.log(frozen["sigma"]))
    # The complex step gives the derivatives of the change of parameters without rounding error.
    slopes = np.array([our_terms(law, theirs + 1e-20j * unit) for unit in np.eye(len(theirs))])
    slopes = slopes.imag.T / 1e-20
    covariance = slopes @ np.array(frozen["var"]) @ slopes.T
    errors = np.sqrt(covariance.diagonal())

    fit = est.parametric(formula, WOMEN, law=law, **OPTIONS[case])
    assert_allclose(fit.table["estimate"], our_terms(law, theirs), rtol=1e-6)
    assert_allclose(fit.table["se"], errors, rtol=1e-6)
    scale = np.outer(errors, errors)
    assert_allclose(fit.covariance / scale, covariance / scale, atol=1e-6)
    if case != "survey":
        assert fit.log_likelihood == pytest.approx(frozen["log_likelihood"], abs=1e-7)


def test_gompertz_at_midpoints_is_a_poisson_regression_on_age():
    counts = [POISSON[name] for name in ("age", "events", "exposure")]
    fit = est.fit_law("gompertz", *counts, method="midpoint")
    a, b = np.exp(POISSON["coef"][0]), POISSON["coef"][1]
    assert_allclose(fit.table["estimate"], [a, b], rtol=1e-6)
    assert_allclose(fit.table["se"], np.sqrt(np.diagonal(POISSON["var"])) * [a, 1], rtol=1e-6)
    assert (fit.aic, fit.deviance) == pytest.approx((POISSON["aic"], POISSON["deviance"]))
