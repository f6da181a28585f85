import io
import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy.optimize import minimize_scalar

from cohortsim.cli import main
from cohortsim.errors import CohortsimError
from cohortsim.estimators.cautions import UnestimatedWarning
from cohortsim.estimators.regression import cox, fine_gray, newton, piecewise_exponential
from tests.estimators.regression.frozen import WOMEN, assert_close, assert_same_fit

FITS = pytest.mark.parametrize("fit", [cox, fine_gray, piecewise_exponential])


def assert_others_equal(fit, expected):
    names = expected.coef.index
    assert_close(fit.coef[names], expected.coef)
    assert_close(fit.covariance.loc[names, names], expected.covariance)
    assert fit.table.drop(columns="term")[~fit.coef.index.isin(names)].isna().all(axis=None)


@FITS
@pytest.mark.parametrize(
    ("column", "message"),
    [
        (0.1, "z is constant: always 0.1"),
        ("a", "z is constant: always 'a'"),
        (WOMEN["x"] ** 2 * 1e200, "too large"),
    ],
    ids=range(3),
)
def test_a_useless_covariate_is_refused(fit, column, message):
    with pytest.raises(CohortsimError, match=message):
        fit("x + income + urban + z", WOMEN.assign(z=column))


@FITS
def test_a_collinear_column_is_left_out_and_named(fit):
    women = WOMEN.assign(z=3 * WOMEN["x"] - WOMEN["urban"] + 1)
    with pytest.warns(UnestimatedWarning, match="for z: the column is collinear with x, urban"):
        result = fit("x + urban + z + income", women, of=1, robust=True)
    expected = fit("x + urban + income", women, of=1, robust=True)
    assert_others_equal(result, expected)
    pd.testing.assert_frame_equal(result.tests, expected.tests)
    pd.testing.assert_frame_equal(result.baseline, expected.baseline)


@pytest.mark.parametrize(
    ("fit", "options"),
    [
        (cox, {"cluster": "family"}),
        (cox, {"entry": "entry", "strata": "region"}),
        (fine_gray, {"censoring_time": "limit"}),
        (piecewise_exponential, {"ages": [0, 5, 40]}),
    ],
)
def test_a_level_without_events_leaves_the_fit_of_the_other_rows(fit, options):
    women = WOMEN.copy()
    women.loc[women.index[women["cause"] != 1][:9], "education"] = "none"
    with pytest.warns(UnestimatedWarning, match=r"education\[none\]: .* runs to -infinity"):
        result = fit("x + education", women, of=1, **options)
    assert_others_equal(
        result, fit("x + education", women.query("education != 'none'"), of=1, **options)
    )
    assert "Sin estimación para education[none]" in result.to_text(lang="es")


def test_everything_else_works_beside_a_level_without_events():
    women = WOMEN.copy()
    women.loc[women.index[women["cause"] == 0][:9], "education"] = "none"
    with pytest.warns(UnestimatedWarning):
        fit = cox("x + education", women)
    rest = cox("x + education", women.query("education != 'none'"))
    profile = {"x": 1, "education": "high"}
    assert_close(fit.predict_incidence(profile, 5), rest.predict_incidence(profile, 5), 1e-6)
    assert_close(fit.predict_survival({"x": 1, "education": "none"}, 5)["estimate"], 1)
    assert_close(fit.term_tests["statistic"], rest.term_tests["statistic"])
    trends = [each.proportional_hazards(transform="log")["statistic"] for each in (fit, rest)]
    assert_close(*trends, 1e-6)
    assert_close(*(each.schoenfeld(scaled=True)["x"].sort_index() for each in (fit, rest)), 1e-6)
    assert fit.compare(cox("x", women))["df"] == 6
    fit.plot(Figure().subplots()).figure.savefig(io.BytesIO(), format="png")


@FITS
def test_a_level_can_lack_one_cause_only(fit):
    women = WOMEN.query("education != 'high' or cause != 2")
    with pytest.warns(UserWarning) as caught:
        result = fit("education", women, of=None)
    assert "for education[high] (2):" in str(caught[0].message)
    assert list(result.coef.isna()) == [False, False, True, False]


