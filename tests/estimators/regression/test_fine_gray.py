import numpy as np
import pandas as pd
import pytest

from cohortsim.errors import CohortsimError, CohortsimWarning
from cohortsim.estimators import cumulative_incidence
from cohortsim.estimators.regression import cox, fine_gray
from tests.estimators.regression.frozen import (
    FORMULA,
    PROFILES,
    TIMES,
    WOMEN,
    R,
    assert_close,
    assert_estimates,
    assert_same_fit,
)

CRR = {
    "plain": (FORMULA, {}),
    "untied": (FORMULA, {"time": "untied"}),
    "second": (FORMULA, {"of": 2}),
    "groups": (FORMULA, {"censoring_groups": "region", "match_crr": True}),
    "short_group": (FORMULA, {"censoring_groups": "short", "match_crr": True}),
    "by_time": (FORMULA + " + x:log(time) + urban:time", {}),
}


@pytest.mark.parametrize("name", CRR)
def test_weights_equal_crr(name):
    formula, options = CRR[name]
    women = WOMEN.assign(short=(WOMEN["urban"] == 1) & (WOMEN["time"] <= 8))
    fit, expected = fine_gray(formula, women, **options), R["crr"][name]
    assert_close(fit.coef, expected["coef"])
    assert_close(
        fit.predict_incidence(PROFILES, TIMES, resamples=0)["estimate"], expected["incidence"]
    )
    assert_close((fit.schoenfeld().groupby("time").sum() ** 2).sum(), expected["schoenfeld"])
    assert_close(fit.covariance, expected["var"])


def test_delayed_entry_equals_finegray():
    assert_close(fine_gray(FORMULA, WOMEN, entry="entry").coef, R["geskus"]["entry"]["coef"])
    fit = fine_gray(FORMULA, WOMEN, entry="entry", strata="region", censoring_groups="region")
    assert_close(fit.coef, R["geskus"]["strata"]["coef"])


def test_known_censoring_times_equal_coxph_on_the_completed_data():
    assert_estimates(fine_gray(FORMULA, WOMEN, censoring_time="limit"), R["administrative"])


@pytest.mark.verify
@pytest.mark.parametrize("name", ["plain", "bootstrap"])
def test_imputation_agrees_with_kmi_within_its_noise(name):
    """Both are means of 400 draws. Four limits at 4 errors raise a false alarm once in 4,000."""
    options = {"method": "imputation", "imputations": 400, "bootstrap": name == "bootstrap"}
    fit, expected = fine_gray(FORMULA, WOMEN, time="untied", **options), R["kmi"][name]
    spread = np.array(expected["spread"])
    assert (np.abs(fit.coef - expected["coef"]) < 4 * spread * (2 / 400) ** 0.5).all()
    assert_close(fit.se, np.sqrt(np.diag(expected["var"])), 0.005)
    between = fit.se.to_numpy() ** 2 * np.sqrt(399 / fit.table["df"])
    assert_close(np.sqrt(between), spread, 0.25)  # Five errors of a ratio of two such spreads.


def test_imputation_repeats_with_its_seed_and_uses_students_t():
    from scipy import stats

    first, again, other = (
        fine_gray("x", WOMEN, method="imputation", imputations=2, seed=seed) for seed in (1, 1, 2)
    )
    assert first.coef.equals(again.coef) and not first.coef.equals(other.coef)
    row = first.table.iloc[0]
    assert_close(row["p_value"], 2 * stats.t.sf(abs(row["z"]), row["df"]))
    assert_close(np.log(row["upper"]), row["coef"] + stats.t.ppf(0.975, row["df"]) * row["se"])


def test_imputation_within_groups_recovers_censoring_that_the_group_fixes():
    limit = np.where(WOMEN["region"] == "north", 4.0, 9.0)
    ended = WOMEN[(WOMEN["cause"] > 0) | (WOMEN["time"] > limit)].assign(limit=pd.Series(limit))
    ended["cause"] *= ended["untied"] <= ended["limit"]
    ended["time"] = np.minimum(ended["untied"], ended["limit"])
    known = fine_gray(FORMULA, ended, censoring_time="limit")
    for options in ({"method": "imputation"}, {"method": "imputation", "bootstrap": True}):
        fit = fine_gray(FORMULA, ended, censoring_groups="region", **options)
        assert_same_fit(fit, known)
        assert_close(fit.baseline["hazard"], known.baseline["hazard"])
    assert_close(fine_gray(FORMULA, ended, censoring_groups="region").coef, known.coef)


