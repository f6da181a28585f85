import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from cohortsim import estimators as est
from cohortsim.errors import CohortsimError, CohortsimWarning

TIME = [0.2, 0.5, 0.7, 0.9, 1, 1.4, 1.5, 1.9, 2, 3]
CAUSE = np.array([1, 2, 0, 0, 1, 1, 0, 2, 1, 0])


def test_by_hand():
    fit = est.actuarial_table(TIME, CAUSE > 0, ages=[0, 1, 2])
    q = np.array([2 / (10 - 1), 3 / (6 - 0.5)])
    survival = np.cumprod(1 - q)
    assert_allclose(fit.table.q, q)
    assert_allclose(fit.table.se, survival * np.sqrt(np.cumsum(q / (1 - q) / [9, 5.5])))
    assert_allclose(fit.table.hazard, [2 / 8, 3 / 4])
    assert_allclose(fit.at([0, 0.5, 1, 2, 2.5]).estimate, [1, 8 / 9, *survival, np.nan])


def test_multiple_decrement_by_hand():
    table = est.multiple_decrement_table(TIME, CAUSE, ages=[0, 1, 2]).table.query("cause == 1")
    assert_allclose(table.crude_q, [1 / 9, 2 / 5.5])
    assert_allclose(table.net_q, [1 / 8.5, 2 / 5])
    assert_allclose(table.estimate, [1 / 9, 1 / 9 + 7 / 9 * 2 / 5.5])
    assert_allclose(table.se.iloc[0], np.sqrt(8 / 81 / 9))


def test_counts_equal_rows():
    rows = est.multiple_decrement_table(TIME, CAUSE, ages=[0, 1, 2])
    counts = est.actuarial_table_from_counts([0, 1, 2], {1: [1, 2], 2: [1, 1]}, [2, 1], size=10)
    pd.testing.assert_frame_equal(counts.table, rows.table)
    one_cause = est.actuarial_table_from_counts([0, 1, 2], [2, 3], [2, 1], size=10)
    pd.testing.assert_frame_equal(one_cause.table, rows.all_causes)


def test_entry_on_an_edge_counts_whole_and_later_entry_counts_half():
    fit = est.actuarial_table(
        [1.5, 3, 3, 3, 0.5], [1, 0, 0, 0, 1], entry=[0, 1, 1.5, 2, 0], ages=[1, 2]
    )
    assert fit.table.loc[0, ["at_start", "entered", "at_risk"]].tolist() == [2, 1, 2.5]


def test_a_gap_warns_and_q_never_passes_one():
    with pytest.warns(CohortsimWarning, match="refills"):
        table = est.actuarial_table([0.5, 2.8], [0, 1], entry=[0, 2.5]).table
    assert_allclose(table.q, [0, np.nan, 1])


def test_an_open_last_interval_has_no_line():
    fit = est.actuarial_table(TIME, CAUSE > 0, ages=[0, 1, np.inf])
    assert_allclose(fit.at([1, 2]).estimate, [7 / 9, np.nan])
    assert_allclose(fit.table.hazard, [0.25, np.nan])


def test_bad_tables():
    with pytest.raises(CohortsimError, match="passes size=3"):
        est.actuarial_table_from_counts([0, 1], [3], [1], size=3)
    with pytest.raises(CohortsimError, match="No row is at risk"):
        est.actuarial_table([1], [1], ages=[5, 6])