def test_what_only_an_eventless_level_tells_of_has_no_estimate():
    women = WOMEN.assign(z=WOMEN["cause"] == 0)
    with pytest.warns(UnestimatedWarning):
        fit = cox("x * z", women, of=1)
    assert_others_equal(fit, cox("x", women[~women["z"]], of=1, causes=[1, 2]))


def test_a_reference_level_without_events_names_the_other_levels():
    women = WOMEN.assign(event=(WOMEN["cause"] == 1) & (WOMEN["education"] != "basic"))
    with pytest.warns(UnestimatedWarning, match=r"\[high\], education\[middle\]: .*\+infinity"):
        fit = cox("x + education", women)
    assert_close(fit.coef["x"], cox("x + education", women.query("education != 'basic'")).coef["x"])
    with pytest.raises(CohortsimError, match=r"No coefficient .* another reference"):
        cox("education", women)


@FITS
def test_an_empty_cell_has_no_coefficient_and_no_prediction(fit):
    women = WOMEN.query("education != 'high' or region != 'south'")
    with pytest.warns(UnestimatedWarning, match=r"for education\[high\]:region\[south\]: the"):
        result = fit("education * region", women, of=1)
    cells = fit("education + region + I(education == 'middle' & region == 'south')", women, of=1)
    assert_close(result.coef.dropna(), cells.coef)
    profiles = {"education": ["high", "high"], "region": ["north", "south"]}
    with pytest.warns(UnestimatedWarning, match="first for profile 1"):
        if fit is fine_gray:
            predicted = result.predict_incidence(profiles, 5, resamples=3)
        else:
            predicted = result.predict_survival(profiles, 5)
    assert list(predicted["se"].isna()) == [False, True]
    with pytest.raises(CohortsimError, match="region = south: some of the population"):
        result.standardise({"region": ["north", "south"]}, 5)


def test_an_empty_cell_of_a_reference_level_has_no_prediction_either():
    women = WOMEN.query("education != 'basic' or region != 'south'")
    with pytest.warns(UnestimatedWarning):
        fit = cox("education * region", women, of=1)
        predicted = fit.predict_survival(WOMEN[:40], 5)
    assert list(predicted["estimate"].notna()) == list(WOMEN.index[:40].isin(women.index))


def test_a_covariate_that_orders_the_events_perfectly_is_refused():
    with pytest.raises(CohortsimError, match=r"z.*-infinity"):
        cox("z", WOMEN.assign(z=WOMEN["untied"]), time="untied", of=1)


def test_a_term_that_the_strata_absorb_is_named():
    with pytest.warns(UnestimatedWarning, match=r"region\[south\]: the column is constant among"):
        fit = cox("x + region", WOMEN, strata="region", of=1)
    assert_others_equal(fit, cox("x", WOMEN, strata="region", of=1))


@FITS
def test_a_fit_that_runs_out_of_iterations_is_not_returned(fit, monkeypatch):
    monkeypatch.setattr(newton, "MOST_ITERATIONS", 2)
    with pytest.raises(CohortsimError, match="did not converge"):
        fit("x", WOMEN)


@pytest.mark.parametrize("outlier", [-1e6, -1e3, 50, 1e3])
def test_an_outlier_is_not_taken_for_infinity(outlier):
    women = WOMEN.assign(x=WOMEN["x"].where(WOMEN["time"] < WOMEN["time"].max(), outlier))
    fit = cox("x", women, of=1, ties="breslow")

    def log_likelihood(coef):
        predictor, time = coef * women["x"].to_numpy(), women["time"].to_numpy()
        events = np.flatnonzero(women["cause"] == 1)
        return sum(predictor[i] - np.logaddexp.reduce(predictor[time >= time[i]]) for i in events)

    best, nudge = fit.coef["x"], fit.se["x"] / 1000
    assert log_likelihood(best - nudge) < log_likelihood(best) > log_likelihood(best + nudge)


def test_a_row_that_is_never_at_risk_at_an_event_does_not_matter():
    women = WOMEN.copy()
    women.loc[0, ["time", "event", "x"]] = 0.1, 0, 99_999
    assert_same_fit(cox("x", women, robust=True), cox("x", women[1:], robust=True))


