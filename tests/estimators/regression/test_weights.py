"""A frequency weight means repeated rows."""

import numpy as np
import pandas as pd
import pytest

from cohortsim.estimators.cautions import ApproximationWarning
from cohortsim.estimators.regression import cox, fine_gray, kernels, piecewise_exponential
from tests.estimators.regression.frozen import (
    FORMULA,
    PROFILES,
    TIMES,
    WOMEN,
    assert_close,
    assert_same_fit,
)

COUNTS = WOMEN[:120].assign(count=WOMEN["count"] ** 3)  # Some ties are then of over a hundred.


def repeated(counts):
    return counts.loc[counts.index.repeat(counts["count"])]


def test_a_table_of_counts_with_efrons_ties():
    counts = pd.DataFrame({"time": [1, 2, 3, 3] * 2, "event": [1, 1, 1, 0] * 2})
    counts = counts.assign(x=[0] * 4 + [1] * 4, count=[20, 16, 13, 51, 45, 25, 13, 17])
    assert cox("x", counts, weights="count").table["ratio"].round(2).item() == 2.61


def test_a_table_of_counts_in_the_test_of_proportional_hazards():
    counts = pd.DataFrame({"time": [1, 2, 3, 4, 5, 5] * 2, "event": [1, 1, 1, 1, 1, 0] * 2})
    counts = counts.assign(x=[0] * 6 + [1] * 6, count=[90, 4, 4, 4, 8, 40, 60, 16, 9, 5, 2, 58])
    fit = cox("x", counts, weights="count", ties="breslow")
    assert round(fit.proportional_hazards()["p_value"][0], 2) == 0.15


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        (FORMULA, {"robust": True, "entry": "entry", "strata": "region"}),
        (FORMULA, {"cluster": "family"}),
        ("x", {"psu": "family", "weight_type": "frequency"}),
        ("x + x:ns(time, df=2)", {"robust": True}),
        ("scale(x) + poly(income, 2) + bs(family, df=5) + I(x > median(x))", {}),
    ],
)
def test_cox(formula, options):
    ours = cox(formula, COUNTS, weights="count", **options)
    expected = cox(formula, repeated(COUNTS), **options)
    assert_same_fit(ours, expected)
    profiles = PROFILES.assign(family=40)
    tables = [lambda fit: fit.tests, lambda fit: fit.predict_incidence(profiles, TIMES)]
    if "time" not in formula:
        tables.append(lambda fit: fit.proportional_hazards())
        tables.append(lambda fit: fit.proportional_hazards(transform="rank"))
    for table in tables:
        pd.testing.assert_frame_equal(table(ours), table(expected), rtol=1e-7)


@pytest.mark.parametrize(
    ("fit", "options"),
    [
        (piecewise_exponential, {"robust": True, "entry": "entry"}),
        (fine_gray, {"ties": "efron", "censoring_groups": "region"}),
        (fine_gray, {"ties": "efron", "censoring_groups": "region", "match_crr": True}),
        (fine_gray, {"ties": "efron", "entry": "entry"}),
        (fine_gray, {"ties": "efron", "censoring_time": "limit", "robust": True}),
        (fine_gray, {"method": "imputation", "imputations": 3, "bootstrap": True}),
    ],
)
def test_the_other_models(fit, options):
    ours = fit(FORMULA, COUNTS, weights="count", **options)
    expected = fit(FORMULA, repeated(COUNTS), **options)
    assert_same_fit(ours, expected)
    pd.testing.assert_frame_equal(ours.baseline, expected.baseline)


def test_imputation_says_when_the_women_are_too_many_for_a_draw_each():
    with pytest.warns(ApproximationWarning, match="one imputed censoring time"):
        fine_gray("x", COUNTS.assign(count=10**6), weights="count", method="imputation")


@pytest.mark.parametrize("count", [2, 32, 33, 34, 500, 100_000])
def test_efrons_means_equal_their_definition(count):
    shares = np.array([1e-30, 1e-12, 1e-4, 0.3, 0.999, 1.0])
    gone = np.outer(shares, np.arange(count))
    h = gone / (count - gone)
    expected = [np.log1p(h).mean(axis=1), h.mean(axis=1), (h**2).mean(axis=1)]
    found = kernels.efron_means(shares, np.full(len(shares), float(count)))
    np.testing.assert_allclose(found, expected, rtol=1e-11, atol=1e-14)


def test_counts_of_a_whole_country_settle_to_a_limit():
    large, larger = (
        cox(FORMULA, COUNTS.assign(count=COUNTS["count"] * k), weights="count", of=1)
        for k in (10**7, 10**9)
    )
    assert_close(large.coef, larger.coef, 1e-6)
    assert_close(large.se, 10 * larger.se, 1e-6)
