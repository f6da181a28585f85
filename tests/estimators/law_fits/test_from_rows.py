import math

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import optimize

import cohortsim as cs
from cohortsim import estimators as est
from cohortsim import hazards
from cohortsim.estimators.law_fits import maximising
from cohortsim.estimators.law_fits.from_rows import FarFromZeroWarning
from cohortsim.estimators.law_fits.law_fit import BoundaryWarning, NotConvergedWarning
from tests.estimators.law_fits.samples import TRUTHS, in_intervals, lives


def assert_same_fit(one, other, rtol=1e-6):
    assert_frame_equal(one.table, other.table, rtol=rtol, atol=0)
    assert one.log_likelihood == pytest.approx(other.log_likelihood)


@pytest.mark.parametrize("law", TRUTHS)
def test_the_fit_is_the_top_of_the_likelihood_as_written_in_a_textbook(law):
    """With delayed entry, a covariate, and half of the events known only to the year."""
    data = lives(law, 1200, 1, late=True, log_ratio=0.4)
    data = pd.concat([data[:600].assign(upper=np.nan), in_intervals(data[600:])])
    fit = est.parametric("x", data, law=law, entry="entry", upper="upper")
    time, upper, entry, x = (data[name].to_numpy() for name in ("time", "upper", "entry", "x"))
    vague = ~np.isnan(upper)
    exact = data["event"].to_numpy() & ~vague

    def log_likelihood(terms):
        hazard = type(fit.hazard)(**dict(zip(fit.parameters, terms, strict=False)))
        ratio = np.exp(terms[-1] * x)
        chance = hazard.S(time) ** ratio
        chance[exact] *= (ratio * hazard.h(time))[exact]
        chance[vague] -= hazard.S(upper[vague]) ** ratio[vague]
        return np.log(chance / hazard.S(entry) ** ratio).sum()

    estimates = fit.table["estimate"].to_numpy()
    assert fit.converged and not fit.cautions
    assert fit.log_likelihood == pytest.approx(log_likelihood(estimates), abs=1e-8)
    # A step of t standard errors along any principal axis, either way, loses t^2 / 2.
    for axis in np.linalg.cholesky(fit.covariance).T:
        for step in (-1e-3, 1e-3):
            loss = fit.log_likelihood - log_likelihood(estimates + step * axis)
            assert loss == pytest.approx(step**2 / 2, rel=0.02)
    truth = np.array([*TRUTHS[law][0].parameters.values(), 0.4])
    assert 2 * (fit.log_likelihood - log_likelihood(truth)) < 25


def test_a_constant_rate_with_delayed_entry_is_events_over_exposure():
    data = {"entry": [0, 2, 5, 1], "time": [3, 4, 9, 2], "event": [1, 0, 1, 1]}
    fit = est.parametric("1", data, law="exponential", entry="entry")
    assert fit.parameters == pytest.approx({"rate": 0.3})
    assert fit.se["rate"] == pytest.approx(0.3 / math.sqrt(3))
    assert fit.aic == pytest.approx(2 - 2 * (3 * math.log(0.3) - 3))
    curve = fit.predict_survival(times=[0, 2])
    assert_allclose(curve["estimate"], [1, math.exp(-0.6)])
    assert_allclose(curve["se"], [0, 2 * math.exp(-0.6) * fit.se["rate"]], rtol=1e-6)


def test_completed_ages_are_treated_exactly():
    """Whole years of an exponential wait are geometric, and their mean is 1 / (e^rate - 1)."""
    years = pd.DataFrame({"time": [0, 0, 0, 0, 1, 1, 2, 4], "event": 1})
    fit = est.parametric("1", years, law="exponential", rounded="years")
    assert fit.parameters["rate"] == pytest.approx(math.log(2))
    months = est.parametric("1", years / [12, 1], law="exponential", rounded="months")
    assert months.parameters["rate"] == pytest.approx(12 * math.log(2))
    upward = est.parametric(
        "1", years.add([1, 0]), law="exponential", rounded="years", rounding="up"
    )
    assert upward.parameters["rate"] == pytest.approx(math.log(2))