def ordered_sample():
    generator = np.random.default_rng(1)
    x = generator.normal(size=100)
    time = generator.exponential(np.exp(-0.5 * x))
    return pd.DataFrame({"x": x, "time": time, "event": 1}).sort_values("time", ignore_index=True)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "codes", [{0: 9999}, {0: 999_999}, {0: 9999, 1: 999}, {0: 9999, 1: 9999}, {0: 999, 99: -9999}]
)
def test_wild_codes_among_the_events_leave_a_finite_maximum(codes):
    women = ordered_sample()
    women.loc[list(codes), "x"] = list(codes.values())
    x = women["x"].to_numpy()

    def loss(coef):
        return -(coef * x - np.logaddexp.accumulate(coef * x[::-1])[::-1]).sum()

    fit = cox("x", women)
    best = minimize_scalar(loss, bounds=(0.01, 3), method="bounded", options={"xatol": 1e-8})
    assert_close(fit.coef, best.x, 1e-4)
    assert_close(fit.log_likelihood, -best.fun)
    if len(codes) == 1:
        assert round(fit.coef["x"], 3) == 0.278


@pytest.mark.parametrize("options", [{"robust": True}, {"entry": "entry"}])
def test_a_woman_who_is_sure_to_be_first_tells_nothing_of_the_rest(options):
    women = pd.concat([WOMEN[:1].assign(x=9999, time=0.1, entry=0, cause=1, event=1), WOMEN])
    fit, rest = (cox("x + urban", rows, of=1, **options) for rows in (women, WOMEN))
    assert_same_fit(fit, rest)
    profile = {"x": 1, "urban": 0}
    assert_close(fit.predict_survival(profile, 5), rest.predict_survival(profile, 5))
    assert_same_fit(*(fine_gray("x", rows, **options) for rows in (women, WOMEN)))


def test_a_code_too_wild_for_accuracy_is_refused():
    women = ordered_sample()
    women.loc[0, "x"] = 99_999_999
    with pytest.raises(CohortsimError, match="code for a missing"):
        cox("x", women)


@FITS
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("formula", ["year", "year * urban", "year + I(year^2)"])
def test_calendar_years_work_as_they_are(fit, formula):
    women = WOMEN.assign(year=1990 + np.round(2 * WOMEN["x"]))
    result = fit(formula, women, of=1)
    baseline = result.baseline
    origin = int(re.match(r"year = (\d+)", baseline["at"][0])[1])
    near = fit(formula, women.assign(year=women["year"] - origin), of=1)
    assert_close(result.tests["statistic"], near.tests["statistic"], 1e-5)
    column = "rate" if fit is piecewise_exponential else "hazard"
    assert_close(baseline[column], near.baseline[column], 1e-5)


@FITS
@pytest.mark.filterwarnings("error")
def test_a_squared_calendar_year_can_interact(fit):
    years = np.round(12 * WOMEN["x"])
    far, near = (
        fit("(year + I(year^2)) * urban", WOMEN.assign(year=origin + years), of=1, robust=True)
        for origin in (1990, 0)
    )
    assert_close(far.tests["statistic"], near.tests["statistic"], 1e-5)


def test_calendar_years_work_on_the_command_line(tmp_path):
    women = WOMEN.assign(year=1990 + np.round(2 * WOMEN["x"]), age=WOMEN["untied"])
    women["event"] = np.where(women["cause"] == 1, "death", "censored")
    women[["age", "event", "year"]].to_csv(tmp_path / "women.csv", index=False)
    out = tmp_path / "out"
    assert (
        main(
            [
                "estimate",
                str(tmp_path / "women.csv"),
                "--formula",
                "year",
                "--out",
                str(out),
                "--no-report",
            ]
        )
        == 0
    )
    expected = cox("center(year)", women, time="age", event="cause", of=1)
    assert_close(pd.read_csv(out / "coefficients.csv")["coef"], expected.coef, 1e-6)
    assert pd.read_csv(out / "baseline.csv")["hazard"].between(1e-4, 10).all()
