"""The keys of domains, clocks, waits, counts, values and the starting population."""

import json

import pandas as pd
import pytest
import yaml
from pandas.testing import assert_frame_equal

import cohortsim as cs
from cohortsim.scenario.loading import resolved
from tests.life_courses import COURSES, life_course

BASE = """
cohort: {size: 50}
seed: 1
domains: {union: [single, married], work: [idle, busy]}
covariates: {income: {normal: {mean: 0, sd: 1}}}
events:
  marriage: {from: single, to: married, hazard: 0.1}
  hiring: {from: idle, to: busy, after: 18}
  birth: {repeats: true, hazard: 0.1}
  death: {hazard: 0.02}
"""
STEP = {"years": [0, 1], "rates": [0, 1]}


def changed(changes):
    return cs.build_scenario(yaml.safe_load(BASE)).with_changes(changes)


def women(roles, **columns):
    return {"cohort.women": {"columns": columns, **roles}}


def cautions(scenario):
    return [note.key for note in resolved(scenario).cautions]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"events.marriage.to": "maried"}, "Did you mean 'married'"),
        ({"events.marriage.to": "busy"}, "lie in one domain"),
        ({"events.marriage.from": ["single", "idle"]}, "lie in one domain"),
        ({"domains.work": ["idle", "busy", "single"]}, "already a state of 'union'"),
        ({"domains.birth": ["x"]}, "name of an event"),
        ({f"domains.d{i}": [f"{i}{s}" for s in "abcd"] for i in range(6)}, "limit is 10,000"),
        ({"events.marriage.in_state.married.scale": 2}, "not a state in which it happens"),
        (
            {"events.birth.in_state": {"married": {"hazard": 1}, "busy": {"hazard": 2}}},
            "can be in both states",
        ),
        ({"events.death.duration": STEP}, "a `from`, or the duration a `since`"),
        ({"events.birth.duration": STEP | {"since": "brith"}}, "Did you mean 'birth'"),
        ({"events.birth.duration": STEP | {"since": "death"}}, "ends the history"),
        ({"events.birth.duration": STEP | {"exponential": {"rate": 1}}}, "or one law"),
        ({"events.birth.duration": {"years": [0]}}, "rates: is required"),
        ({"events.hiring.hazard": 1}, "does not go with `after`"),
        ({"events.hiring.scale": 2}, "cannot change a fixed wait"),
        ({"events.hiring.after": 0}, "must be at least"),
        ({"frailty.z": {"variance": 1, "events": "hiring"}}, "cannot change"),
        ({"frailty.z": {"a": 1, "b": 2, "events": "birth"}}, "only `distribution: beta`"),
        ({"frailty.z": {"distribution": "beta", "a": 1, "events": "birth"}}, "both `a` and `b`"),
        ({"events.birth.by_count.death": [1, 2]}, "nobody has had it"),
        ({"events.birth.by_count.birth": {"reaches": "income", "then": 0}}, "whole number"),
        ({"events.birth.by_count.birth": {"then": 0}}, "needs a list of factors"),
        ({"events.death.by_count.birth": [1, 0]}, "for ever"),
        ({"cohort.state": {"single": 0.7, "married": 0.2}}, "add up to 0.9"),
        ({"cohort.state": ["single", "married"]}, "add up to 2"),
        ({"cohort.state": "bussy"}, "Did you mean 'busy'"),
        ({"cohort.birth_year": "1940-1960"}, r"range such as \[1940, 1960\]"),
        ({"cohort.birth_year": [1960, 1940]}, "lower end first"),
        ({"events.death.period": {"years": [2020], "rates": [2]}}, "needs `cohort.birth_year`"),
        ({"cohort.birth_year": [1990, 2010], "observe.until_year": 2000}, "after every woman's"),
        (
            {"cohort.birth_year": [1990, 2000], "observe": {"until_year": 2020, "loss": 0.1}},
            "loss: cannot be used when",
        ),
        ({"values.v": {"per_year": {"maried": 1}}}, "Did you mean 'married'"),
        ({"values.v": {"per_year": 1, "discount": 3}}, "0.03 or 3%"),
        ({"values.v": {"discount": 0.03}}, "needs `per_year` or `on_event`"),
        (women({"start_age": "edad"}, age=[1, 2]), "no column 'edad'"),
        (women({"start_age": "age"}, age=[1, -2]), "'-2' for woman 2"),
        (women({"state": "s"}, s=["single", "wed"]), "'wed', which is not a state"),
        (women({"weight": "w"}, w=[0, 0], x=[1, 2]), "all zeros"),
        (women({}, union=["single", "married"]), "add `state: union`"),
    ],
)
def test_a_slip_is_refused_with_its_remedy(changes, message):
    with pytest.raises(cs.CohortsimError, match=message):
        changed(changes)


