"""A frequency weight means repeated rows, in every estimator that takes weights.

Estimates that draw random numbers (bootstrap limits, Fine and Gray's imputations) can agree only
in distribution, so their draws are switched off here.
"""

import inspect

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from cohortsim import estimators as est

pytestmark = pytest.mark.filterwarnings("ignore::cohortsim.errors.CohortsimWarning")
EDGES = [0, 1, 2, 4, 7]
CAUSES = {"causes": [1, 2]}


def table_of_counts(seed):
    """Heavy ties, and counts that may be zero. The seed's bits add late entry and clusters."""
    draw = np.random.default_rng(seed)
    rows = 90
    time = draw.integers(1, 7, rows).astype(float)
    cause = draw.integers(0, 3, rows)
    data = pd.DataFrame({"time": time, "cause": cause, "event": (cause > 0).astype(int)})
    data = data.assign(count=draw.integers(0, 5, rows), x=draw.normal(size=rows))
    data = data.assign(group=draw.integers(0, 2, rows), block=draw.integers(0, 2, rows))
    if seed & 1:
        data["entry"] = np.floor(time * draw.random(rows)) * (draw.random(rows) < 0.4)
    if seed & 2:
        data["psu"] = np.arange(rows) % 15
    return data


def arrays(d, *, without=()):
    """The keywords of an estimator on arrays."""
    columns = {"entry": "entry", "weights": "count", "psu": "psu"}
    return {
        name: d[column] for name, column in columns.items() if column in d and name not in without
    }


def names(d):
    """The keywords of a regression."""
    columns = {"entry": "entry", "weights": "count", "psu": "psu"}
    given = {name: column for name, column in columns.items() if column in d}
    return given | {"weight_type": "frequency"}


def kaplan_meier(d):
    for rounded in ("no", "years"):
        fit = est.kaplan_meier(d.time, d.event, rounded=rounded, **arrays(d))
        yield from (fit.table, fit.quantiles(), fit.restricted_mean(5), fit.at_risk(EDGES))


def cumulative_incidence(d):
    for variance in ["robust"] if "psu" in d else ["robust", "greenwood", "aalen"]:
        for rounded in ("no", "years"):
            options = {"variance": variance, "rounded": rounded, **CAUSES, **arrays(d)}
            fit = est.cumulative_incidence(d.time, d.cause, **options)
            yield from (fit.table, fit.years_lost(5), fit.survival.restricted_mean(5))


def by_group(d):
    fits = est.by_group(est.cumulative_incidence, d.time, d.cause, group=d.group, **arrays(d))
    yield from (fits.restricted_mean_difference(), fits.years_lost_difference())


def logrank(d):
    for method in ("logrank", "wilcoxon", "tarone-ware", "peto", "fleming-harrington"):
        options = {"p": 1, "q": 0.5} if method == "fleming-harrington" else {}
        test = est.logrank(
            d.time, d.event, d.group, method=method, strata=d.block, **options, **arrays(d)
        )
        yield from (test.table, test.statistic)


def gray_test(d):
    test = est.gray_test(d.time, d.cause, d.group, rho=1, **arrays(d, without=["psu"]))
    yield from (test.table, test.statistic)


def transition_probabilities(d):
    to = np.where(d.cause == 2, 2, np.where(d.cause == 1, 1 - d.group, d.group))
    yield est.transition_probabilities(d.time, d.group, to, **arrays(d)).table


def right_truncated(d):
    yield est.right_truncated(d.time, d.time + 2 * d.cause, **arrays(d, without=["entry"])).table


def net_survival(d):
    for options in ({}, {"given": d.group}, {"method": "actuarial", "ages": EDGES}):
        yield est.net_survival(d.time, d.cause, resamples=0, **options, **arrays(d)).table


def variances(d):
    return [{}] if "psu" in d else [{}, {"robust": True}]


def cox(d):
    for ties in ("efron", "breslow"):
        for options in variances(d):
            fit = est.cox("x + group", d, event="cause", ties=ties, **options, **names(d))
            yield from (fit.table, fit.tests, fit.proportional_hazards())
            yield fit.predict_survival({"x": 0.5, "group": 1}, [2, 5])
    fit = est.cox("x + group", d, rounded="years", **names(d))
    yield from (fit.table, fit.standardise({"group": [0, 1]}, times=3).differences)


def fine_gray(d):
    for ties in ("efron", "breslow"):
        fit = est.fine_gray("x + group", d, ties=ties, **names(d))
        yield from (fit.table, fit.tests)


def piecewise_exponential(d):
    for options in variances(d):
        fit = est.piecewise_exponential("x + group", d, ages=EDGES, **options, **names(d))
        yield from (fit.table, fit.tests)


def parametric(d):
    for law in ("weibull", "lognormal"):
        fit = est.parametric("x + group", d, law=law, **names(d))
        yield from (fit.table, fit.log_likelihood)


def table_of(name, status, **options):
    """For an estimator whose table holds all that it gives."""
    return lambda d: [getattr(est, name)(d.time, d[status], **options, **arrays(d)).table]


NUMBERS = {
    "actuarial_table": table_of("actuarial_table", "event", ages=EDGES),
    "by_group": by_group,
    "cause_specific_hazards": table_of("cause_specific_hazards", "cause"),
    "copula_graphic": table_of("copula_graphic", "cause", resamples=0),
    "cox": cox,
    "cumulative_incidence": cumulative_incidence,
    "fine_gray": fine_gray,
    "gray_test": gray_test,
    "kaplan_meier": kaplan_meier,
    "life_table": table_of("life_table", "event", ages=[0, 2, 4, np.inf]),
    "logrank": logrank,
    "multiple_decrement_table": table_of("multiple_decrement_table", "cause", ages=EDGES),
    "nelson_aalen": table_of("nelson_aalen", "event"),
    "net_survival": net_survival,
    "occurrence_exposure": table_of("occurrence_exposure", "event", ages=EDGES),
    "parametric": parametric,
    "piecewise_exponential": piecewise_exponential,
    "right_truncated": right_truncated,
    "subdistribution_hazard": table_of("subdistribution_hazard", "cause"),
    "transition_probabilities": transition_probabilities,
}


def test_no_estimator_that_takes_weights_is_left_out():
    weighted = {
        n for n in est.__all__ if "weights" in inspect.signature(getattr(est, n)).parameters
    }
    assert weighted | {"by_group"} == set(NUMBERS)


@pytest.mark.parametrize("seed", [0, 1, 3])
@pytest.mark.parametrize("name", NUMBERS)
def test_counts_give_what_the_repeated_rows_give(name, seed):
    counts = table_of_counts(seed)
    rows = counts.loc[counts.index.repeat(counts["count"])].drop(columns="count")
    for ours, repeated in zip(NUMBERS[name](counts), NUMBERS[name](rows), strict=True):
        if isinstance(ours, pd.DataFrame):
            pd.testing.assert_frame_equal(ours, repeated, check_dtype=False, rtol=1e-6, atol=1e-7)
        else:
            assert_allclose(ours, repeated, rtol=1e-6)
