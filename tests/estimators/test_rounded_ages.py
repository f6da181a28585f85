"""Ages in whole years or months, given to the estimators with `rounded=` and `rounding=`."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from cohortsim import estimators as est
from cohortsim.errors import CohortsimError
from cohortsim.estimators.cautions import CompletedAgesWarning

pytestmark = pytest.mark.filterwarnings("error")
LIVES = -5 * np.log(1 - (np.arange(20_000) + 0.5) / 20_000)  # A hazard of 0.2.
ALL = np.ones(len(LIVES))
YEARS = {"rounded": "years"}

DRAW = np.random.default_rng(8)
AGE = DRAW.integers(0, 9, 300)
CAUSE = DRAW.integers(0, 3, 300)
ENTRY = np.minimum(AGE, DRAW.integers(0, 4, 300) * (DRAW.random(300) < 0.3))


@pytest.mark.parametrize("closed", ["left", "right"])
def test_completed_years_give_the_rate_and_the_expectation(closed):
    options = {"closed": closed, **YEARS}
    rates = est.occurrence_exposure(np.floor(LIVES), ALL, ages=[0, 1, 5], **options).table.rate
    assert_allclose(rates, 2 * np.tanh(0.1), rtol=1e-3)  # 0.2, less the share m**2 / 12.
    assert_allclose(est.life_table(np.floor(LIVES), ALL, **options).table.ex[0], 5, rtol=0.004)


@pytest.mark.parametrize("estimator", [est.occurrence_exposure, est.life_table])
def test_whole_numbers_in_intervals_closed_on_the_left_draw_a_warning(estimator):
    with pytest.warns(CompletedAgesWarning, match="rounded='years'"):
        estimator(np.floor(LIVES), ALL, closed="left")
    estimator(np.floor(LIVES), ALL, closed="left", rounded="no")


@pytest.mark.parametrize(
    ("reported", "options", "edge"),
    [
        (np.ceil(LIVES), {"rounding": "up"}, 3),
        (np.round(LIVES), {"rounding": "nearest"}, 2.5),
        (np.round(np.floor(12 * LIVES) / 12, 2), {"rounded": "months"}, 2.25),
        (np.floor(12 * LIVES) / 12, {"rounding": "down"}, 2.25),
    ],
)
def test_each_unit_and_rule_gives_the_true_curve_between_units(reported, options, edge):
    curve = est.kaplan_meier(reported, ALL, **options)
    assert_allclose(curve.at(edge).estimate, np.exp(-0.2 * edge), atol=1e-4)
    assert_allclose(curve.restricted_mean().estimate, 5, rtol=0.004)
    assert_allclose(
        est.occurrence_exposure(reported, ALL, **options).table.rate[:5], 0.2, rtol=0.01
    )


def test_curves_at_whole_ages_are_the_actuarial_ones():
    ages = np.arange(10)
    table = est.multiple_decrement_table(AGE, CAUSE, ages=ages)
    crude = est.cumulative_incidence(AGE, CAUSE, **YEARS)
    assert_allclose(crude.at(ages, cause=1), table.at(ages, cause=1), atol=1e-12)
    assert_allclose(est.kaplan_meier(AGE, CAUSE > 0, **YEARS).at(ages), table.at(ages), atol=1e-12)
    assert_allclose(est.life_table(AGE, CAUSE > 0, **YEARS).table.qx, table.all_causes.q)
    net = est.net_survival(AGE, CAUSE, resamples=0, **YEARS).at(ages).estimate
    assert_allclose(net, est.kaplan_meier(AGE, CAUSE == 1, **YEARS).at(ages).estimate)


def test_an_event_in_the_year_of_entry_is_kept():
    fit = est.occurrence_exposure([3, 4], [1, 1], entry=[3, 0], ages=[0, 3, 4], **YEARS)
    assert fit.left_out == 0
    assert_allclose(fit.table[["events", "exposure"]], [[0, 3], [1, 1 + 1 / 3]])


def test_a_quantiles_interval_takes_in_whole_years():
    median = est.kaplan_meier(AGE, CAUSE > 0, **YEARS).quantiles(0.5).iloc[0]
    assert (median.estimate % 1, median.lower % 1, median.upper % 1) == (0.5, 0, 0)


def test_the_halves_of_a_row_are_one_woman_in_a_robust_variance():
    def survival(weights):
        options = {"entry": ENTRY, "weights": weights, "weight_type": "sampling", **YEARS}
        return est.kaplan_meier(AGE, CAUSE > 0, **options).at([3, 6])

    kinds = pd.DataFrame({"age": AGE, "cause": CAUSE > 0, "entry": ENTRY})
    fit, variance = survival(np.ones(len(AGE))), 0
    for rows in kinds.groupby(list(kinds)).indices.values():
        nudged = survival(1 + 1e-6 * (np.arange(len(AGE)) == rows[0]))
        variance += len(rows) * ((nudged.estimate - fit.estimate) / 1e-6) ** 2
    assert_allclose(fit.se, np.sqrt(variance), rtol=1e-4)


def test_two_moves_in_one_year_keep_their_order():
    stays = {"time": [2, 2, 5], "state": ["ill", "well", "well"], "to": ["dead", "ill", None]}
    options = {"entry": [2, 0, 0], **YEARS}
    fit = est.transition_probabilities(**stays, person=[7, 7, 8], **options)
    assert fit.at([2.5, 3], origin="well", state="dead").estimate.tolist() == [0, 0.5]
    with pytest.raises(CohortsimError, match="need person"):
        est.transition_probabilities(**stays, **options)


def test_right_truncation_leaves_out_the_year_of_the_interview():
    rounded = est.right_truncated([1, 2, 2, 3, 1], [3, 2, 5, 4, 5], **YEARS)
    by_hand = est.right_truncated([1.5, 2.5, 3.5, 1.5], [3, 5, 4, 5])
    assert_allclose(rounded.table, by_hand.table)


def test_python_agrees_with_the_command_line(command, tmp_path):
    names = np.array(["none", "birth", "death"])[CAUSE]
    women = pd.DataFrame({"entry_age": ENTRY, "exit_age": AGE, "cause": names})
    women.to_csv(tmp_path / "women.csv", index=False)
    status, _, errors = command("estimate", "women.csv", "--rounded", "years", "--out", "out")
    assert status == 0, errors
    rates, survival, incidence = (
        pd.read_csv(tmp_path / "out" / f"{name}.csv").query("event == 'birth'")
        for name in ("rates", "survival", "incidence")
    )
    options = {"entry": ENTRY, **YEARS}
    assert_allclose(est.occurrence_exposure(AGE, CAUSE == 1, **options).table.rate, rates.rate)
    net = est.kaplan_meier(AGE, CAUSE == 1, **options).at(survival.age)
    assert_allclose(net[["estimate", "se"]], survival[["survival", "se"]])
    crude = est.cumulative_incidence(AGE, CAUSE, **options).at(incidence.age, cause=1)
    assert_allclose(crude[["estimate", "se"]], incidence[["crude", "se"]])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time": [1, 2.5, 3], **YEARS}, "not a whole number of years in row 2"),
        ({"rounded": "year"}, "Did you mean 'years'"),
        ({"rounded": True}, "no value of rounded"),
        ({"rounding": "floor"}, "no value of rounding"),
        ({"rounded": "no", "rounding": "up"}, "no effect"),
        ({"ages": [0, 1.5, 9], **YEARS}, "splits one of the years .* 1 or 2"),
        ({"ages": [0, 2, 9], "rounding": "nearest"}, "1.5 or 2.5"),
        ({"entry": [0, 3, 0], **YEARS}, "entry is after the exit time in row 2"),
    ],
)
def test_bad_rounding_is_refused(options, message):
    with pytest.raises(CohortsimError, match=message):
        est.occurrence_exposure(**{"time": [1, 2, 3], "event": [1, 1, 1]} | options)