def test_the_states_of_a_file_can_be_under_the_domains_own_names():
    table = pd.DataFrame({"union": ["single", "married"], "work": ["busy", "idle"]})
    model = changed({"cohort.women": {"columns": table, "state": ["union", "work"]}})
    first = cs.simulate(model, size=2).episodes.drop_duplicates("id")
    assert first["state"].tolist() == ["single, busy", "married, idle"]


@pytest.mark.parametrize("column", ["start_age", "Edad", "anio", "peso", "estado", "BirthYear"])
def test_a_column_that_looks_like_part_of_the_start_is_cautioned(column):
    assert cautions(changed(women({}, **{column: [1, 2]}))) == ["slip.unused_column"]


@pytest.mark.parametrize(
    ("roles", "values", "expected"),
    [
        ({}, ["north", "south", "Total"], ["slip.total_row"]),
        ({"start_age": "x"}, [20, 999, 30], ["slip.unknown_code"]),
        ({"birth_year": "x"}, [1980, 9999, 1990], ["slip.unknown_code"]),
        ({"birth_year": "x"}, [980, 999, 1010], []),
        ({}, [20, 999, 30], []),
    ],
)
def test_subtotals_and_codes_for_unknown_are_cautioned(roles, values, expected):
    assert cautions(changed(women(roles, x=values))) == expected


def test_a_column_that_is_used_draws_no_caution():
    assert cautions(changed(women({"start_age": "edad"}, edad=[1, 2]))) == []
    assert cautions(changed(women({}, peso=[1, 2]) | {"events.death.ratios.peso": 1.1})) == []


def test_a_state_that_nobody_can_reach_is_cautioned():
    assert cautions(changed({"domains.work": ["idle", "busy", "retired"]})) == ["slip.unreachable"]


def test_a_duration_whose_meaning_was_corrected_is_remarked_on_until_it_has_an_origin():
    model = life_course("births within marriages")
    assert cautions(model) == ["slip.clock_runs_on"]
    assert cautions(model.with_changes({"events.divorce.duration.since": "marriage"})) == []
    assert cautions(model.with_changes({"events.birth": None})) == []


@pytest.mark.filterwarnings("ignore::cohortsim.CohortsimWarning")
def test_a_run_of_format_1_repeats_with_the_one_clock_that_it_had(tmp_path):
    """Release 0.1.0 gave 0.38151 ever divorced, and 2.30688 births."""
    content = life_course("births within marriages").to_dict()
    record = tmp_path / "run.json"
    record.write_text(json.dumps({"format_version": 1, "scenario": content}))
    stored = cs.load_scenario(record)
    exact = cs.expected(stored)
    assert exact["divorce.probability"] == pytest.approx(0.38151, abs=2e-5)
    assert exact["birth.mean_count"] == pytest.approx(2.30688, abs=2e-5)
    assert cautions(stored) == ["slip.shared_clock"]


@pytest.mark.parametrize("name", ["some start ill", "wanted children", "own starting ages"])
def test_a_life_course_survives_being_stored(name):
    model = life_course(name)
    again = cs.build_scenario(json.loads(json.dumps(model.to_dict())))
    assert_frame_equal(*(cs.simulate(each, size=20).episodes for each in (model, again)))


def test_unions_births_and_work_take_few_lines():
    assert len(COURSES["unions, births and work"][0].strip().splitlines()) < 25
