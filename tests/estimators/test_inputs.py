import numpy as np
import pandas as pd
import pytest

from cohortsim import estimators as est
from cohortsim.errors import CohortsimError, CohortsimWarning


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
