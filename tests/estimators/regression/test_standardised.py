import io

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from cohortsim.errors import CohortsimError
from cohortsim.estimators.cautions import EpisodesWarning
from cohortsim.estimators.regression import cox, fine_gray, linearisation, piecewise_exponential
from tests.estimators.regression.frozen import FORMULA, WOMEN, assert_close, influences

SETTINGS = {"urban": [0, 1]}
TIMES = [9, 0.2, 4.2]
SAMPLING = {"weights": "weight", "weight_type": "sampling"}
MODELS = {
    "efron": (cox, "x * urban + offset(income / 9)", {"strata": "region", "entry": "entry"}),
    "by_time": (cox, "x + urban + urban:log(time)", {"shared": "x", "ties": "breslow"}),
    "piecewise": (piecewise_exponential, "x + urban", {"entry": "entry", "ages": [1, 4, 8, 30]}),
}
pytestmark = pytest.mark.filterwarnings("error::cohortsim.estimators.cautions.EpisodesWarning")


@pytest.mark.parametrize("model", MODELS)
def test_the_curves_are_weighted_means_of_predictions(model):
    function, formula, options = MODELS[model]
    women = WOMEN[:40]
    fit = function(formula, women, **options, **SAMPLING)
    curves = fit.standardise(SETTINGS, TIMES)
    expected = []
    for urban in (0, 1):
        survival = fit.predict_survival(women.assign(urban=urban), TIMES)["estimate"]
        incidence = fit.predict_incidence(women.assign(urban=urban), TIMES)["estimate"]
        each = np.hstack(
            [survival.to_numpy().reshape(40, -1), incidence.to_numpy().reshape(40, -1)]
        )
        expected.append(np.average(each, axis=0, weights=women["weight"]))
    assert_close(curves.table["estimate"], np.ravel(expected))
    assert_close(curves.differences["estimate"], expected[1] - expected[0])
    assert list(curves.table["outcome"][:9:3]) == ["survival", 1, 2]


@pytest.mark.filterwarnings("ignore::cohortsim.estimators.cautions.FewClustersWarning")
@pytest.mark.parametrize(("model", "given"), [("efron", 0), ("by_time", 0), ("piecewise", 1)])
def test_the_errors_are_the_jackknife(model, given):
    function, formula, options = MODELS[model]
    women = WOMEN.assign(time=np.ceil(WOMEN["time"] / 2) * 2, group=WOMEN.index % 6)[:80]
    population = {"population": WOMEN[100:120], "weights": "count"} if given else {}
    if model == "efron":
        # Efron's score residuals share out a tie by rows, so weights must be alike within one.
        women = women.assign(weight=1 + women["time"] / 10)

    def column(rows, name):
        fit = function(formula, rows, cluster="group", **options, **SAMPLING)
        curves = fit.standardise(SETTINGS, 8.5, **population)
        return np.append(curves.table[name], curves.differences[name])

    slopes = influences(lambda rows: column(rows, "estimate"), women, women["group"])
    assert_close(column(women, "se"), np.sqrt((slopes**2).sum(axis=0)), 1e-6)


def test_working_in_blocks_changes_nothing(monkeypatch):
    fit = cox(FORMULA, WOMEN, strata="region")
    whole = fit.standardise(SETTINGS, TIMES).differences
    monkeypatch.setattr(linearisation, "BLOCK_CELLS", 1)
    monkeypatch.setattr(linearisation, "_MOST_SLOPES_HELD", 1)
    pd.testing.assert_frame_equal(fit.standardise(SETTINGS, TIMES).differences, whole)


def test_one_cause_takes_a_shorter_way_to_the_same_figures(monkeypatch):
    fit = cox(FORMULA, WOMEN.assign(event=WOMEN["cause"] == 1), strata="region", entry="entry")
    short = fit.standardise(SETTINGS, TIMES).table
    monkeypatch.setattr(linearisation, "_only_totals_matter", lambda causes: False)
    pd.testing.assert_frame_equal(fit.standardise(SETTINGS, TIMES).table, short, rtol=1e-10)


