"""An invented survey in the DHS's recodes, against figures worked out from its month codes."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from cohortsim import estimators as est
from cohortsim.errors import CohortsimError
from tests.readers.histories import ages_at, cautions, column, notes, read

PLACES = [f"b3_{place:02}" for place in range(1, 21)]


@pytest.fixture(scope="module")
def women():
    draw = np.random.default_rng(3)
    size = 300
    table = pd.DataFrame({"caseid": [f"{n // 10} {n % 10}" for n in range(size)]})
    table["v005"] = draw.integers(300_000, 3_000_000, size)
    table["v008"] = draw.integers(1385, 1391, size)
    table["v011"] = table["v008"] - draw.integers(180, 600, size)
    table["v021"] = np.arange(size) // 10 + 1
    table["v022"] = np.arange(size) // 100 + 1
    births = table[["v011"]].to_numpy() + 180 + draw.geometric(1 / 50, (size, 20)).cumsum(axis=1)
    births = np.where(births <= table[["v008"]].to_numpy(), births, np.nan)
    table["v201"] = (~np.isnan(births)).sum(axis=1)
    table["v211"] = births[:, 0]
    return table.join(pd.DataFrame(-np.sort(-births, axis=1), columns=PLACES))


@pytest.fixture(scope="module")
def births(women):
    long = women.melt(women.columns.drop(PLACES), var_name="bidx", value_name="b3").dropna()
    return long.sort_values(["caseid", "bidx"], ignore_index=True)


def test_the_womens_recode_needs_no_options(women):
    data = read(women)
    assert (data.weights, data.psu, data.survey_strata) == ("v005", "v021", "v022")
    assert (data.people, data.size, data.cautions) == ("women", 300, ())
    assert data.at_risk == {"birth": ("alive", "birth")}
    assert data.episodes.groupby("id", sort=False)["event"].count().tolist() == list(women["v201"])
    plain = read(women, psu="none", weights="none")
    assert (plain.weights, plain.psu, plain.survey_strata) == (None, None, None)


def test_episodes_give_the_births_and_exposure_of_the_last_36_months(women):
    months = women[["v008"]].to_numpy() - np.arange(1, 37)
    born, weights = women[["v011"]].to_numpy(), women[["v005"]].to_numpy() / 1e6
    dates = women[PLACES].to_numpy()
    recent = (dates >= months[:, -1:]) & (dates <= months[:, :1])

    data = read(women)
    episodes = data.episodes
    entry, exit_, interview = (
        (12 * episodes[c]).round() for c in ("entry", "exit", data.interview)
    )
    counted = episodes["event"].notna() & (exit_ >= interview - 36) & (exit_ < interview)
    for group in range(3, 10):
        low, high = 60 * group, 60 * group + 60
        start = np.maximum(entry, interview - 36)
        exposure = (exit_.clip(low, high) - start.clip(low, high)).clip(lower=0)
        assert exposure @ episodes["v005"] == approx(
            (((months - born) // 60 == group) * weights).sum()
        )
        in_group = counted & (exit_ >= low) & (exit_ < high)
        expected = ((recent & ((dates - born) // 60 == group)) * weights).sum()
        assert in_group @ episodes["v005"] == approx(expected)


def test_the_births_recode_gives_the_mothers_histories(women, births):
    data = read(births)
    mothers = read(women.sort_values("caseid"), where="v201>0")
    assert column(data, "exit") == column(mothers, "exit")
    assert cautions(data) == ["only_with_event"]
    assert "bidx" not in data.episodes


def test_part_of_a_history_is_not_taken_for_the_whole(women, births):
    with pytest.raises(CohortsimError, match="does not hold the whole birth history"):
        read(births[births["v008"] - births["b3"] < 60])
    for dropped in ([], ["v201"]):
        data = read(women.drop(columns=[*PLACES[2:], *dropped]))
        assert ages_at(data, "first_birth") == approx(list((women.v211 - women.v011).dropna() / 12))
        assert cautions(data) == ["part_of_history"]


def test_childrens_deaths_are_in_completed_months():
    children = pd.DataFrame({"b3": [1400, 1300, 1300, 1380], "b7": [0, 11, None, None]})
    children = children.assign(caseid=1, v005=1e6, v008=1400, v011=1000, b5=[0, 0, 1, 1])
    data = read(children, event="death=b7")
    assert (data.people, data.size) == ("children", 4)
    assert column(data, "exit") == approx([0.5 / 12, 11.5 / 12, 100 / 12, 20 / 12])
    with pytest.raises(CohortsimError, match=r"row 3.*'b7' has no value"):
        read(children.assign(b5=[0, 0, 0, 1]), event="death=b7")


@pytest.mark.parametrize("shift", [681, -92, -255], ids=["Nepal", "Ethiopia", "Afghanistan"])
def test_other_calendars_give_the_same_ages(women, shift):
    dates = ["v008", "v011", "v211", *PLACES]
    data = read(women.assign(v000="ET7", **{name: women[name] + shift for name in dates}))
    assert column(data, "exit") == column(read(women), "exit")
    assert "other_calendar" in notes(data)


def test_all_women_factors_restore_the_never_married(women):
    """Here the never-married are the childless, and each factor is exact for its month of age."""
    everybody = women.assign(v011=women["v008"] - 12 * np.resize([20, 25, 30], len(women)))
    first = (everybody["v211"] - women["v011"] + everybody["v011"]).where(lambda d: d <= women.v008)
    everybody = everybody.drop(columns=[*PLACES, "v201"]).assign(v211=first)
    age, married = everybody["v008"] - everybody["v011"], first.notna()
    totals = everybody["v005"].groupby(age).transform("sum")
    factor = totals / (everybody["v005"] * married).groupby(age).transform("sum")

    def childless(table):
        waiting = read(table).episodes.query("state == 'alive'")
        weights = {"weights": waiting["v005"], "weight_type": "sampling"}
        curve = est.kaplan_meier(waiting["exit"], waiting["event"].notna(), **weights)
        return curve.at([17, 19, 24, 29])["estimate"].tolist()

    sample = everybody.assign(awfactt=100 * factor)[married]
    assert childless(sample) == approx(childless(everybody))
    assert read(sample).size == married.sum()


def test_an_ever_married_sample_is_known_by_its_label(women, tmp_path):
    assert cautions(read(women.assign(v020=1))) == ["ever_married"]
    labels = {"v020": {1: "all woman sample", 2: "ever married sample"}}
    women.assign(v020=1).to_stata(
        path := tmp_path / "a.dta", write_index=False, value_labels=labels
    )
    assert cautions(read(path)) == []


def test_a_whole_recode_is_read_without_its_other_numbered_columns(women, tmp_path):
    others = pd.DataFrame(1.0, women.index[:5], [f"m{n // 6}_{n % 6 + 1}" for n in range(1000)])
    women[:5].join(others).to_stata(path := tmp_path / "a.dta", write_index=False)
    episodes = read(path, where="m1_1=1").episodes
    assert [name for name in episodes if name.startswith("m")] == ["m1_1"]
    assert episodes["event"].count() == women["v201"][:5].sum()
