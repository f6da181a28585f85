import numpy as np
import pandas as pd
import pytest

from cohortsim.errors import CohortsimError, CohortsimWarning
from cohortsim.estimators import cumulative_incidence, logrank, nelson_aalen
from cohortsim.estimators.regression import cox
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

OPTIONS = {
    "plain": {},
    "entry": {"entry": "entry"},
    "strata": {"entry": "entry", "strata": "region"},
    "counts": {"weights": "count"},
    "weights": {"entry": "entry", "weights": "weight", "weight_type": "sampling"},
    "robust": {"robust": True},
    "cluster": {"entry": "entry", "strata": "region", "cluster": "family"},
}


@pytest.fixture(params=[(t, c) for t in ("efron", "breslow") for c in OPTIONS], ids="-".join)
def case(request):
    ties, name = request.param
    return cox(FORMULA, WOMEN, of=1, ties=ties, **OPTIONS[name]), R[ties][name], name


def assert_tests(fit, expected):
    assert_estimates(fit, expected)
    assert_close([fit.null_log_likelihood, fit.log_likelihood], expected["loglik"])
    theirs = {**expected, "likelihood_ratio": 2 * np.diff(expected["loglik"])[0]}
    for test in fit.tests.itertuples():
        assert_close(test.statistic, theirs[test.test])


def test_estimates_and_tests_equal_coxph(case):
    fit, expected, name = case
    assert_tests(fit, expected)
    assert len(fit.tests) == {"weights": 2, "robust": 4, "cluster": 4}.get(name, 3)


def test_predictions_equal_survfit(case):
    fit, expected, name = case
    curves = fit.predict_survival(PROFILES, TIMES)
    assert_close(curves["estimate"], expected["survival"])
    if name != "weights":  # R's errors read sampling weights as counts.
        assert_close(curves["se"], expected["survival_se"])
        assert_close(curves["lower"], expected["survival_lower"])
    strata = fit.baseline.groupby("stratum") if "strata" in OPTIONS[name] else [(0, fit.baseline)]
    hazards = [own["hazard"][own["time"] <= t].sum() for _, own in strata for t in (1, 4, 9)]
    assert_close(hazards, expected["baseline"])


def test_residuals_equal_r(case):
    fit, expected, name = case
    women = WOMEN["count"] if name == "counts" else pd.Series(1, WOMEN.index)
    events = women[fit.schoenfeld().index.get_level_values("row")].to_numpy()
    assert_close(events @ fit.schoenfeld() ** 2, expected["schoenfeld"])
    assert_close(fit.martingale()[1].repeat(women)[:20], expected["martingale"])
    if name != "weights":  # R scales by the number of rows, not by their weight.
        assert_close(events @ fit.schoenfeld(scaled=True) ** 2, expected["scaled"])


@pytest.mark.filterwarnings("ignore:This test reads weights")
def test_proportional_hazards_equal_cox_zph(case):
    fit, expected, _ = case
    for transform, table in expected["zph"].items():
        ours = fit.proportional_hazards(transform=transform)
        assert list(ours["term"]) == ["x", "urban", "education", "GLOBAL"]
        assert_close(ours[["statistic", "df", "p_value"]], table)


def test_a_term_in_time_equals_coxph_on_rows_split_at_every_time():
    fit = cox("x + urban + x:log(time)", WOMEN, of=1, **OPTIONS["cluster"])
    assert_tests(fit, R["by_time"])


def test_all_causes_equal_the_multi_state_coxph():
    fit = cox(FORMULA, WOMEN, entry="entry", ties="breslow", robust=True)
    assert_tests(fit, R["causes"])
    states = np.array(R["causes"]["states"])
    assert_close(fit.predict_survival(PROFILES, TIMES)["estimate"], states[:, :, 0].ravel())
    incidences = states[:, :, 1:].transpose(0, 2, 1).ravel()
    assert_close(fit.predict_incidence(PROFILES, TIMES)["estimate"], incidences)