def jackknife(formula, women, **options):
    """The sandwich by definition: the derivative of the estimate by each row's weight."""
    slopes = [
        fine_gray(
            formula, women.assign(w=1 + h), weights="w", weight_type="sampling", **options
        ).coef
        - fine_gray(
            formula, women.assign(w=1 - h), weights="w", weight_type="sampling", **options
        ).coef
        for h in 1e-3 * np.eye(len(women))
    ]
    return np.transpose(slopes) @ np.array(slopes) / 2e-3**2


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("x + urban", {}),
        ("x + x:time", {"censoring_groups": "urban", "strata": "region", "ties": "efron"}),
    ],
)
def test_the_sandwich_with_delayed_entry_is_the_jackknife(formula, options):
    women, options = WOMEN[:80], {"entry": "entry", **options}
    expected = jackknife(formula, women, **options)
    assert_close(fine_gray(formula, women, **options).covariance, expected, 1e-4)


def test_the_sandwich_with_groups_is_fine_and_grays_written_out():
    fit = fine_gray("x + urban", WOMEN, censoring_groups="region")
    time, cause, group, x = (
        WOMEN[n].to_numpy() for n in ("time", "cause", "region", ["x", "urban"])
    )
    events, grid = np.flatnonzero(cause == 1), np.unique(time)
    at_risk = (time >= grid[:, None]) * 1.0
    censored = (time == grid[:, None]) & (cause == 0)
    alike = group == group[:, None]
    hazard = (censored * 1.0 @ alike) / np.maximum(at_risk @ alike, 1)

    def uncensored(when):
        return np.prod(1 - hazard * (grid[:, None] < when), axis=0)

    kept = np.array([uncensored(time[e]) for e in events]) / uncensored(time)
    risk = np.where(time >= time[events, None], 1, kept * (cause == 2)) * np.exp(x @ fit.coef)
    risk /= risk.sum(axis=1, keepdims=True)
    centred = x - (risk @ x)[:, None]
    expected = risk[:, :, None] * centred
    scores = -expected.sum(axis=0)
    scores[events] += centred[np.arange(len(events)), events]
    for u, here, gone, rate in zip(grid, at_risk, censored, hazard, strict=True):
        q = (alike & (time < u)) @ expected[time[events] >= u].sum(axis=0)
        scores += q * ((gone - here * rate) / np.maximum(alike @ here, 1))[:, None]
    bread = np.linalg.inv(np.einsum("eip,eiq->pq", expected, centred))
    assert_close(fit.covariance, bread @ scores.T @ scores @ bread)


def test_with_one_cause_it_is_cox():
    women = WOMEN.assign(cause=WOMEN["cause"] == 1)
    options = {"entry": "entry", "strata": "region", "ties": "efron", "cluster": "family"}
    assert_same_fit(
        fine_gray(FORMULA, women, **options), cox(FORMULA, women, event="cause", **options)
    )


@pytest.mark.parametrize("groups", [None, "family"])
def test_without_terms_delayed_entry_gives_aalen_johansen(groups):
    women = WOMEN.assign(family=1)
    steps = fine_gray("1", women, entry="entry", censoring_groups=groups).baseline
    expected = cumulative_incidence(WOMEN["time"], WOMEN["cause"], entry=WOMEN["entry"])
    assert_close(
        1 - (1 - steps["hazard"]).cumprod(), expected.at(steps["time"], cause=1)["estimate"]
    )


def test_splitting_rows_into_episodes_changes_nothing():
    women = WOMEN.assign(id=WOMEN.index, cut=(WOMEN["entry"] + WOMEN["time"]) / 2)
    episodes = pd.concat(
        [women.assign(time=women["cut"], cause=0), women.assign(entry=women["cut"])]
    )
    options = {"entry": "entry", "cluster": "id"}
    assert_same_fit(fine_gray(FORMULA, episodes, **options), fine_gray(FORMULA, women, **options))


@pytest.mark.parametrize(
    "options",
    [
        {"cluster": "id"},
        {"cluster": "family", "censoring_groups": "region", "weights": "count"},
        {"psu": "family", "weights": "weight"},
        {"cluster": "id", "censoring_time": "limit"},
        {"censoring_time": "limit"},
        {"method": "imputation", "imputations": 40},
    ],
)
def test_episodes_of_women_who_all_start_at_zero_are_not_delayed_entry(options):
    women = WOMEN.assign(id=WOMEN.index)
    cut = np.where(women["time"] > 2, 2, women["time"] / 2)  # Others are truly censored at 2.
    episodes = pd.concat([women.assign(entry=cut), women.assign(entry=0, time=cut, cause=0)])
    split = fine_gray(FORMULA, episodes, entry="entry", **options)
    whole = fine_gray(FORMULA, women, **options)
    if "method" in options:  # The draws differ, and this is five errors of their difference.
        assert (abs(split.coef - whole.coef) < 0.03).all()
    else:
        assert_same_fit(split, whole)
    assert "Geskus" not in str(split)


