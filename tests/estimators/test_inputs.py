import numpy as np
import pandas as pd
import pytest

from cohortsim import estimators as est
from cohortsim.errors import CohortsimError, CohortsimWarning
from cohortsim.estimators.cautions import CensoringCodeWarning


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"time": [1, np.nan, 3]}, r"time is missing in row 2"),
        ({"time": pd.array([1, None, 3], dtype="Int64")}, "time is missing in row 2"),
        ({"time": np.ma.array([1, 2, 3], mask=[0, 1, 0])}, "time is missing in row 2"),
        ({"time": [1, -9, -9]}, r"negative in row 2 \(-9.0\) and 1 more"),
        ({"time": [1, 2, np.inf]}, "infinite in row 3"),
        ({"time": [1, "two", 3]}, r"not a number in row 2 \(two\)"),
        ({"time": pd.date_range("2020", periods=3)}, "dates"),
        ({"time": [[1, 2, 3]]}, "one column"),
        ({"time": [[1], 2, 3]}, "one column"),
        ({"time": [], "event": []}, "no rows"),
        ({"event": [1, 2.5, 3]}, "times passed as the event flag"),
        ({"event": ["yes", "no", "no"]}, "not 0 or 1"),
        ({"event": [1, None, 0]}, "event is missing"),
        ({"event": [1, 0]}, "2 values where 3"),
        ({"entry": [0, 5, 0]}, "entry is after the exit time in row 2"),
        ({"entry": [0, np.nan, 0]}, "entry is missing"),
        ({"entry": [1, 2, 3]}, "no rows"),
        ({"weights": [1, -1, 1]}, "weights is negative"),
        ({"weights": [0, 0, 0]}, "no rows"),
        ({"weight_type": "sample"}, "Did you mean 'sampling'"),
        ({"ci": "loglog"}, "Did you mean 'log-log'"),
        ({"level": 95}, "between 0 and 1"),
    ],
)
def test_bad_input_is_refused_clearly(change, message):
    with pytest.raises(CohortsimError, match=message):
        est.kaplan_meier(**{"time": [1, 2, 3], "event": [1, 0, 1]} | change)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"cause": [0.5, 1.5, 2.5]}, "times passed as the cause"),
        ({"cause": [0, 1.5, 2.5]}, "times passed as the cause"),
        ({"time": range(200), "cause": range(200)}, "times passed as the cause"),
        ({"cause": ["a", None, "b"]}, "censored=None"),
        ({"causes": [1]}, "no cause 2"),
        ({"causes": [0, 1, 2]}, "not the censored"),
        ({"variance": "aalen", "weight_type": "sampling"}, "need variance='robust'"),
    ],
)
def test_bad_causes_are_refused_clearly(change, message):
    with pytest.raises(CohortsimError, match=message):
        est.cumulative_incidence(**{"time": [1, 2, 3], "cause": [1, 0, 2]} | change)


def test_text_causes_with_no_censoring_label_warn():
    with pytest.warns(CohortsimWarning, match="none counts as censored"):
        est.cumulative_incidence([1, 2], ["birth", "censored"])


def test_fractional_frequency_weights_warn():
    with pytest.warns(CohortsimWarning, match="weight_type='sampling'"):
        est.kaplan_meier([1, 2], [1, 1], weights=[0.4, 1.6])


def test_single_precision_times_are_read_as_written():
    assert est.kaplan_meier(np.float32([0.1, 1]), [1, 1]).at(0.1).estimate[0] == 0.5


def test_columns_follow_their_rows_when_some_are_left_out():
    whole = est.logrank([9, 1, 2, 3, 4], [1] * 5, list("cabab"), weights=[0, 1, 1, 1, 1])
    assert whole.statistic == est.logrank([1, 2, 3, 4], [1] * 4, list("abab")).statistic
    assert whole.table.group.tolist() == ["a", "b"]


@pytest.mark.parametrize(
    ("cause", "options", "suspect"),
    [
        ([1, 2, 1, 2], {}, "1"),
        ([1, 2, 9, 2], {}, "9"),
        ([1, -1, 1, 2], {}, "-1"),
        ([0, 1, 2, None], {"censored": None}, "0"),
        (["birth", "Censurada", 0, "death"], {}, "'Censurada'"),
        (["birth", "lost_to_follow-up", "end", "end"], {"censored": "end"}, "'lost_to_follow-up'"),
    ],
)
def test_a_cause_that_looks_like_censoring_warns(cause, options, suspect):
    with pytest.warns(CensoringCodeWarning, match=f"pass censored={suspect}"):
        est.cumulative_incidence([1, 2, 3, 4], cause, **options)


@pytest.mark.filterwarnings("error")
def test_causes_that_are_declared_or_look_like_causes_do_not_warn():
    est.cumulative_incidence([1, 2], [1, 2], causes=[1, 2])
    est.cumulative_incidence([1, 2, 3], [1, 2, 0])
    est.cumulative_incidence(range(9), range(1, 10))
    est.cumulative_incidence([1, 2], ["census", "cancer"], censored=None)
    est.transition_probabilities([1, 2], [0, 1], [1, 0], entry=[0, 0.5])
    est.transition_probabilities([1, 2], ["ill", "ill"], ["alive", None], states=["ill", "alive"])


def test_a_code_for_censoring_does_not_become_an_event_in_silence():
    stays = [1, 2, 3, 4], ["a"] * 4, ["cens", "b", "cens", "b"]
    with pytest.warns(CensoringCodeWarning, match="pass censored='cens'"):
        est.transition_probabilities(*stays)
    assert est.transition_probabilities(*stays, censored="cens").at(4, state="b").estimate[0] == 1
    with pytest.warns(CensoringCodeWarning, match="censored=1"):
        est.cox("1", pd.DataFrame({"time": range(1, 7), "event": [1, 2, 1, 2, 2, 1]}))


@pytest.mark.parametrize("first", [2001 + 1 / 12 - 2001, 2001 + 2 / 12 - (2001 + 1 / 12)])
def test_a_curve_read_at_a_time_has_the_step_that_rounding_moved(first):
    time, month = [first, 3], 1 / 12
    assert est.kaplan_meier(time, [1, 1]).at(month).estimate[0] == 0.5
    assert est.kaplan_meier(time, [1, 1]).at_risk(month)[0] == 2
    assert est.kaplan_meier([1, 3], [1, 1], entry=[0, first]).at_risk(month)[0] == 1
    assert est.cumulative_incidence(time, [1, 0]).at(month).estimate[0] == 0.5
    moves = {"time": time, "state": ["a", "a"], "to": ["b", None]}
    assert est.transition_probabilities(**moves).matrix(month).loc["a", "b"] == 0.5
    assert est.transition_probabilities(**moves, start=month).matrix(1).loc["a", "b"] == 0


def test_a_time_that_rounding_moved_from_zero_is_read_at_zero():
    assert est.kaplan_meier([2e-13, 3, 4, 5], [1, 1, 1, 1]).at(0).estimate[0] == 0.75
