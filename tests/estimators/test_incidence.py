import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from cohortsim import estimators as est
from cohortsim.errors import CohortsimError

TIME, CAUSE = [1, 2, 3, 4, 5, 6], [0, 1, 1, 2, 2, 0]


@pytest.mark.parametrize("times", [[6], [0, 100], [2.5, 5], np.linspace(0, 7, 50)])
@pytest.mark.parametrize("cause", [1, 2])
def test_both_end_at_two_fifths_whatever_is_asked(times, cause):
    assert_allclose(
        est.cumulative_incidence(TIME, CAUSE).at(times, cause=cause).estimate.max(), 0.4
    )


@pytest.mark.parametrize("dtype", [object, "category"])
@pytest.mark.parametrize("censored", ["lost", None, 0])
def test_text_labels(censored, dtype):
    labels = pd.Series([censored, "birth", "birth", "death", "death", censored], dtype=dtype)
    fit = est.cumulative_incidence(TIME, labels, censored=censored)
    assert fit.causes == ("birth", "death")
    assert_allclose(fit.at([3, 4], cause="death").estimate, [0, 0.2])


@pytest.mark.parametrize("variance", ["greenwood", "aalen", "robust"])
def test_a_declared_cause_that_never_occurs_gives_zeros(variance):
    fit = est.cumulative_incidence(TIME, CAUSE, causes=[3, 2, 1], variance=variance)
    assert fit.at(9, cause=3).loc[0].tolist() == [9, 0, 0, 0, 0]
    assert_allclose(fit.at(3, cause=1).estimate, 0.4)


def test_an_undeclared_or_unnamed_cause_is_an_error():
    fit = est.cumulative_incidence(TIME, CAUSE)
    with pytest.raises(CohortsimError, match=r"no cause 3.*causes=\["):
        fit.at(1, cause=3)
    with pytest.raises(CohortsimError, match="which cause"):
        fit.at(1)


@pytest.mark.parametrize("weights", [None, [1, 2]])
def test_all_censored(weights):
    fit = est.cumulative_incidence([1, 2], [0, 0], weights=weights)
    assert fit.causes == ()
    assert fit.table.empty
    assert fit.survival.at(5).estimate[0] == 1


def test_one_woman():
    assert est.cumulative_incidence([2], [1]).at(2).loc[0].tolist() == [2, 1, 0, 1, 1]


def test_without_censoring_it_is_a_binomial_share():
    generator = np.random.default_rng(1)
    time, cause = generator.random(5000), generator.integers(1, 4, 5000)
    table = est.cumulative_incidence(time, cause).table
    share = (table.groupby("cause").events.cumsum() / 5000).to_numpy()
    assert_allclose(table.estimate, share)
    assert_allclose(table.se, np.sqrt(share * (1 - share) / 5000))


def test_subdistribution_risk_set_keeps_those_lost_to_other_causes():
    fit = est.subdistribution_hazard([1, 2, 3, 4], [2, 1, 2, 1])
    steps = fit.table.query("cause == 1")
    assert_allclose(steps.risk_set, [4, 3])
    assert_allclose(steps.estimate, [1 / 4, 1 / 4 + 1 / 3])
    assert_allclose(steps.se, [np.sqrt(3 / 64) / 0.75, 0.25 / 0.5])


def test_subdistribution_hazard_multiplies_back_to_the_incidence():
    steps = est.subdistribution_hazard(TIME, CAUSE).table.query("cause == 2")
    assert_allclose(1 - np.cumprod(1 - steps.hazard), [0.2, 0.4])


def test_a_robust_variance_counts_frequency_weights_as_rows():
    fit = est.cumulative_incidence([1, 2, 3, 4], [1, 2, 1, 0], weights=[100] * 4, variance="robust")
    assert_allclose(fit.at(3, cause=1).se, (0.5 * 0.5 / 400) ** 0.5)
    assert_allclose(fit.survival.at(3).se, (0.25 * 0.75 / 400) ** 0.5)