def test_time_zero_is_a_time_like_any_other():
    women = WOMEN.assign(time=WOMEN["time"] - WOMEN["time"].min())
    assert_estimates(fine_gray(FORMULA, women), R["crr"]["plain"])


def test_without_censoring_groups_change_nothing():
    women = WOMEN[WOMEN["cause"] > 0].assign(short=WOMEN["time"] <= 8)
    grouped = fine_gray(FORMULA, women, causes=[1, 2], censoring_groups="short")
    assert_same_fit(grouped, fine_gray(FORMULA, women, causes=[1, 2]))


def test_an_entry_that_delays_no_one_is_no_entry():
    assert_estimates(fine_gray(FORMULA, WOMEN.assign(entry=0), entry="entry"), R["crr"]["plain"])


@pytest.mark.parametrize("options", [{}, {"cluster": "family"}, {"weights": "count"}])
def test_bootstrap_errors_approach_those_of_aalen_johansen(options):
    """200 resamples give an error to 5%, so a margin of 22% fails about once in 10,000."""
    ours = fine_gray("1", WOMEN, **options).predict_incidence(PROFILES[:1], 9).iloc[0]
    weights = WOMEN["count"] if "weights" in options else None
    plain = cumulative_incidence(WOMEN["time"], WOMEN["cause"], weights=weights).at(9, cause=1)
    assert_close(ours["se"], plain["se"][0], 0.3 if "cluster" in options else 0.22)
    assert_close((ours["upper"] - ours["lower"]) / ours["se"], 2 * 1.96, 0.2)
    assert ours["lower"] < ours["estimate"] < ours["upper"]


def test_bootstrap_samples_that_cannot_be_fitted_are_counted():
    def rare(events):
        chosen = [*WOMEN.index[WOMEN["cause"] == 1][:events], *WOMEN.index[WOMEN["cause"] == 2][:9]]
        return fine_gray("rare", WOMEN.assign(rare=WOMEN.index.isin(chosen)))

    with pytest.warns(CohortsimWarning, match="of 200 bootstrap samples could not be fitted"):
        rare(3).predict_incidence({"rare": True}, 5)
    with pytest.raises(CohortsimError, match="Over a tenth"):
        rare(1).predict_incidence({"rare": True}, 5)


def test_models_whose_incidences_pass_one_are_warned_of():
    with pytest.warns(CohortsimWarning, match=r"more than one for \d+ row") as caught:
        both = fine_gray(FORMULA, WOMEN, of=None)
    with pytest.warns(CohortsimWarning, match="more than one"):
        curves = both.predict_incidence(WOMEN, 100, resamples=0)
    over = (curves.groupby("profile")["estimate"].sum() > 1).sum()
    assert f"for {over} row" in str(caught[0].message)
    assert_close(both.coef, R["crr"]["plain"]["coef"] + R["crr"]["second"]["coef"])
    assert both.covariance.iloc[:4, 4:].isna().all(axis=None)
    assert list(both.tests["cause"]) == [1, 2]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "ipcw"}, "Choose from: weights"),
        ({"method": "administrative"}, "go together"),
        ({"method": "weights", "censoring_time": "limit"}, "go together"),
        ({"censoring_time": "limit", "censoring_groups": "region"}, "no use"),
        ({"censoring_time": "entry"}, "before the competing event"),
        ({"censoring_time": "region"}, "must hold numbers"),
        ({"censoring_time": "limit", "entry": "entry"}, "Delayed entry needs"),
        ({"method": "imputation", "entry": "entry"}, "Delayed entry needs"),
        ({"method": "imputation", "imputations": 1}, "from 2 to 1,000"),
        ({"bootstrap": True}, "belongs to"),
        ({"censoring_groups": "untied"}, "limit is 100"),
        ({"seed": -1}, "seed must be"),
        ({"of": 3}, "no cause 3"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(CohortsimError, match=message):
        fine_gray(FORMULA, WOMEN, **options)


def test_a_risk_set_that_dies_out_before_others_enter_is_refused():
    women = {"entry": [0, 2, 2, 2], "time": [1, 3, 4, 5], "cause": [2, 1, 1, 0], "x": [0, 1, 0, 1]}
    with pytest.raises(CohortsimError, match="Everyone at risk at time 1"):
        fine_gray("x", women, entry="entry")
