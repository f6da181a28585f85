import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import cohortsim as cs
from tests.models import birth_and_death


def seen(**observe):
    """What is seen of each woman, and her whole life."""
    cohort = {"birth_year": 1990}
    whole = cs.simulate(birth_and_death(size=5000)).people().set_index("id")
    part = cs.simulate(birth_and_death(size=5000, cohort=cohort, observe=observe)).people()
    return part.set_index("id"), whole


@pytest.mark.parametrize(
    "stop", [{"until": 30}, {"until_year": 2020}, {"until": 40, "until_year": 2020}]
)
def test_stopping_cuts_the_same_lives_short(stop):
    part, whole = seen(**stop)
    assert_array_equal(part["exit"], whole["death"].clip(upper=30))
    assert_array_equal(part["first_birth"], whole["first_birth"].where(whole["first_birth"] < 30))


def test_loss_to_follow_up_keeps_every_potential_censoring_age():
    part, whole = seen(loss=0.05)
    assert stats.kstest(part["censoring_age"], stats.expon(scale=20).cdf).pvalue > 1e-4
    assert_array_equal(part["exit"], np.minimum(whole["death"], part["censoring_age"]))
    assert_array_equal(part["death"].isna(), whole["death"] > part["censoring_age"])


def test_a_survey_meets_only_survivors():
    part, whole = seen(survey={"ages": [15, 50]})
    assert part["death"].isna().all()
    assert (whole["death"][part.index] > part["exit"]).all()
    assert part["exit"].between(15, 50).all()
    alive = (np.exp(-0.3) - np.exp(-1)) / 0.7
    assert stats.binomtest(len(part), 5000, alive).pvalue > 1e-4


def test_delayed_entry_leaves_out_those_who_died_before():
    part, whole = seen(entry=20)
    assert_array_equal(part.index, whole.index[whole["death"] > 20])
    assert (part["entry"] == 20).all()
    assert not (part["first_birth"] < 20).any()


@pytest.mark.parametrize(("unit", "per_year"), [("years", 1), ("months", 12)])
def test_ages_are_reported_in_completed_units(unit, per_year):
    part, whole = seen(round=unit)
    assert_allclose(part["death"] * per_year, np.floor(whole["death"] * per_year))
