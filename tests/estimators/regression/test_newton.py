import numpy as np
import pytest

from cohortsim.errors import CohortsimError
from cohortsim.estimators.regression import cox, fine_gray, newton, piecewise_exponential
from tests.estimators.regression.frozen import WOMEN, assert_same_fit

FITS = pytest.mark.parametrize("fit", [cox, fine_gray, piecewise_exponential])


@FITS
@pytest.mark.parametrize(
    ("column", "message"),
    [
        (0.1, "z is constant: always 0.1"),
        ("a", "z is constant: always 'a'"),
        (3 * WOMEN["x"] - WOMEN["urban"] + 1, r"z( \(1\))? is collinear with x( \(1\))?, urban"),
        (WOMEN["cause"] == 0, r"infinity: z( \(1\))? \(to -infinity\)"),
        (WOMEN["cause"] == 1, r"infinity: z( \(1\))? \(to \+infinity\)"),
        (WOMEN.index == WOMEN["time"].where(WOMEN["cause"] == 0).idxmax(), r"z.* \(to -infinity"),
        (WOMEN["x"] ** 2 * 1e200, "too large"),
    ],
    ids=range(7),
)
def test_the_term_at_fault_is_named(fit, column, message):
    with pytest.raises(CohortsimError, match=message):
        fit("x + income + urban + z", WOMEN.assign(z=column))


def test_a_covariate_that_orders_the_events_perfectly_runs_to_infinity():
    with pytest.raises(CohortsimError, match=r"infinity: z \(to -infinity\)\."):
        cox("z", WOMEN.assign(z=WOMEN["untied"]), time="untied", of=1)


def test_a_reference_level_without_events_names_the_other_levels():
    women = WOMEN.assign(event=(WOMEN["cause"] == 1) & (WOMEN["education"] != "basic"))
    with pytest.raises(
        CohortsimError, match=r"infinity: education\[high\] \(to \+infinity\), educ"
    ):
        cox("x + education", women)


def test_a_term_that_the_strata_absorb_is_named():
    with pytest.raises(CohortsimError, match=r"region\[south\] is constant among those at risk"):
        cox("x + region", WOMEN, strata="region", of=1)


@FITS
def test_a_fit_that_runs_out_of_iterations_is_not_returned(fit, monkeypatch):
    monkeypatch.setattr(newton, "MOST_ITERATIONS", 2)
    with pytest.raises(CohortsimError, match="did not converge"):
        fit("x", WOMEN)


@pytest.mark.parametrize("outlier", [-1e6, -1e3, 50, 1e3])
def test_an_outlier_is_not_taken_for_infinity(outlier):
    women = WOMEN.assign(x=WOMEN["x"].where(WOMEN["time"] < WOMEN["time"].max(), outlier))
    fit = cox("x", women, of=1, ties="breslow")

    def log_likelihood(coef):
        predictor, time = coef * women["x"].to_numpy(), women["time"].to_numpy()
        events = np.flatnonzero(women["cause"] == 1)
        return sum(predictor[i] - np.logaddexp.reduce(predictor[time >= time[i]]) for i in events)

    best, nudge = fit.coef["x"], fit.se["x"] / 1000
    assert log_likelihood(best - nudge) < log_likelihood(best) > log_likelihood(best + nudge)


def test_a_row_that_is_never_at_risk_at_an_event_does_not_matter():
    women = WOMEN.copy()
    women.loc[0, ["time", "event", "x"]] = 0.1, 0, 99_999
    assert_same_fit(cox("x", women, robust=True), cox("x", women[1:], robust=True))