def test_shared_coefficients_equal_common_ones_in_r():
    fit = cox(FORMULA, WOMEN, entry="entry", ties="breslow", robust=True, shared="education")
    assert list(fit.table["cause"]) == [1, 1, 2, 2, "all", "all"]
    order = [0, 1, 4, 5, 2, 3]
    assert_close(fit.coef.iloc[order], R["shared"]["coef"])
    assert_close(fit.covariance.iloc[order, order], R["shared"]["var"])


def test_three_women_by_hand():
    # L = r / (2r + 1) * 1 / (r + 1), which is greatest at r = 1 / sqrt(2).
    fit = cox("x", {"time": [1, 2, 3], "event": [1, 1, 0], "x": [1, 0, 1]})
    r = 0.5**0.5
    assert_close(fit.table["ratio"], [r])
    assert_close(fit.se**-2, [2 * r / (2 * r + 1) ** 2 + r / (r + 1) ** 2])
    assert_close(fit.baseline["hazard"], [1 / (2 * r + 1), 1 / (r + 1)])


def test_the_score_test_is_the_logrank_test_without_ties():
    score = cox("education", WOMEN, time="untied", of=1).tests.set_index("test").loc["score"]
    expected = logrank(WOMEN["untied"], WOMEN["cause"] == 1, WOMEN["education"])
    assert_close(score[["statistic", "p_value"]], [expected.statistic, expected.p_value])


def test_no_terms_give_nelson_aalen():
    fit = cox("1", WOMEN, of=1, ties="breslow", entry="entry")
    curve = nelson_aalen(WOMEN["time"], WOMEN["cause"] == 1, entry=WOMEN["entry"])
    assert_close(fit.baseline["cumulative_hazard"], curve.at(fit.baseline["time"])["estimate"])
    assert "Rows: 300" in str(fit)


def test_predictions_add_up_to_one_even_far_from_the_data():
    fit = cox(FORMULA, WOMEN, strata="region")
    far = PROFILES.assign(x=[-15, 15])
    parts = pd.concat([fit.predict_survival(far), fit.predict_incidence(far)])
    assert_close(parts.groupby(["profile", "time"])["estimate"].sum(), 1.0, 1e-12)
    assert parts["estimate"].between(0, 1).all()


def test_errors_of_incidences_approach_aalen_johansen_without_terms():
    ours = cox("1", WOMEN, time="untied").predict_incidence(PROFILES[:1], TIMES)
    plain = cumulative_incidence(WOMEN["untied"], WOMEN["cause"]).at(TIMES, cause=2)
    assert_close(ours[ours["cause"] == 2][["estimate", "se"]], plain[["estimate", "se"]], 0.02)


def test_errors_of_incidences_follow_the_delta_method():
    """Against the delta method done by finite differences, on formulas written out here."""
    fit = cox("x", WOMEN, ties="breslow")
    grid = np.unique(WOMEN["time"][WOMEN["time"] <= 9])
    at_risk = WOMEN["time"].to_numpy() >= grid[:, None]
    ends = WOMEN["time"].to_numpy() == grid[:, None]
    counts = np.array([(ends & (WOMEN["cause"].to_numpy() == c)).sum(axis=1) for c in (1, 2)])

    def incidence(values):
        coef, events = values[:2], values[2:].reshape(2, -1)
        steps = events / (np.exp(np.outer(coef, WOMEN["x"] - 1)) @ at_risk.T)
        total = steps.sum(axis=0)
        return np.sum(np.exp(total - total.cumsum()) * (1 - np.exp(-total)) * steps[0] / total)

    point = np.append(fit.coef, counts)
    slopes = np.array(
        [incidence(point + h) - incidence(point - h) for h in 1e-5 * np.eye(len(point))]
    )
    slopes /= 2e-5
    variance = slopes[:2] @ fit.covariance @ slopes[:2] + slopes[2:] ** 2 @ counts.ravel()
    ours = fit.predict_incidence({"x": 1}, 9).iloc[0]
    assert_close(ours[["estimate", "se"]], [incidence(point), variance**0.5])


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_splitting_rows_into_episodes_changes_nothing(ties):
    women = WOMEN.assign(id=WOMEN.index, cut=(WOMEN["entry"] + WOMEN["time"]) / 2)
    episodes = pd.concat(
        [women.assign(time=women["cut"], event=0), women.assign(entry=women["cut"])]
    )
    options = {"entry": "entry", "ties": ties, "cluster": "id"}
    assert_same_fit(cox(FORMULA, episodes, **options), cox(FORMULA, women, **options))


