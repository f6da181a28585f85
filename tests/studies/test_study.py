import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx

import cohortsim as cs
from cohortsim import estimators as est
from cohortsim.studies.options import Options
from cohortsim.studies.study import make_study, save_study
from tests.studies.files import competing, note_keys, study_of, summary_of, survey

TEXTBOOK = {"time": [2, 4, 5, 6, 9, 9, 12, 12, 15, 17], "event": [1, 0, 1, 1, 1, 1, 1, 0, 0, 1]}
PARITIES = {
    "cohort": {"size": 1500},
    "seed": 3,
    "events": {
        "first_birth": {"from": "none", "to": "one", "hazard": 0.1},
        "second_birth": {"from": "one", "to": "two", "hazard": 0.2},
        "death": {"hazard": {"gompertz": {"a": 0.01, "b": 0.05}}},
    },
}


def simulated(study, folder):
    save_study(study, folder, {})
    return cs.load_scenario(folder / "scenario.yaml")


def test_textbook_times_are_taken_as_they_stand(tmp_path):
    study = study_of(tmp_path, TEXTBOOK, at=[5, 12, 30], quantiles=[0.25])
    summary = summary_of(study)
    assert summary.loc["event.median_age", "estimate"] == 9
    assert summary.loc["event.quantile_0.25", "estimate"] == 6
    assert_allclose(summary.loc["event.survival_at_5"][:2], [0.7875, 0.134033], atol=1e-6)
    assert summary.loc["event.survival_at_30", "estimate"] == 0
    assert "study_caution.whole_times" in note_keys(study)
    assert simulated(study, tmp_path).events == ("event",)


def test_restricted_mean_is_the_area_and_nothing_is_told_past_the_data(tmp_path):
    summary = summary_of(study_of(tmp_path, TEXTBOOK, until=6, at=[7]))["estimate"]
    assert summary["event.restricted_mean"] == approx(2 + 3 * 0.9 + 0.7875)
    assert np.isnan(summary["event.survival_at_7"])


def test_measures_and_rates_equal_those_of_the_run_that_made_the_file(tmp_path):
    run = cs.run(cs.build_scenario(PARITIES), out=tmp_path / "run", report=False, engine="compiled")
    alone = (tmp_path / "run" / "histories.parquet").rename(tmp_path / "alone.parquet")
    study = make_study(alone, {}, Options())
    assert study.studied.design.is_inferred
    ours, theirs = summary_of(study), run.summary.set_index("measure")
    assert list(ours.index) == list(theirs.index)
    assert_allclose(ours["estimate"], theirs["estimate"], rtol=1e-9)
    # Only a model knows that an event could still come after the last woman at risk.
    gaps = json.loads((tmp_path / "run" / "run.json").read_text(encoding="utf-8"))["why_empty"]
    both_know = [gaps.get(measure) != "ran_out" for measure in theirs.index]
    assert both_know.count(False) <= 1
    assert_allclose(ours["se"][both_know], theirs["se"][both_know], rtol=1e-9)
    rates = study.tables["rates"]
    assert list(rates) == list(run.tables["rates"])[: len(rates.columns)]
    both = rates.merge(run.tables["rates"], on=["event", "age"])
    assert len(both) == len(rates)
    assert_allclose(both["rate_x"], both["rate_y"], rtol=1e-8)
    exact = cs.expected(simulated(study, tmp_path)).summary.set_index("measure")["exact"]
    for measure in ("life_expectancy", "second_birth.probability"):
        assert exact[measure] == approx(ours.loc[measure, "estimate"], rel=0.005)


def test_a_survey_gives_a_scenario_with_its_childlessness(tmp_path):
    study = study_of(tmp_path, survey(3000), at=[25])
    women = cs.simulate(simulated(study, tmp_path), size=50_000, engine="compiled").people()
    observed = summary_of(study).loc["first_birth.survival_at_25", "estimate"]
    assert 1 - (women["first_birth"] <= 25).mean() == approx(observed, abs=0.01)


def test_frequency_weights_equal_repeated_rows(tmp_path):
    table = competing(60).assign(weights=np.arange(60) % 4)
    options = {"at": [1], "by": "z", "formula": "x"}
    weighted = study_of(tmp_path, table, weight_type="frequency", **options)
    repeated = table.loc[table.index.repeat(table["weights"])].drop(columns="weights")
    plain = study_of(tmp_path, repeated, **options)
    assert weighted.studied.size == plain.studied.size == 90
    for name in ("summary", "rates", "life_table", "groups", "tests"):
        pd.testing.assert_frame_equal(weighted.tables[name], plain.tables[name], atol=1e-9)


def test_the_error_of_a_weighted_mean_age_is_the_linearised_one(tmp_path):
    table = competing(80).query("cause != 'censored'")
    summary = summary_of(study_of(tmp_path, table, {"weights": "w"}))
    own = table[table["cause"] == "heart"]
    mean = np.average(own["time"], weights=own["w"])
    se = np.linalg.norm(own["w"] * (own["time"] - mean)) / own["w"].sum()
    assert_allclose(summary.loc["heart.mean_age"][:2], [mean, se])