def test_rounded_entries_and_censoring_leave_only_a_second_order_bias():
    random = np.random.default_rng(1)
    truth = hazards.Gompertz(a=5e-5, b=0.09)
    entry = np.append(np.full(1000, 70.0), random.uniform(71, 95, 29_000))
    age = truth.H_inverse(truth.H(entry) + random.exponential(size=len(entry)))
    end = entry + random.exponential(15, len(entry))
    exact = pd.DataFrame({"entry": entry, "time": np.minimum(age, end), "event": age < end})
    whole = exact.assign(entry=entry // 1, time=exact["time"] // 1)
    best = est.parametric("1", exact, law="gompertz", entry="entry")
    fit = est.parametric("1", whole, law="gompertz", entry="entry", rounded="years")
    # The middle of the year misses by about a sixth of the hazard, times the rates of leaving
    # and half those of entering: 0.6% at 95. Ages at face value would miss by b / 2, or 4.5%.
    assert_allclose(fit.hazard.h([75, 85, 95]), best.hazard.h([75, 85, 95]), rtol=0.01)


def test_an_interval_without_an_end_is_censoring():
    data = in_intervals(lives("weibull", 200, 2))
    endless = data.assign(event=1, upper=data["upper"].fillna(np.inf))
    assert_same_fit(*(est.parametric("x", each, upper="upper") for each in (data, endless)))


def test_nullable_columns_are_read_as_plain_ones():
    columns = {"time": [1, 2, 3, 4, 5], "upper": [2, None, 4, None, 8]}
    nullable = pd.DataFrame(columns | {"event": ["a", None, "a", "a", "a"]}).convert_dtypes()
    assert_same_fit(
        est.parametric("1", nullable, upper="upper", censored=None),
        est.parametric("1", columns | {"event": [1, 0, 1, 1, 1]}, upper="upper"),
    )


def test_splitting_rows_and_repeating_them_change_nothing():
    data = lives("gompertz", 300, 3, log_ratio=0.5).assign(count=2, id=range(300))
    options = {"law": "gompertz", "entry": "entry"}
    cut = (data["entry"] + data["time"]) / 2
    split = pd.concat([data.assign(time=cut, event=False), data.assign(entry=cut)])
    assert_same_fit(
        est.parametric("x", split, cluster="id", **options),
        est.parametric("x", data, robust=True, **options),
    )
    for robust in (False, True):
        assert_same_fit(
            est.parametric("x", data, weights="count", robust=robust, **options),
            est.parametric("x", pd.concat([data, data]), robust=robust, **options),
        )


@pytest.mark.parametrize("law", ["weibull", "gompertz_makeham", "lognormal"])
@pytest.mark.parametrize("unit", [1e-3, 365.25])
def test_the_unit_of_time_does_not_matter(law, unit):
    data = lives(law, 600, 4)
    fit = est.parametric("1", data, law=law, entry="entry")
    other = est.parametric("1", data * [unit, unit, 1, 1], law=law, entry="entry")
    assert other.hazard.H(30 * unit) == pytest.approx(fit.hazard.H(30), rel=1e-6)


def test_a_large_sample_ends_where_it_would_without_a_pilot(monkeypatch):
    data = lives("weibull", 2000, 5, log_ratio=0.5)
    whole = est.parametric("x", data)
    monkeypatch.setattr(maximising, "_PILOT_ROWS", 100)
    assert_same_fit(est.parametric("x", data), whole)


def test_a_calendar_year_or_an_offset_moves_only_the_level():
    data = lives("gompertz", 500, 6, log_ratio=0.3)
    data = data.assign(year=1990 + 10 * data["x"], known=2.0 + 0.1 * data["x"])
    plain, by_year, offset = (
        est.parametric(formula, data, law="gompertz", entry="entry")
        for formula in ("x", "year", "x + offset(known)")
    )
    assert 10 * by_year.coef["year"] == pytest.approx(plain.coef["x"])
    at_1990 = by_year.parameters["a"] * math.exp(1990 * by_year.coef["year"])
    assert at_1990 == pytest.approx(plain.parameters["a"])
    assert offset.coef["x"] == pytest.approx(plain.coef["x"] - 0.1)
    assert offset.parameters["a"] == pytest.approx(plain.parameters["a"] / math.exp(2))
    for other in (by_year, offset):
        curves = (fit.predict_survival(data[:4], [60, 80]) for fit in (other, plain))
        assert_frame_equal(*curves, rtol=1e-5)
    with pytest.warns(FarFromZeroWarning, match="where year is 0"):
        est.parametric("year", data, law="kannisto", entry="entry")
    with pytest.raises(cs.CohortsimError, match="Count it from a central value"):
        est.parametric("I(x + 1e5)", data, law="gompertz", entry="entry")


def test_other_causes_censor():
    data = lives("weibull", 300, 7)
    causes = data.assign(event=np.where(data["event"], "birth", np.where(data["x"], "death", "no")))
    fit = est.parametric("1", causes, censored="no", of="birth")
    assert_same_fit(fit, est.parametric("1", data))
    with pytest.raises(cs.CohortsimError, match="one cause at a time"):
        est.parametric("1", causes, censored="no")


@pytest.mark.parametrize("law", ["weibull", "lognormal"])
@pytest.mark.parametrize("size", [20, 900])
def test_a_level_without_events_is_named_and_loses_nothing_else(law, size):
    data = lives(law, 300, 8, log_ratio=0.5).assign(group="a")
    idle = lives(law, size, 9).assign(group="b", event=False)
    with pytest.warns(NotConvergedWarning, match=r"converge for group\[b\],"):
        fit = est.parametric("x + group", pd.concat([data, idle]), law=law)
    assert fit.table.iloc[-1, 1:].isna().all() and not fit.converged
    assert_frame_equal(fit.table[:-1], est.parametric("x", data, law=law).table, rtol=1e-5)


def test_terms_that_repeat_one_another_are_named():
    data = lives("weibull", 200, 10)
    with pytest.warns(NotConvergedWarning, match="converge for x, twice,"):
        fit = est.parametric("x + twice", data.assign(twice=2 * data["x"]))
    assert_frame_equal(fit.table[:2], est.parametric("x", data).table[:2], rtol=1e-5)


def test_a_share_of_one_is_a_boundary():
    ages = hazards.CoaleMcNeil(mean=21, sd=5).sample(300, seed=1)
    with pytest.warns(BoundaryWarning, match="ever is 1"):
        fit = est.parametric("1", {"time": ages, "event": 1}, law="coale_mcneil")
    best = optimize.minimize(
        lambda terms: -np.log(hazards.CoaleMcNeil(mean=terms[0], sd=terms[1]).f(ages)).sum(),
        [20, 4],
    )
    assert_allclose(fit.table["estimate"], [*best.x, 1], rtol=1e-5)
    assert fit.converged and fit.se.isna().tolist() == [False, False, True]


@pytest.mark.parametrize(
    ("law", "data"),
    [
        ("weibull", {"time": [5, 5, 5], "event": 1}),
        ("gompertz", {"time": [1, 2, 3], "event": [0, 0, 1]}),
        ("lognormal", {"time": [7], "event": 1}),
    ],
)
def test_a_law_that_the_data_cannot_settle_says_so(law, data):
    with pytest.warns(NotConvergedWarning):
        fit = est.parametric("1", data, law=law)
    assert not fit.converged and fit.se.isna().any()
    assert "did not converge" in repr(fit)


@pytest.mark.parametrize("law", ["gompertz", "coale_mcneil"])
def test_a_fit_is_written_as_a_scenario_with_the_same_survival(law, tmp_path):
    data = lives(law, 400, 12, log_ratio=0.5)
    fit = est.parametric("I(x + 1)", data, law=law, entry="entry")
    path = fit.write_scenario(tmp_path / "fit.yaml", event="it", women={"x": [1]}, size=10)
    until = TRUTHS[law][1] + 20
    model = cs.load_scenario(path, changes={"observe.until": until})
    [survival] = fit.predict_survival({"x": 1}, until)["estimate"]
    assert cs.expected(model)["it.probability"] == pytest.approx(1 - survival, rel=1e-6)


def test_the_plot_lays_the_fit_over_a_kaplan_meier_curve_that_agrees_with_it():
    data = lives("gompertz", 8000, 13, late=True, log_ratio=1.5)
    fit = est.parametric("x", data, law="gompertz", entry="entry")
    observed, fitted = fit.plot(Figure().subplots(), lang="es").lines
    assert (observed.get_label(), fitted.get_label()) == ("Kaplan-Meier", "Gompertz")
    ages = [50, 60, 70, 80, 90]
    assert_allclose(*(np.interp(ages, *line.get_data()) for line in (observed, fitted)), atol=0.012)
    ratios = fit.hazard_ratios.table
    assert ratios["lower"][0] < math.exp(1.5) < ratios["upper"][0]


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"time": [0, 2, 3]}, {}, "time is 0 for the event in row 1.*rounded="),
        ({"time": [1, -2, 3]}, {}, "time is negative in row 2"),
        ({"time": [1, None, 3]}, {"rounded": "years"}, "missing: time"),
        ({"time": [1, 2.5, 3]}, {"rounded": "years"}, "not a whole number of years in row 2"),
        ({}, {"rounded": "weeks"}, "Choose from: years, months"),
        ({"end": [2, 1, 4]}, {"upper": "end"}, "end is below time in row 2"),
        ({"end": [2, "x", 4]}, {"upper": "end"}, "end is not a number in row 2"),
        (
            {"end": 9, "start": 2},
            {"upper": "end", "entry": "start"},
            "start is after time in row 1",
        ),
        ({"end": 9}, {"upper": "end", "rounded": "years"}, "not both"),
        ({"event": 0}, {}, "no events"),
        ({}, {"law": "gamma"}, "no law 'gamma'"),
    ],
)
def test_bad_rows_are_refused(columns, options, message):
    with pytest.raises(cs.CohortsimError, match=message):
        est.parametric("1", {"time": [1, 2, 3], "event": 1} | columns, **options)
