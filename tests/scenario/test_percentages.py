"""Rates, shares and scales written as `2%` or `1/80`."""

import pytest

import cohortsim as cs
from cohortsim.readers.documents import parse_value
from tests.models import scenario
from tests.scenario.test_json_schema import VALIDATOR

WRITTEN = """
cohort: {size: 300}
seed: 1
covariates:
  group: {shares: {a: 25%, b: 3/4}}
  smokes: {bernoulli: 1/5}
events:
  birth:
    repeats: true
    hazard: {ages: [0, 1/2], rates: [0.07%, 45/1000]}
    duration: {years: [0, 9/12], rates: [0%, 100 %]}
    never: 10%
    ratios: {smokes: 3/2, group: {b: 80%}}
  death: {hazard: 1/80, scale: 120%}
  leave: {hazard: {gompertz: {a: 5‰, b: -2%}}}
observe: {loss: 2%, until: 60}
"""
DECIMALS = {
    "25%": "0.25", "3/4": "0.75", "1/5": "0.2", "1/2": "0.5", "0.07%": "0.0007",
    "45/1000": "0.045", "9/12": "0.75", "[0%": "[0", "100 %": "1", "10%": "0.1", "3/2": "1.5",
    "80%": "0.8", "1/80": "0.0125", "120%": "1.2", "5‰": "0.005", "2%": "0.02",
}  # fmt: skip


def test_they_give_the_very_histories_that_decimals_give():
    in_decimals = WRITTEN
    for written, decimal in DECIMALS.items():
        in_decimals = in_decimals.replace(written, decimal)
    assert not set("%/") & set(in_decimals)
    written, plain = (cs.build_scenario(parse_value(text)) for text in (WRITTEN, in_decimals))
    again = cs.build_scenario(written.to_dict())
    assert cs.simulate(again).episodes.equals(cs.simulate(plain).episodes)
    VALIDATOR.validate(parse_value(WRITTEN))


@pytest.mark.parametrize(
    ("key", "text", "message"),
    [
        ("events.death.hazard", "1/0", "divides by zero"),
        ("events.death.hazard", "12/100.000", "12/100000 for thousands"),
        ("events.death.hazard", "2,5%", "with a point for decimals"),
        ("events.death.hazard", "-2%", "0 or more"),
        ("events.death.hazard", "1e999/2", "finite"),
        ("events.death.scale", "+20%", "adds 20% is 120%"),
        ("events.death.scale", "1/2/3", "is not a number"),
        ("events.death.never", "150%", "less than or equal to 1"),
        ("observe.entry", "15/49", "should be a number"),
        ("observe.until_year", "2020/21", "should be a number"),
    ],
)
def test_what_is_in_doubt_is_refused(key, text, message):
    with pytest.raises(cs.CohortsimError, match=message):
        scenario({"death": {"hazard": 0.02}}).with_changes({key: text})


@pytest.mark.parametrize("text", ["[2,5%, 3%]", "[2,5%]", "[1/1,000]", "{scale: 2,5%}"])
def test_a_comma_never_splits_one_into_two(text):
    with pytest.raises(cs.CohortsimError, match="one number or several"):
        parse_value(text)


def test_a_sweep_labels_its_cells_with_the_numbers():
    key = "events.death.hazard"
    keys = {"vary": {key: ["1/50", "4%", 0.05]}, "baseline": {key: "1/25"}, "power": "80%"}
    keys |= {"replicates": 2, "measures": ["life_expectancy"]}
    summary = cs.sweep({"scenario": scenario({"death": {"hazard": 1}}, 20)} | keys).summary
    assert summary[key].tolist() == [0.02, 0.04, 0.05]
    assert summary["exact"].tolist() == pytest.approx([50, 25, 20])
