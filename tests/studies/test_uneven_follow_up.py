"""Groups, or parts of histories, that are seen over other ages than the whole file."""

import numpy as np
import pandas as pd
import pytest

import cohortsim as cs

pytestmark = pytest.mark.filterwarnings("ignore::cohortsim.CohortsimWarning")

REGISTER = pd.DataFrame(
    {
        "entry": [50] * 4 + [70] * 4,
        "exit": [55.5, 65.5, 75.5, 85.5, 75.5, 85.5, 75.5, 85.5],
        "cause": "death",
        "g": ["early"] * 4 + ["late"] * 4,
    }
)
PARITY = {
    "first": {"from": "childless", "to": "mother", "hazard": 0.1},
    "death": {"hazard": 0.02},
}


def figures(study):
    return study.summary.set_index("measure")["estimate"]


def cautions(study):
    return [note.key.removeprefix("study_caution.") for note in study.cautions]


def test_a_late_group_is_not_credited_with_the_years_before_it_was_seen():
    study = cs.estimate(REGISTER, by="g", at=[60, 80])
    found = figures(study)
    assert found["life_expectancy[g=early]"] == pytest.approx(20.5)
    assert np.isnan(found[["life_expectancy[g=late]", "death.survival_at_60[g=late]"]]).all()
    assert found["death.survival_at_80[g=late]"] == pytest.approx(0.5)
    assert "late_group" in cautions(study)
    assert figures(cs.estimate(REGISTER, where="g=late"))["life_expectancy"] == pytest.approx(10.5)


def test_a_group_that_enters_before_anything_happens_keeps_its_years():
    study = cs.estimate(REGISTER.assign(entry=[50] * 4 + [50.5] * 4), by="g")
    assert figures(study)["life_expectancy[g=late]"] == pytest.approx(30.5)
    assert "late_group" not in cautions(study)


def test_a_group_that_stops_short_of_until_has_no_figure_for_it():
    ages = np.linspace(15.1, 44.9, 150)
    seen_until = {"young": 25.0, "old": 45.0}
    table = pd.concat(
        pd.DataFrame({"time": np.minimum(ages, end), "birth": ages < end, "g": name})
        for name, end in seen_until.items()
    )
    found = figures(cs.estimate(table, cause="birth", by="g", until=40))
    assert found["birth.probability[g=old]"] == pytest.approx((ages <= 40).mean())
    for measure in ("probability", "net_probability", "mean_age"):
        assert np.isnan(found[f"birth.{measure}[g=young]"])
    found = figures(cs.estimate(table, cause="birth", by="g", until=25))
    assert found["birth.probability[g=young]"] == pytest.approx((ages < 25).mean())
    assert "until_unseen" in cautions(cs.estimate(table, cause="birth", until=60))


def test_the_episodes_of_one_state_count_from_their_own_first_age():
    events = PARITY | {"first": PARITY["first"] | {"hazard": {"ages": [15, 50], "rates": [0.1, 0]}}}
    histories = cs.simulate(cs.build_scenario({"cohort": {"size": 300}, "events": events}), seed=1)
    mothers = histories.episodes.query("state == 'mother'")
    found = figures(cs.estimate(histories, where="state=mother"))
    assert found["life_expectancy"] == pytest.approx(
        figures(cs.estimate(mothers))["life_expectancy"]
    )


@pytest.mark.parametrize("entry", [0, 10])
def test_a_scenario_that_cannot_start_as_the_data_do_says_so(entry):
    keys = {"cohort": {"size": 300}, "events": PARITY, "observe": {"entry": entry}}
    histories = cs.simulate(cs.build_scenario(keys), seed=1)
    assert ("one_start" in cautions(cs.estimate(histories.episodes))) == (entry > 0)
    # A simulation's states are known, so its scenario starts with their shares.
    assert isinstance(cs.estimate(histories).scenario["cohort"]["state"], dict) == (entry > 0)


def test_a_studied_column_is_not_guessed_to_be_the_weights():
    table = REGISTER.assign(wt=[1, 9, 4, 20, 2, 12, 6, 15])
    with pytest.raises(cs.CohortsimError, match="used as a covariate"):
        cs.estimate(table, formula="wt")
    with pytest.raises(cs.CohortsimError, match="sampling weight or a body weight"):
        cs.estimate(REGISTER.assign(peso=[3.1, 2.8, 3.4, 3.3, 2.2, 3.9, 3.0, 3.2]))