def test_a_step_in_time_is_a_covariate_that_changes():
    early = WOMEN.assign(time=WOMEN["time"].clip(upper=5), start=0, late=0)
    early["event"] *= WOMEN["time"] <= 5
    episodes = pd.concat([early, WOMEN[WOMEN["time"] > 5].assign(start=5, late=1)])
    split = cox("x + x:late", episodes, entry="start")
    assert_same_fit(cox("x * I(time > 5)", WOMEN), split)


def test_risks_that_differ_by_many_powers_of_ten_lose_nothing():
    # Adding a function of time to a covariate leaves the partial likelihood as it was.
    late = WOMEN.assign(entry=WOMEN["entry"] + 100, time=WOMEN["time"] + 100, period=1)
    both = pd.concat([WOMEN.assign(period=0), late])
    expected = cox("x", both, entry="entry", of=1, robust=True)
    for shift in (-80, 80):
        shifted = both.assign(x=both["x"] + shift * both["period"])
        assert_same_fit(cox("x", shifted, entry="entry", of=1, robust=True), expected)


@pytest.mark.parametrize(("factor", "shift"), [(1e-9, 0), (1e9, 0), (1, 1e6)])
def test_units_do_not_matter(factor, shift):
    fit = cox(FORMULA, WOMEN.assign(x=WOMEN["x"] * factor + shift), of=1)
    assert_close(fit.coef * [factor, 1, 1, 1], R["efron"]["plain"]["coef"])


def test_the_scale_of_sampling_weights_does_not_matter():
    small, large = (
        cox(FORMULA, WOMEN.assign(weight=WOMEN["weight"] * k), **OPTIONS["weights"])
        for k in (1e-6, 1e6)
    )
    assert_same_fit(small, large)
    assert_close(*(fit.predict_incidence(PROFILES, TIMES)["se"] for fit in (small, large)))
    with pytest.warns(CohortsimWarning, match="reads weights as numbers of people"):
        large.proportional_hazards()


def test_times_that_differ_by_rounding_are_tied():
    blurred = WOMEN.assign(time=WOMEN["time"] * (1 + 1e-14 * WOMEN["count"]))
    assert_estimates(cox(FORMULA, blurred, of=1), R["efron"]["plain"])


def test_separate_causes_are_separate_fits():
    both, second = cox(FORMULA, WOMEN), cox(FORMULA, WOMEN, of=2)
    assert_close(both.table[4:][["coef", "se"]], second.table[["coef", "se"]])
    trends = both.proportional_hazards()["statistic"]
    assert_close(trends[3:6], second.proportional_hazards()["statistic"][:3])


def test_nested_fits_are_compared_by_their_likelihood_ratio():
    larger, smaller = cox(FORMULA, WOMEN), cox(FORMULA, WOMEN, shared=True)
    result = larger.compare(smaller)
    assert result["df"] == 4
    assert_close(result["statistic"], 2 * (larger.log_likelihood - smaller.log_likelihood))
    assert_close(larger.compare(cox("1", WOMEN)), larger.tests.iloc[2, 1:].astype(float))
    assert larger.compare(cox("C(education, 'high') + center(x)", WOMEN))["df"] == 2
    for other, message in [
        (cox("x", WOMEN[1:]), "same rows"),
        (cox("x", WOMEN, ties="breslow"), "same rows"),
        (cox("x", WOMEN, cluster="family"), "clusters"),
        (cox("x * education * urban", WOMEN), "not nested"),
        (cox("income", WOMEN), "not nested"),
    ]:
        with pytest.raises(CohortsimError, match=message):
            larger.compare(other)


def test_incidence_needs_every_cause():
    with pytest.raises(CohortsimError, match="all causes"):
        cox("x", WOMEN, of=1).predict_incidence(PROFILES)