def test_a_twin_is_counted(tmp_path):
    table = {
        "first_birth": [20.3, 22.1, 25.7],
        "second_birth": [20.3, 24.1, None],
        "interview": 30.7,
    }
    study = study_of(tmp_path, table, ages=[0, 40], add=["transitions"], at=[21])
    second = study.tables["rates"].set_index("event").loc["second_birth"]
    assert (second["events"], second["exposure"]) == approx((2, 2 + 5), abs=1e-4)
    assert not study.cautions
    shares = study.findings[0].shown[""].iloc[0]
    assert (shares["first_birth"], shares["second_birth"]) == approx((0, 1 / 3))


def test_an_event_at_time_zero_is_counted(tmp_path):
    study = study_of(tmp_path, {"time": [0, 1.5, 2.2, 3.1], "event": [1, 1, 0, 1]}, at=[0])
    assert summary_of(study).loc["event.survival_at_0", "estimate"] == 0.75
    assert study.tables["rates"]["events"].sum() == 3


def test_years_before_a_birth_are_not_called_a_life_expectancy(tmp_path):
    table = {"age": [20.1, 30.2, 70.9], "cause": ["first_birth", "first_birth", "death"]}
    study = study_of(tmp_path, table)
    assert summary_of(study).loc["event_free_years", "estimate"] == approx(40.4)
    assert "study.unfollowed" in note_keys(study)


def test_an_event_that_leads_to_several_states_keeps_its_rates(tmp_path):
    draw = np.random.default_rng(2)
    ages = pd.DataFrame(draw.exponential(10, (2000, 2)), columns=["union", "first_birth"])
    study = study_of(tmp_path, ages.where(ages < 20).assign(interview=20))
    exact = cs.expected(simulated(study, tmp_path)).summary.set_index("measure")["exact"]
    ways = [
        name
        for name in exact.index
        if name.startswith("first_birth") and name.endswith(".probability")
    ]
    assert len(ways) == 2
    assert exact[ways].sum() == approx((ages["first_birth"] < 20).mean(), abs=0.002)


def test_a_recurring_event_has_all_its_times_in_the_rates_and_its_first_in_the_curve(tmp_path):
    table = {"id": [1, 1, 1, 2], "exit": [1.1, 2.1, 4, 4], "event": ["move", "move", None, None]}
    study = study_of(tmp_path, table, ages=[0, 4])
    assert study.tables["rates"]["rate"].item() == approx(2 / 8)
    assert summary_of(study).loc["move.probability", "estimate"] == 0.5
    exact = cs.expected(simulated(study, tmp_path)).summary.set_index("measure")["exact"]
    assert exact["move.probability"] == approx(1 - np.exp(-1))


def test_late_entry_is_conditional_and_a_gap_leaves_no_scenario(tmp_path):
    table = {"entry": [50, 50, 51.1, 60], "exit": [52.2, 53.1, 54.3, 61.7], "death": [1, 0, 0, 1]}
    study = study_of(tmp_path, table, at=[53])
    assert summary_of(study).loc["death.survival_at_53", "estimate"] == approx(2 / 3)
    assert study.scenario is None
    assert {"study.origin", "study.no_scenario"} <= set(note_keys(study))
    assert any("risk set" in str(caution) for caution in study.cautions)


def test_right_truncation(tmp_path):
    ages, limits = [18.1, 21.2, 22.3, 25.4, 31.6], [24, 40, 23, 35, 44]
    table = {"first_birth": ages, "interview": limits}
    study = study_of(tmp_path, table, right_truncated=True, at=[22])
    expected = est.right_truncated(ages, limits)
    assert_allclose(study.tables["truncated"]["estimate"], expected.table["estimate"])
    assert set(study.tables) == {"summary", "truncated"}
    with pytest.raises(cs.CohortsimError, match="have not had the event"):
        study_of(tmp_path, survey(20), right_truncated=True)
    mothers = survey(100).dropna()
    assert "study_caution.everyone" in note_keys(study_of(tmp_path, mothers))


def test_missing_covariates_are_refused_or_dropped_aloud(tmp_path):
    table = competing(50)
    table.loc[[4, 7], "area"] = None
    with pytest.raises(cs.CohortsimError, match=r"area are missing for 2 .* number 5"):
        study_of(tmp_path, table, by="area")
    study = study_of(tmp_path, table, by="area", drop_missing=True)
    assert study.studied.size == 48
    assert "study_caution.dropped" in note_keys(study)


def test_an_illness_that_rises_with_age_is_not_taken_for_mortality(tmp_path):
    onsets = np.concatenate([np.linspace(0.5, 79.5, 20), np.linspace(80.1, 89.9, 80)])
    table = {"onset": [*onsets, None], "interview": 90}
    study = study_of(tmp_path, table, {"event": ["illness=onset"]}, ages=[10])
    assert simulated(study, tmp_path).events == ("illness",)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"untill": 3}, "Did you mean 'until'"),
        ({"until": "late"}, "Give a number"),
        ({"at": [None]}, "Give a number, or a list"),
        ({"possible": 3}, "Give a mapping of events to states"),
        ({"occurrences": "some"}, "Choose from: all, first"),
    ],
)
def test_a_bad_keyword_is_told_how_to_mend(options, message):
    with pytest.raises(cs.CohortsimError, match=message):
        cs.estimate(competing(20), **options)
