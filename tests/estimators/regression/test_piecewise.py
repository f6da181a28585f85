import numpy as np
import pandas as pd
import pytest

import cohortsim
from cohortsim.errors import CohortsimError
from cohortsim.estimators import occurrence_exposure
from cohortsim.estimators.regression import piecewise_exponential
from tests.estimators.regression.frozen import FORMULA, PROFILES, WOMEN, R, assert_close

AGES = [0, 2, 5, 10, np.inf]


def test_it_equals_poisson_regression_on_split_rows():
    fit, expected = (
        piecewise_exponential(FORMULA, WOMEN, entry="entry", ages=AGES, of=1),
        R["poisson"],
    )
    coef, variance = np.array(expected["coef"]), np.array(expected["var"])
    assert_close(fit.coef, coef[4:])
    assert_close(fit.covariance, variance[4:, 4:])
    assert_close(fit.log_likelihood, expected["loglik"])
    assert_close(np.log(fit.baseline["rate"]), coef[:4])
    assert_close(
        np.log(fit.baseline["upper"]), coef[:4] + 1.959963985 * np.sqrt(np.diag(variance)[:4])
    )

    clustered = piecewise_exponential(
        FORMULA, WOMEN, entry="entry", ages=AGES, of=1, cluster="family"
    )
    assert_close(clustered.covariance, np.array(expected["clustered"])[4:, 4:])

    x = np.array([1, 1, 1, 0])
    hazards = np.array([2, 3, 1, 0]) * np.exp(coef[:4] + x @ coef[4:])
    slope = np.append(hazards, hazards.sum() * x)
    survival = np.exp(-hazards.sum())
    ours = fit.predict_survival(PROFILES[1:], 6).iloc[0]
    assert_close(ours[["estimate", "se"]], [survival, survival * np.sqrt(slope @ variance @ slope)])


@pytest.mark.parametrize("closed", ["left", "right"])
@pytest.mark.parametrize("ages", [None, [3, 4.5, 12], [0, 10, 100, 200]])
def test_no_terms_give_occurrence_exposure_rates(ages, closed):
    options = {"ages": ages, "closed": closed}
    fit = piecewise_exponential("1", WOMEN, entry="entry", weights="count", of=2, **options)
    expected = occurrence_exposure(
        WOMEN["time"], WOMEN["cause"] == 2, entry=WOMEN["entry"], weights=WOMEN["count"], **options
    ).table
    columns = ["age", "width", "events", "exposure", "rate"]
    assert_close(fit.baseline[columns], expected[columns])


def test_two_constant_hazards_by_hand():
    women = {"time": [1, 3, 2, 2, 4, 8], "event": [1, 2, 1, 1, 2, 0], "x": [0, 0, 1, 1, 1, 1]}
    fit = piecewise_exponential("x", women, ages=[0, 10])
    assert_close(fit.table["ratio"], [(2 / 16) / (1 / 4), (1 / 16) / (1 / 4)])
    assert_close(fit.se**2, [1 / 2 + 1, 1 + 1])
    curves = fit.predict_incidence({"x": 1}, [4, 11])
    left = 1 - np.exp(-4 * 3 / 16)
    assert_close(curves["estimate"], [2 / 3 * left, np.nan, 1 / 3 * left, np.nan])


def test_predictions_are_by_default_at_the_ends_of_the_intervals():
    fit = piecewise_exponential(FORMULA, WOMEN, ages=AGES)
    expected = fit.predict_incidence(PROFILES, [2, 5, 10, WOMEN["time"].max()])
    pd.testing.assert_frame_equal(fit.predict_incidence(PROFILES), expected)