def test_frequency_weights_are_repeated_rows():
    repeated = WOMEN.loc[WOMEN.index.repeat(WOMEN["count"])]
    counted = cox(FORMULA, WOMEN, weights="count").standardise(SETTINGS)
    expected = cox(FORMULA, repeated).standardise(SETTINGS)
    pd.testing.assert_frame_equal(counted.table, expected.table)
    pd.testing.assert_frame_equal(counted.differences, expected.differences)


def test_a_stratum_can_be_set_and_one_cause_gives_survival_alone():
    fit = cox("x", WOMEN, strata="region", of=1)
    curves = fit.standardise({"region": "south"}, 5)
    expected = fit.predict_survival(WOMEN.assign(region="south"), 5)["estimate"].mean()
    assert_close(curves.table["estimate"], [expected])
    assert curves.differences.empty


def test_times_past_the_last_interval_have_no_estimate():
    fit = piecewise_exponential("x", WOMEN, ages=[0, 5, 10], of=1)
    assert list(fit.standardise(times=[0, 10, 11]).table["se"].fillna(-1) > 0) == [0, 1, 0]


def test_fine_gray_averages_its_predictions_and_resamples_its_population():
    """100 resamples give an error to 7%, and the margin lets the models differ a little."""
    fit = fine_gray(FORMULA, WOMEN, weights="count")
    curves = fit.standardise(SETTINGS, 9, resamples=100)
    for urban in (0, 1):
        each = fit.predict_incidence(WOMEN.assign(urban=urban), 9, resamples=0)["estimate"]
        assert_close(curves.table["estimate"][urban], np.average(each, weights=WOMEN["count"]))
    other = cox(FORMULA, WOMEN, weights="count").standardise(SETTINGS, 9).differences.iloc[1]
    ours = curves.differences.iloc[0]
    assert_close(ours["se"], other["se"], 0.35)
    assert ours["lower"] < ours["estimate"] < ours["upper"]


def test_it_prints_and_plots():
    curves = cox(FORMULA, WOMEN).standardise({"education": ["basic", "high"]})
    assert "differences from education = basic" in str(curves)
    assert "estandarizadas" in curves.to_text(lang="es")
    axes = curves.plot(Figure().subplots(), outcome=2, differences=True, lang="es")
    assert_close(axes.lines[0].get_ydata(), curves.differences.query("outcome == 2")["estimate"])
    axes = curves.plot(Figure().subplots())
    axes.figure.savefig(io.BytesIO(), format="png")
    assert [text.get_text() for text in axes.get_legend().get_texts()] == list(curves.settings)


def test_episodes_are_not_taken_for_women_in_silence():
    first = WOMEN.assign(entry=0, time=WOMEN["time"] / 2, event=0)
    episodes = pd.concat([first, WOMEN.assign(entry=first["time"])])
    with pytest.warns(EpisodesWarning):
        cox("x", episodes, entry="entry").standardise(times=5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"settings": {"urbn": 1}}, "Did you mean 'urban'"),
        ({"settings": {"education": "none"}}, "no level 'none'"),
        ({"settings": {"urban": [1, 1]}}, "same row twice"),
        ({"settings": {"urban": []}}, "from 1 to 100 rows"),
        ({"settings": {"urban": np.nan}}, "missing"),
        ({"times": []}, "is empty"),
        ({"weights": "count"}, "column of population"),
        ({"population": WOMEN[["x", "urban"]]}, "no column 'education'"),
        ({"population": WOMEN, "weights": "x"}, "negative"),
    ],
)
def test_bad_requests_are_refused(arguments, message):
    with pytest.raises(CohortsimError, match=message):
        cox(FORMULA, WOMEN).standardise(**arguments)
