import numpy as np
import pandas as pd
import pytest

from cohortsim.errors import CohortsimError, CohortsimWarning
from cohortsim.estimators.cautions import CensoringCodeWarning
from cohortsim.estimators.regression import cox, fine_gray, piecewise_exponential
from tests.estimators.regression.frozen import (
    FORMULA,
    PROFILES,
    WOMEN,
    assert_close,
    assert_same_fit,
)

GAPS = WOMEN.assign(
    x=WOMEN["x"].mask(WOMEN.index.isin([4, 9])), education=WOMEN["education"].mask(WOMEN.index == 6)
)


def test_missing_values_are_named_and_dropped_only_when_asked():
    named = r"x in 2 row\(s\), first in row 5; education in 1 row\(s\), first in row 7"
    with pytest.raises(CohortsimError, match=named):
        cox(FORMULA, GAPS)
    with pytest.warns(CohortsimWarning, match=named):
        fit = cox(FORMULA, GAPS, missing="drop", entry="entry", cluster="family")
    assert (fit.size, fit.left_out) == (297, 3)
    assert fit.martingale().index.equals(GAPS.dropna().index)
    assert_same_fit(fit, cox(FORMULA, GAPS.dropna(), entry="entry", cluster="family"))


def test_causes_can_be_words_with_censoring_left_empty():
    women = WOMEN.assign(event=WOMEN["cause"].map({1: "birth", 2: "death"}))
    fit = cox("x", women, censored=None)
    assert list(fit.coef.index) == ["x (birth)", "x (death)"]
    assert fit.events == {
        "birth": (WOMEN["cause"] == 1).sum(),
        "death": (WOMEN["cause"] == 2).sum(),
    }
    assert_same_fit(fit, cox("x", WOMEN))


def test_rows_without_time_at_risk_or_weight_are_left_out():
    women = WOMEN.assign(entry=WOMEN["entry"].mask(WOMEN.index < 5, WOMEN["time"]))
    with pytest.warns(CohortsimWarning, match="Left out 5 row"):
        fit = cox("x", women, entry="entry", weights="urban", strata="region")
    assert_same_fit(fit, cox("x", women[5:].query("urban == 1"), entry="entry", strata="region"))


def test_strata_of_several_columns_are_their_combinations():
    women = WOMEN.assign(both=WOMEN["region"] + WOMEN["education"])
    several, one = cox("x", women, strata=["region", "education"]), cox("x", women, strata="both")
    assert_same_fit(several, one)
    profiles = PROFILES.assign(both=["northbasic", "southhigh"])
    pd.testing.assert_frame_equal(
        several.predict_incidence(profiles), one.predict_incidence(profiles)
    )


def test_a_stratum_without_events_predicts_none():
    fit = cox("x", WOMEN.assign(quiet=WOMEN["cause"] == 0), strata="quiet")
    assert fit.predict_survival({"x": 0, "quiet": True}, 5)["estimate"].item() == 1


def test_fractional_frequency_weights_are_doubted():
    with pytest.warns(CohortsimWarning, match="weight_type='sampling'"):
        cox("x", WOMEN, weights="weight")


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ([1, 2], {}, "DataFrame or a dict"),
        ({"time": [1, 2], "event": [1]}, {}, "not a table"),
        (WOMEN[:0], {}, "no rows"),
        (WOMEN.assign(event=0), {}, "no events"),
        (WOMEN.assign(x=pd.Timestamp("2000-01-01")), {}, "Give numbers or text"),
        (WOMEN.assign(x=np.inf), {}, "not a finite number in row 1"),
        (WOMEN.rename(columns={"urban": "x"}), {}, "Several columns"),
        (WOMEN, {"time": "tiempo"}, "no column 'tiempo'"),
        (WOMEN, {"time": WOMEN["time"]}, "by text"),
        (WOMEN, {"strata": WOMEN["region"]}, "by text"),
        (WOMEN, {"time": "entry", "entry": "time"}, "swapped"),
        (WOMEN, {"weights": "x"}, "negative"),
        (WOMEN, {"ties": "exact"}, "Choose from: efron, breslow"),
        (WOMEN, {"missing": "omit"}, "Choose from: refuse, drop"),
        (WOMEN, {"shared": ["age"]}, "no term 'age'"),
        (WOMEN, {"of": [1, 1]}, "only once"),
        (WOMEN, {"causes": [1, 2, 3]}, "No row ends in the cause 3"),
        (WOMEN, {"level": 95}, "between 0 and 1"),
        (WOMEN.assign(one=1), {"cluster": "one"}, "one value only"),
    ],
)
def test_bad_data_are_refused(data, options, message):
    with pytest.raises(CohortsimError, match=message):
        cox("x", data, **options)


@pytest.mark.parametrize(
    ("profiles", "message"),
    [
        (PROFILES.drop(columns="x"), "no column 'x' in profiles"),
        (PROFILES[:0], "no rows"),
        (PROFILES.assign(x=np.nan), "missing"),
        (PROFILES.assign(x="1"), "fitted as numbers"),
        (PROFILES.assign(x=1e6), "too far from the data"),
        (PROFILES.assign(education="hihg"), "Did you mean 'high'"),
        (PROFILES.assign(region="east"), "no stratum 'east'"),
    ],
)
def test_bad_profiles_are_refused(profiles, message):
    with pytest.raises(CohortsimError, match=message):
        cox(FORMULA, WOMEN, strata="region").predict_survival(profiles)


def test_a_term_in_time_that_would_take_hours_is_refused():
    time = np.arange(1.0, 70_001)
    with pytest.raises(CohortsimError, match="Round the times"):
        cox("x:time", {"time": time, "event": 1, "x": time % 2})


@pytest.mark.parametrize(("rounding", "report"), [("down", np.floor), ("up", np.ceil)])
def test_rounded_ages_give_the_true_rates(rounding, report):
    ages = -np.log1p(-(np.arange(4000) + 0.5) / 4000)
    women = {"time": report(np.append(5 * ages, 10 * ages)), "x": np.repeat([0, 1], 4000)}
    fit = piecewise_exponential(
        "x", women | {"event": 1}, ages=[0, 200], rounded="years", rounding=rounding
    )
    assert_close([fit.baseline["rate"][0], fit.table["ratio"][0]], [0.2, 0.5], 0.005)


@pytest.mark.parametrize("fit", [cox, fine_gray])
def test_an_event_in_the_year_of_entry_counts(fit):
    women = WOMEN.assign(entry=np.floor(WOMEN["entry"]), time=np.floor(WOMEN["time"]))
    result = fit("x", women, entry="entry", rounded="years")
    assert result.left_out == 0
    assert result.baseline["time"].between(0.1, 0.9).any()
    with pytest.raises(CohortsimError, match="not a whole number of years"):
        fit("x", WOMEN, rounded="years")


def test_rs_coding_of_censoring_as_one_is_doubted():
    women = WOMEN.assign(status=1 + (WOMEN["cause"] == 1))
    with pytest.warns(CensoringCodeWarning, match="censored=1"):
        cox("x", women, event="status")
    assert_same_fit(cox("x", women, event="status", censored=1), cox("x", WOMEN, of=1))
