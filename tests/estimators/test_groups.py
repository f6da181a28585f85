"""Several groups in one call: their tables, their differences, and their figure."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from cohortsim import estimators as est
from cohortsim.errors import CohortsimError
from cohortsim.estimators.cautions import UnobservedAgesWarning

TIME = np.array([1, 2, 3, 4, 6, 2, 4, 5, 7, 9.0])
CAUSE = np.array([1, 0, 2, 1, 0, 1, 1, 0, 1, 0])
GROUP = np.repeat(["a", "b"], 5)
CURVES = {
    est.kaplan_meier: (TIME, CAUSE > 0),
    est.nelson_aalen: (TIME, CAUSE > 0),
    est.cumulative_incidence: (TIME, CAUSE),
    est.cause_specific_hazards: (TIME, CAUSE),
    est.subdistribution_hazard: (TIME, CAUSE),
    est.actuarial_table: (TIME, CAUSE > 0),
    est.multiple_decrement_table: (TIME, CAUSE),
    est.transition_probabilities: (TIME, ["x"] * 10, np.array([None, "y", "z"])[CAUSE]),
    est.net_survival: (TIME, CAUSE),
    est.copula_graphic: (TIME, CAUSE),
}


def written(ax):
    return [text.get_text() for text in ax.texts]


@pytest.mark.parametrize("estimator", CURVES, ids=lambda estimator: estimator.__name__)
def test_any_curve_has_groups_numbers_at_risk_and_censoring_marks(estimator):
    options = {"resamples": 0} if estimator in (est.net_survival, est.copula_graphic) else {}
    fits = est.by_group(estimator, *CURVES[estimator], group=GROUP, **options)
    ax = fits.plot(Figure().subplots(), at_risk=[0, 4, 6], censor_marks=True)
    assert written(ax) == ["At risk", "a", "5", "2", "1", "b", "5", "4", "2"]
    marks = [c.get_offsets()[:, 0] for c in ax.collections if len(c.get_offsets()) > 1]
    assert set(np.floor(np.concatenate(marks))) == {2, 6, 5, 9}
    assert fits.table.group.unique().tolist() == ["a", "b"]
    assert fits.to_text(lang="es").splitlines()[0].endswith("por grupo")


def test_marks_lie_on_the_curve_and_rows_of_numbers_stack_over_separate_calls():
    ax = Figure().subplots()
    for label in "ab":
        fit = est.by_group(est.kaplan_meier, TIME, CAUSE > 0, group=GROUP)[label]
        fit.plot(ax, label=label, lang="es", at_risk=[0, 5], censor_marks=True)
    assert_allclose(ax.collections[1].get_offsets(), [[2, 0.8], [6, 0.8 / 3]])
    assert written(ax) == ["En riesgo", "a", "5", "1", "b", "5", "3"]
    assert len({text.xyann[1] for text in ax.texts}) == 3
    ax.figure.draw_without_rendering()
    assert ax.texts[-1].get_window_extent().y0 > 0


def test_a_group_is_the_estimator_on_its_own_rows_with_every_cause():
    weights = np.arange(1, 11)
    fits = est.by_group(est.cumulative_incidence, TIME, cause=CAUSE, group=GROUP, weights=weights)
    alone = est.cumulative_incidence(TIME[5:], CAUSE[5:], weights=weights[5:], causes=[1, 2])
    pd.testing.assert_frame_equal(fits["b"].table, alone.table)
    assert fits.at(9, cause=2).estimate[1] == 0
    assert fits.at_risk([0, 7]).to_dict() == {0: {"a": 15, "b": 40}, 7: {"a": 0, "b": 19}}


def test_groups_share_the_end_of_a_study_of_rounded_ages():
    fits = est.by_group(est.kaplan_meier, TIME, CAUSE > 0, group=GROUP, rounded="years")
    assert_allclose([fits["a"].last_exit, fits["b"].last_exit], [7, 9], rtol=1e-4)


def test_groups_share_the_state_from_which_they_start():
    state = ["x", "x", "x", "x", "y", "x", "x", "y", "y", "y"]
    fits = est.by_group(est.transition_probabilities, TIME, state, ["z"] * 10, group=GROUP)
    assert fits["a"].origin == fits["b"].origin == "x"


def test_a_categorical_sets_the_order_and_so_the_reference():
    group = pd.Series(pd.Categorical(GROUP, ["c", "b", "a"]))
    fits = est.by_group(est.kaplan_meier, TIME, CAUSE > 0, group=group)
    assert fits.groups == ("b", "a")
    assert fits.restricted_mean_difference().reference.tolist() == ["b"]


def test_without_censoring_areas_and_differences_are_those_of_plain_means():
    draw = np.random.default_rng(2)
    time, cause, group = (
        draw.integers(1, 12, 90),
        draw.integers(1, 3, 90),
        draw.integers(3, size=90),
    )
    fits = est.by_group(
        est.cumulative_incidence, time, cause, group=group, causes=[1, 2], level=0.9
    )
    lost = (cause == 2) * np.maximum(8 - time, 0)
    for values, table in [
        (np.minimum(time, 8), fits.restricted_mean_difference(8, reference=1)),
        (lost, fits.years_lost_difference(8, cause=2, reference=1)),
    ]:
        own, other = values[group == 2], values[group == 1]
        se = np.sqrt(own.var() / len(own) + other.var() / len(other))
        row = table.set_index("group").loc[2]
        assert_allclose([row.estimate, row.se], [own.mean() - other.mean(), se])
        assert_allclose([row.upper - row.estimate, row.estimate - row.lower], 1.644854 * se, 1e-6)
        assert (row.p_value < 0.1) == (row.lower * row.upper > 0)


def test_years_lost_and_years_lived_fill_the_time():
    fit = est.cumulative_incidence(TIME, CAUSE)
    lost = fit.years_lost([3.5, 8]).groupby("time").estimate.sum()
    assert_allclose(lost.to_numpy() + fit.survival.restricted_mean([3.5, 8]).estimate, [3.5, 8])
    robust = est.cumulative_incidence(TIME, CAUSE, variance="robust")
    assert_allclose(fit.years_lost(8).se, robust.years_lost(8).se)  # Equal without late entry.


def test_differences_stop_where_the_first_group_does_or_warn():
    fits = est.by_group(est.kaplan_meier, TIME, CAUSE > 0, group=GROUP)
    assert fits.restricted_mean_difference().time.tolist() == [6]
    with pytest.warns(UnobservedAgesWarning, match="ends at 6"):
        fits.restricted_mean_difference(8)


def test_bad_calls_are_refused():
    with pytest.raises(CohortsimError, match="gives curves"):
        est.by_group(est.logrank, TIME, CAUSE > 0, group=GROUP)
    with pytest.raises(CohortsimError, match="time is negative in row 10"):
        est.by_group(est.kaplan_meier, np.append(TIME[1:], -1), CAUSE > 0, group=GROUP)
    with pytest.raises(CohortsimError, match="group has 2 values"):
        est.by_group(est.kaplan_meier, TIME, CAUSE > 0, group=["a", "b"])
    fits = est.by_group(est.kaplan_meier, TIME, CAUSE > 0, group=GROUP)
    with pytest.raises(CohortsimError, match="no group 'c'"):
        fits.restricted_mean_difference(reference="c")
    with pytest.raises(CohortsimError, match="cumulative_incidence"):
        fits.years_lost_difference()
