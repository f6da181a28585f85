"""Do 95% intervals hold the truth 95% of the time?

With 4,000 replicates the band from 93.5% to 96.5% reaches 4.35 standard errors each way. A check
whose true coverage is 95% fails 1.5 times in 100,000, so the 19 here raise a false alarm about
once in 3,000 runs. Were each truly at 94.7%, as in a finite sample, it would be once in 150.
"""

import numpy as np
import pandas as pd
import pytest

from cohortsim.estimators.regression import cox, fine_gray, piecewise_exponential

pytestmark = pytest.mark.verify

REPLICATES = 4000
SIZE = 800
FIRST, SECOND = np.array([0.5, -0.4]), np.array([-0.3, 0.6])


def covariates(generator):
    return np.column_stack([generator.normal(size=SIZE), generator.random(SIZE) < 0.5])


def observed(generator, x, time, cause, *, late):
    """Censor sooner where urban is 1, and, if `late`, lose those who end before they enter."""
    entry = generator.uniform(-0.5, 0.5, SIZE).clip(0) * late
    limit = generator.uniform(0.5, 4 - 1.5 * x[:, 1])
    columns = {"x": x[:, 0], "urban": x[:, 1], "entry": entry, "limit": limit}
    columns |= {"time": np.minimum(time, limit), "cause": cause * (time <= limit)}
    return pd.DataFrame({name: values[time > entry] for name, values in columns.items()})


def cause_specific(generator, shape):
    """Weibull latent times, whose hazards are proportional."""
    x = covariates(generator)
    rates = np.array([0.5, 0.3]) * np.exp(x @ np.column_stack([FIRST, SECOND]))
    latent = generator.exponential(1 / rates) ** (1 / shape)
    return observed(generator, x, latent.min(axis=1), 1 + latent.argmin(axis=1), late=True)


def subdistribution(generator, *, late):
    """Fine and Gray's design: F1(t | x) = 1 - (1 - 0.4 (1 - exp(-t))) ** exp(x b)."""
    x = covariates(generator)
    baseline = 1 - generator.random(SIZE) ** np.exp(-x @ FIRST)
    first = baseline < 0.4
    time = generator.exponential(np.exp(-x @ SECOND))
    time[first] = -np.log1p(-baseline[first] / 0.4)
    return observed(generator, x, time, 2 - first, late=late)


def covers(table, truth):
    return (table["lower"].to_numpy() <= truth) & (truth <= table["upper"].to_numpy())


def assert_coverage(replicate):
    generator = np.random.default_rng(1990)
    shares = np.mean([replicate(generator) for _ in range(REPLICATES)], axis=0)
    print("coverage", shares)
    assert ((shares >= 0.935) & (shares <= 0.965)).all(), shares


def test_cox_covers_its_ratios_and_incidences_and_its_trend_test_keeps_its_size():
    rates = np.array([0.5, 0.3]) * np.exp([FIRST.sum(), SECOND.sum()])
    incidences = rates / rates.sum() * (1 - np.exp(-rates.sum()))

    def replicate(generator):
        fit = cox("x + urban", cause_specific(generator, 1.5), event="cause", entry="entry")
        return [
            *covers(fit.table, np.exp([*FIRST, *SECOND])),
            *covers(fit.predict_incidence({"x": 1, "urban": 1}, 1), incidences),
            fit.proportional_hazards()["p_value"].iloc[-1] > 0.05,
        ]

    assert_coverage(replicate)


def test_piecewise_exponential_covers_its_ratios():
    def replicate(generator):
        women = cause_specific(generator, 1)
        fit = piecewise_exponential("x + urban", women, event="cause", entry="entry")
        return covers(fit.table, np.exp([*FIRST, *SECOND]))

    assert_coverage(replicate)


FORMS = {
    "weights": {"censoring_groups": "urban"},
    "geskus": {"censoring_groups": "urban", "entry": "entry"},
    "administrative": {"censoring_time": "limit"},
    "imputation": {
        "method": "imputation",
        "imputations": 3,
        "bootstrap": True,
        "censoring_groups": "urban",
    },
}


@pytest.mark.parametrize("form", FORMS)
def test_fine_gray_covers_its_ratios(form):
    def replicate(generator):
        women = subdistribution(generator, late=form == "geskus")
        fit = fine_gray("x + urban", women, seed=generator.integers(2**32), **FORMS[form])
        return covers(fit.table, np.exp(FIRST))

    assert_coverage(replicate)
