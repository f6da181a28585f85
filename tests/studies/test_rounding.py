import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx

import cohortsim as cs
from cohortsim import CohortsimError
from cohortsim import estimators as est
from tests.models import scenario
from tests.studies.files import note_keys, study_of, summary_of, survey

WOMEN = {"age": [20, 20, 20, 21, 21, 22], "first_birth": [1, 1, 0, 1, 0, 1]}


def test_completed_ages_by_hand(tmp_path):
    study = study_of(tmp_path, WOMEN, at=[20, 21, 22])
    rates = study.tables["rates"].set_index("age").loc[20:]
    assert rates["events"].tolist() == [2, 1, 1]
    assert rates["exposure"].tolist() == [4.5, 2, 0.5]
    survival = study.tables["survival"].set_index("age").loc[20:22]
    assert_allclose(survival["survival"], np.cumprod([1, 1 - 2 / 5.5, 1 - 1 / 2.5]))
    assert survival["at_risk"].tolist() == [6, 3, 1]
    actuarial = est.actuarial_table(WOMEN["age"], WOMEN["first_birth"]).at([20, 21, 22])
    assert_allclose(survival["se"], actuarial["se"])


@pytest.mark.parametrize("weighted", [False, True])
def test_completed_ages_give_what_the_exact_ones_do_and_face_value_does_not(tmp_path, weighted):
    exact = survey(40_000)
    if weighted:
        exact["weights"] = np.resize([0.5, 1.5, 1.0], len(exact))
    whole = exact.assign(**np.floor(exact.iloc[:, :2]))
    measures = ["first_birth.survival_at_20", "first_birth.mean_age"]

    def found(table, **options):
        study = study_of(tmp_path, table, at=[20], until=25, ages=[0, 15, 25], **options)
        return [*summary_of(study).loc[measures, "estimate"], study.tables["rates"]["rate"][1]]

    # Exits fall rate / 12 years before mid-year on average. That puts the mean 0.017 too high and
    # the rate 0.001 too low, and the noise of rounding comes on top.
    limits = np.array([0.002, 0.03, 0.0015])
    truth = np.array(found(exact))
    assert (abs(found(whole) - truth) < limits).all()
    assert (abs(found(whole, rounded="no") - truth) > limits).all()


def test_late_entrants_count_for_half_their_year(tmp_path):
    table = {
        "age_at_entry": [60, 60, 61, 61],
        "age_at_exit": [61, 63, 63, 62],
        "death": [1, 0, 0, 1],
    }
    summary = summary_of(study_of(tmp_path, table, at=[62]))
    assert summary.loc["death.survival_at_62", "estimate"] == approx(1 - 1 / 3)


def test_two_events_in_one_year_leave_time_between_them(tmp_path):
    table = {"age_at_first_birth": [20, 20], "age_at_second_birth": [20, None], "interview": 30}
    rates = study_of(tmp_path, table).tables["rates"].set_index(["event", "age"])
    assert rates.loc[("second_birth", 20), "exposure"] == approx(1 / 3 + 1 / 2)


def test_differences_of_calendar_years_are_centred_on_the_whole_age(tmp_path):
    table = {"birth_year": 1970, "first_birth": [1990, 1991, 1995], "interview": 2010}
    study = study_of(tmp_path, table)
    assert study.tables["rates"].query("events > 0")["age"].tolist() == [19.5, 20.5, 24.5]
    assert summary_of(study).loc["first_birth.mean_age", "estimate"] == approx(22)
    with pytest.raises(CohortsimError, match=r"edge 20 splits .* 19\.5"):
        study_of(tmp_path, table, ages=[0, 20, 50])


def test_century_month_codes_are_taken_as_exact(tmp_path):
    table = pd.DataFrame({"dob": 600, "first_birth": [840, 847, 901], "interview": 1000})
    study = study_of(tmp_path, table)
    assert summary_of(study).loc["first_birth.median_age", "estimate"] == approx(247 / 12)
    assert not [key for key in note_keys(study) if key.startswith("study_")]


def test_truncated_completed_ages_leave_out_the_year_of_the_interview(tmp_path):
    mothers = np.floor(survey(60_000).dropna())
    summary = summary_of(study_of(tmp_path, mothers, right_truncated=True, at=[18]))
    estimate, se, *_ = summary.loc["first_birth.conditional_survival_at_18"]
    truth = 1 - np.expm1(-0.2 * 3) / np.expm1(-0.2 * 14)
    assert estimate == approx(truth, abs=3.3 * se)  # One false alarm in 1,000.


def test_rounding_that_the_ages_belie_is_refused(tmp_path):
    with pytest.raises(CohortsimError, match="not all whole years"):
        study_of(tmp_path, survey(50), rounded="years")
    with pytest.raises(CohortsimError, match="--rounding has no effect"):
        study_of(tmp_path, survey(50), rounding="up")


CALENDAR_YEARS = {"birth_year": 1970, "first_birth": [1990, 1991, 1995, None], "interview": 2010}


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (CALENDAR_YEARS, {"until": 21}, r"--until: .* 20\.5 or 21\.5"),
        (CALENDAR_YEARS, {"at": [20.5, 21]}, r"--at: .* 20\.5 or 21\.5"),
        (WOMEN, {"until": 20.6}, "--until: .* 20 or 21"),
    ],
)
def test_a_rounded_year_cannot_be_cut_in_two(tmp_path, table, options, message):
    with pytest.raises(CohortsimError, match=message):
        study_of(tmp_path, table, **options)


def test_curves_of_calendar_years_are_shown_where_the_years_end(tmp_path):
    [finding] = study_of(tmp_path, CALENDAR_YEARS, add=["kaplan-meier"], until=30.5).findings
    shown = finding.shown[""].set_index("time")["estimate"]
    assert_allclose(shown[[20.5, 21.5, 24.5, 25.5]], [0.75, 0.5, 0.5, 0.25])


def test_a_median_and_its_limits_are_interpolated_within_the_year(tmp_path):
    women = survey(5000)
    exact, whole = (
        summary_of(study_of(tmp_path, table)).loc["first_birth.median_age"]
        for table in (women, np.floor(women))
    )
    # A straight line through a year of this hazard is late by up to 0.025 years.
    assert_allclose(whole, exact, atol=0.025 + exact["se"])
    assert whole["lower"] < 15 + np.log(2) / 0.2 < whole["upper"]


def test_rounding_leaves_the_ratio_of_a_repeating_event_as_it_was(tmp_path):
    illness = {"hazard": 0.2, "repeats": True, "ratios": {"z": 3}}
    events = {"illness": illness, "death": {"hazard": 0.1}}
    model = scenario(events, 2000, covariates={"z": {"bernoulli": 0.5}})
    exact = cs.simulate(model, engine="compiled").episodes
    whole = exact.assign(**np.floor(exact[["entry", "exit"]]))

    def log_ratio(table, **options):
        study = study_of(tmp_path, table, formula="z", **options)
        assert ("study.breslow" in note_keys(study)) == (table is whole and not options)
        return study.tables["coefficients"].set_index("event").loc["illness", "coef"]

    truth = log_ratio(exact)
    assert log_ratio(whole) == approx(truth, abs=0.012)  # Half of its standard error.
    assert log_ratio(whole, ties="efron") > truth + 0.05
