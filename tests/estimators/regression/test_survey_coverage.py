"""Do design-based 95% intervals hold the truth in simulated cluster samples?

Women of one PSU share part of the random number that decides their fate, through a Gaussian
copula. So their outcomes are alike, while each woman's own model stays exactly as written.

With 2,000 replicates the band from 93% to 97% reaches 4.1 standard errors each way. Were each of
the 9 checks truly at 94.6%, as with a finite number of PSUs, a false alarm would come once in 130.
"""

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr

from cohortsim.estimators.regression import cox, fine_gray, piecewise_exponential
from cohortsim.estimators.survey import SurveyDesign

pytestmark = pytest.mark.verify

REPLICATES = 2000
PSUS, WOMEN_A_PSU = 240, 4
PSU = np.repeat(np.arange(PSUS), WOMEN_A_PSU)
STRATUM = PSU % 6
DESIGN = {"weights": "weight", "psu": SurveyDesign.of(PSU, STRATUM)}
COEF = np.array([0.5, -0.4])


def sample(generator):
    """The women, their relative risks, and a uniform number for each."""
    x = generator.choice([-1.0, 1.0], len(PSU))
    urban = (generator.random(PSUS) < 0.5)[PSU]
    normal = 0.7 * generator.normal(size=PSUS)[PSU] + 0.51**0.5 * generator.normal(size=len(PSU))
    women = pd.DataFrame({"x": x, "urban": urban * 1.0, "weight": 1 + STRATUM / 4})
    return women, np.exp(COEF[0] * x + COEF[1] * urban), ndtr(normal)


def censored(generator, women, time, cause):
    limit = generator.uniform(0.5, 4, len(women))
    return women.assign(time=np.minimum(time, limit), event=cause * (time <= limit))


def covers(table, truth):
    return list((table["lower"].to_numpy() <= truth) & (truth <= table["upper"].to_numpy()))


def coverage(replicate):
    generator = np.random.default_rng(1990)
    shares = np.mean([replicate(generator) for _ in range(REPLICATES)], axis=0)
    print("coverage", shares)
    return shares


def test_cox_piecewise_exponential_and_standardised_curves():
    survival = [np.exp(-0.6 * np.exp(COEF[0] * np.array([-1, 1]) + b)).mean() for b in (0, COEF[1])]

    def replicate(generator):
        women, risk, uniform = sample(generator)
        women = censored(generator, women, -np.log(uniform) / (0.6 * risk), 1)
        fit = cox("x + urban", women, **DESIGN)
        rates = piecewise_exponential("x + urban", women, ages=[0, 1, 4], **DESIGN)
        curves = fit.standardise({"urban": [0, 1]}, 1)
        by_row = cox("x + urban", women, weights="weight", weight_type="sampling")
        return [
            *covers(fit.table, np.exp(COEF)),
            *covers(rates.table, np.exp(COEF)),
            covers(curves.table, survival[0])[0],
            covers(curves.differences, survival[1] - survival[0])[0],
            fit.proportional_hazards()["p_value"].iloc[-1] > 0.05,
            covers(by_row.table, np.exp(COEF))[1],
        ]

    *design_based, ignoring_clusters = coverage(replicate)
    assert all(0.93 <= share <= 0.97 for share in design_based)
    assert ignoring_clusters < 0.9


def test_fine_gray():
    """Fine and Gray's design: F1(t | x) = 1 - (1 - 0.5 (1 - exp(-t))) ** exp(x b)."""

    def replicate(generator):
        women, risk, uniform = sample(generator)
        baseline = 1 - uniform ** (1 / risk)
        first = baseline < 0.5
        time = generator.exponential(size=len(women))
        time[first] = -np.log1p(-baseline[first] / 0.5)
        women = censored(generator, women, time, 2 - first)
        return covers(fine_gray("x + urban", women, cause="event", **DESIGN).table, np.exp(COEF))

    assert all(0.93 <= share <= 0.97 for share in coverage(replicate))