def test_a_fit_is_simulated_and_fitted_again(tmp_path):
    """Twenty limits at 4.5 errors raise a false alarm once in 7,000."""
    women = WOMEN.assign(year=1990 + WOMEN["x"], state=WOMEN["urban"])
    women["education"] = women["education"].replace("high", 'alta, "sí"; =1')
    fit = piecewise_exponential("year + state + education * log(income)", women, ages=AGES)
    scenario = cohortsim.load_scenario(fit.write_scenario(tmp_path / "fit.yaml", size=60_000))
    episodes = cohortsim.simulate(scenario, seed=1, engine="compiled").episodes
    terms = " + ".join(f"`{name}`" for name in pd.read_csv(tmp_path / "fit_women.csv"))
    again = piecewise_exponential(terms, episodes, time="exit", censored=None, ages=AGES)
    assert again.causes == ("cause_1", "cause_2")
    assert (np.abs(again.coef.to_numpy() - fit.coef.to_numpy()) < 4.5 * again.se).all()

    expected = (
        fit.predict_incidence(women, [3, 12, 20]).groupby(["cause", "time"])["estimate"].mean()
    )
    for (cause, age), share in expected.items():
        found = ((episodes["event"] == f"cause_{cause}") & (episodes["exit"] <= age)).mean()
        assert abs(found - share) < 4.5 * np.sqrt(share * (1 - share) / 60_000)


def test_an_offset_is_written_as_a_covariate(tmp_path):
    fit = piecewise_exponential("x + offset(log(income))", WOMEN, ages=AGES, of=1)
    path = fit.write_scenario(tmp_path / "fit.yaml", women=PROFILES[1:])
    assert_close(pd.read_csv(tmp_path / "fit_women.csv").iloc[0], [1, np.log(4)])
    expected = 1 - fit.predict_survival(PROFILES[1:], WOMEN["time"].max())["estimate"][0]
    assert_close(cohortsim.expected(cohortsim.load_scenario(path))["cause_1.probability"], expected)


def test_a_scenario_starts_and_ends_where_the_data_do(tmp_path):
    women = WOMEN.assign(entry=15, time=WOMEN["time"] + 15)
    fit = piecewise_exponential("1", women, entry="entry", ages=[0, 15, 20, 80, 90])
    scenario = cohortsim.load_scenario(fit.write_scenario(tmp_path / "fit.yaml", size=5000))
    episodes = cohortsim.simulate(scenario, seed=1, engine="compiled").episodes
    assert (episodes["entry"].min(), episodes["exit"].max()) == (15, women["time"].max())
    assert [path.name for path in tmp_path.iterdir()] == ["fit.yaml"]


@pytest.mark.parametrize("size", [None, 100, 1000])
@pytest.mark.parametrize("weights", [None, "count"])
def test_the_women_written_keep_the_mix_of_the_data(tmp_path, size, weights):
    women = WOMEN.assign(count=1 + 2 * WOMEN["urban"]).sort_values("urban")
    fit = piecewise_exponential("urban", women, ages=AGES, weights=weights)
    fit.write_scenario(tmp_path / "fit.yaml", size=size)
    urban = pd.read_csv(tmp_path / "fit_women.csv")["urban"]
    expected = np.average(women["urban"], weights=weights and women[weights])
    assert set(urban) == {0, 1}
    assert abs(urban.mean() - expected) <= (2 / size if size else 1e-12)


def test_files_are_replaced_only_when_asked(tmp_path):
    fit = piecewise_exponential("x", WOMEN, ages=AGES)
    (tmp_path / "fit_women.csv").write_text("mine", encoding="utf-8")
    with pytest.raises(CohortsimError, match="exists"):
        fit.write_scenario(tmp_path / "fit.yaml")
    assert not (tmp_path / "fit.yaml").exists()
    fit.write_scenario(tmp_path / "fit.yaml", women=PROFILES, overwrite=True)
    assert list(pd.read_csv(tmp_path / "fit_women.csv")["x"]) == [-0.5, 1]
    with pytest.raises(CohortsimError, match="cannot be written"):
        fit.write_scenario(tmp_path / "fit.yaml" / "inner.yaml")


def test_what_a_scenario_cannot_hold_is_refused(tmp_path):
    with pytest.raises(CohortsimError, match="cannot involve time"):
        piecewise_exponential("x:time", WOMEN)
    with pytest.raises(CohortsimError, match="Change its units"):
        piecewise_exponential("I(x / 1e6)", WOMEN).write_scenario(tmp_path / "fit.yaml")
    gap = piecewise_exponential(
        "1", {"entry": [0, 2], "time": [1, 3], "event": [1, 1]}, entry="entry"
    )
    with pytest.raises(CohortsimError, match="No one is at risk from 1 to 2"):
        gap.write_scenario(tmp_path / "fit.yaml")
