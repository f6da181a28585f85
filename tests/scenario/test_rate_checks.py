"""Rate files and typed tables in a scenario: their cautions, and what is refused."""

import math
from pathlib import Path

import pandas as pd
import pytest
from pytest import approx

import cohortsim as cs
from cohortsim.scenario.loading import resolved
from tests.models import SCENARIOS

FILES = Path(__file__).parents[1] / "readers" / "rate_files"
BIRTH = {"from": "childless", "to": "mother"}
PER_1000 = {"ages": [15, 20, 30], "rates": [45, 110, 60], "end": 45}
pytestmark = pytest.mark.filterwarnings("ignore::cohortsim.CohortsimWarning")


def scenario(events, **cohort):
    content = {"cohort": {"size": 400, **cohort}, "seed": 1, "events": events}
    return cs.build_scenario({**content, "observe": {"until": 150}}, base=FILES)


def cautions(built):
    keys = [note.key.partition(".") for note in resolved(built).cautions]
    return [name for table, _, name in keys if table == "rate_caution"]


@pytest.mark.parametrize("name", ["uy1990.yaml", "uy2011_parity.yaml", "riskpaths.yaml"])
def test_shipped_scenarios_have_no_cautions_on_their_rates(name):
    assert cautions(cs.load_scenario(SCENARIOS / name)) == []


def test_cautions_reach_a_run_and_its_repeat(tmp_path):
    first_birth = {**BIRTH, "hazard": "fx_all_orders.csv"}
    death = {"hazard": {"file": "qx_open_at_80.csv", "graduate": True}}
    built = scenario({"first_birth": first_birth, "death": death})
    assert cautions(built) == ["named_all_orders", "open_by_law", "few_childless"]
    run = cs.run(built, out=tmp_path / "run", report=False)
    stored = cs.load_scenario(tmp_path / "run")
    assert cautions(stored) == cautions(built)
    assert "leave only 0.5% childless" in (tmp_path / "run" / "run.json").read_text("utf-8")
    assert run.validation.passed
    simpy, compiled = (cs.simulate(stored, engine=name).episodes for name in ("simpy", "compiled"))
    pd.testing.assert_frame_equal(simpy, compiled)
    pd.testing.assert_frame_equal(compiled, cs.simulate(built, engine="compiled").episodes)


def test_a_late_start_of_mortality_is_cautioned_unless_the_cohort_starts_there():
    events = {"death": {"hazard": "starts_at_60.csv"}}
    assert cautions(scenario(events)) == ["no_early_deaths"]
    assert cautions(scenario(events, start_age=60)) == []


def test_births_that_repeat_take_rates_of_all_orders():
    hazard = {"file": "wpp_asfr_wide.csv", "year": 2012}
    assert cautions(scenario({"birth": {"repeats": True, "hazard": hazard}})) == []
    with pytest.raises(cs.CohortsimError, match="all orders"):
        scenario({"first_birth": {**BIRTH, "hazard": hazard}})


def test_rates_read_in_python_are_a_hazard():
    rates = cs.read_rates(FILES / "Deaths.txt", exposure=FILES / "Exposures.txt")
    by_keys = scenario({"death": {"hazard": {"file": "Deaths.txt", "exposure": "Exposures.txt"}}})
    assert scenario({"death": {"hazard": rates}}).to_dict() == by_keys.to_dict()
    assert list(resolved(by_keys).inputs) == ["Deaths.txt", "Exposures.txt"]
    assert rates.life_table["ex"][0] == approx(79.0679, abs=1e-4)
    with pytest.warns(cs.CohortsimWarning, match="does not say whose rates"):
        cs.read_rates(FILES / "only_men.csv", sex="female")
    with pytest.raises(cs.CohortsimError, match=r"yaer.*Did you mean 'year'"):
        cs.read_rates(FILES / "only_men.csv", yaer=1990)


@pytest.mark.parametrize(
    ("name", "event"),
    [
        ("first_birth", {**BIRTH, "hazard": PER_1000}),
        ("first_birth", {**BIRTH, "hazard": {"ages": [15], "rates": [60], "end": 45}}),
        ("birth", {"repeats": True, "hazard": PER_1000}),
        ("union", {**BIRTH, "hazard": {"ages": [15, 25], "rates": [8, 3]}}),
        ("death", {"hazard": {"ages": [0, 1, 40, 60, 80], "rates": [10, 0.6, 3, 20, 110]}}),
        ("first_birth", {**BIRTH, "hazard": 0.1, "in_state": {"childless": {"hazard": PER_1000}}}),
    ],
)
def test_typed_rates_per_1000_are_refused(name, event):
    with pytest.raises(cs.CohortsimError, match=r"hazard\.rates.*look like rates per 1,000"):
        scenario({name: event})


@pytest.mark.parametrize(
    "hazard",
    [
        52,
        2.4,
        {"ages": [15, 35], "rates": [2.4, 1.2], "end": 45},
        {"ages": [0, 65], "rates": [52, 26]},
    ],
)
def test_high_hazards_of_short_waits_stand(hazard):
    there = {"from": "a", "to": "b", "hazard": hazard}
    assert cautions(scenario({"there": there, "back": {"from": "b", "to": "a", "hazard": 1}})) == []


@pytest.mark.parametrize(
    "keys", [{"hazard": {**PER_1000, "kind": "per_1000"}}, {"hazard": PER_1000, "scale": 0.001}]
)
def test_typed_rates_can_be_scaled(keys):
    exact = cs.expected(scenario({"first_birth": {**BIRTH, **keys}}))
    assert exact["first_birth.probability"] == approx(1 - math.exp(-2.225))


def test_high_rates_in_a_later_state_are_cautioned_until_vouched_for():
    hazard = {"ages": [0, 30, 50], "rates": [20, 15, 8]}
    union = {"from": "single", "to": "married", "hazard": 0.1}
    for keys, expected in (({}, ["high_rates"]), ({"kind": "rates"}, [])):
        divorce = {"from": "married", "to": "divorced", "hazard": hazard | keys}
        assert cautions(scenario({"union": union, "divorce": divorce})) == expected


def test_a_birth_year_that_does_not_choose_the_rates_is_cautioned():
    hazard = {"file": "hfd_ardy.txt", "column": "ASFR1", "cohort": 1950}
    built = scenario({"first_birth": {**BIRTH, "hazard": hazard}}, birth_year=1950)
    assert cautions(built) == []
    moved = built.with_changes({"cohort.birth_year": 1990})
    assert cautions(moved) == ["other_cohort"]
    assert cs.expected(moved)["first_birth.probability"] == approx(0.8)
    period = {"death": {"hazard": {"file": "who.csv", "year": 2019}}}
    assert cautions(scenario(period, birth_year=1950)) == ["period_rates"]
    typed = scenario({"death": {"hazard": 0.01}}, birth_year=1950)
    assert cautions(typed.with_changes({"cohort.birth_year": 1990})) == ["birth_year_unused"]


def test_one_high_estimate_among_low_ones_stands():
    hazard = {"ages": [15, 16, 17, 18], "rates": [0.1, 40, 0.2, 0.1]}
    assert cautions(scenario({"first_birth": {**BIRTH, "hazard": hazard}})) == []
