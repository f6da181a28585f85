import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

import cohortsim as cs
from cohortsim.engines.cohorts import Simulation, joined
from cohortsim.engines.streams import Block
from cohortsim.scenario.loading import resolved
from tests.models import SHIPPED, birth_and_death, by_default, random_scenarios, scenario, shipped

ENGINES = ["simpy", "compiled"]


def assert_same_histories(one, other):
    assert_frame_equal(one, other, rtol=0, atol=1e-9)


@pytest.mark.parametrize(
    "name",
    by_default(
        SHIPPED,
        "uy1990",
        "uy2011_parity",
        "riskpaths",
        "uranga",
        "education_survey",
        "healthy_life",
    ),
)
def test_engines_agree_on_the_shipped_scenarios(name):
    assert_same_histories(
        *(cs.simulate(shipped(name), size=5000, engine=e).episodes for e in ENGINES)
    )


@settings(max_examples=40)
@given(random_scenarios(), st.integers(1, 3), st.integers(7, 200))
def test_engines_agree_on_random_models_at_any_threads_and_block_size(model, threads, block_size):
    plain = cs.simulate(model, engine="simpy").episodes
    job = Simulation(
        resolved(model).model, model.size, model.seed, threads=threads, block_size=block_size
    )
    for engine in ENGINES:
        lives = joined(replace(job, engine=engine).map(lambda block: block), model.size)
        assert_same_histories(lives.table(resolved(model).model), plain)


@settings(max_examples=25)
@given(random_scenarios(observed=False))
def test_a_history_is_one_unbroken_chain_of_allowed_moves(model):
    episodes = cs.simulate(model, engine="compiled").episodes
    first, last = ~episodes["id"].duplicated(), ~episodes["id"].duplicated(keep="last")
    assert (episodes["entry"] < episodes["exit"]).all()
    assert (episodes["entry"][first] == resolved(model).model.start_age).all()
    assert_array_equal(episodes["entry"][~first], episodes["exit"][~last])
    moves = zip(episodes["state"].cat.codes[~last], episodes["event"].cat.codes[~last], strict=True)
    assert [resolved(model).model.moves[move] for move in moves] == [
        *episodes["state"].cat.codes[~first]
    ]


@pytest.mark.parametrize("engine", ENGINES)
def test_doubling_fertility_moves_no_death(engine):
    usual = shipped("uy1990")
    before, after = (
        cs.simulate(model, size=5000, engine=engine).people()
        for model in (usual, usual.with_changes({"events.first_birth.scale": 2}))
    )
    assert_array_equal(before["death"], after["death"])
    assert after["first_birth"].count() > before["first_birth"].count()
    assert not (after["first_birth"] > before["first_birth"]).any()


def test_a_small_cohort_is_the_start_of_a_large_one():
    small, large = (cs.simulate(shipped("uy1990"), size=n).episodes for n in (1000, 200_000))
    assert_same_histories(small, large[large["id"] < 1000])


def test_the_order_of_events_in_the_file_changes_nothing():
    events = shipped("uy1990").to_dict()["events"]
    forward, backward = (
        cs.simulate(scenario(dict(items))).people()
        for items in (events.items(), reversed(events.items()))
    )
    assert_frame_equal(forward, backward, check_like=True)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_budget_is_carried_across_changes_of_state(engine):
    """Deaths at 0.02 a year until the second move, and at 0.06 after it."""
    model = scenario(
        {
            "first": {"from": "a", "to": "b", "hazard": 0.2},
            "second": {"from": "b", "to": "c", "hazard": 0.2},
            "death": {"hazard": 0.02, "in_state": {"c": {"scale": 3}}},
        }
    )
    women = cs.simulate(model, engine=engine).people()
    budget = -np.log(Block(1, 0, 1000).uniforms("event", "death"))
    moved = women["second"].fillna(women["death"])
    assert_allclose(0.02 * moved + 0.06 * (women["death"] - moved), budget, rtol=1e-11)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_duration_clock_restarts_at_each_repeat(engine):
    gap = {"years": [0, 1.5], "rates": [0, 1]}
    model = scenario(
        {"birth": {"repeats": True, "hazard": 2, "duration": gap}}, observe={"until": 200}
    )
    episodes = cs.simulate(model, size=50, engine=engine).episodes.dropna()
    waits = episodes["exit"] - episodes["entry"]
    assert waits.min() > 1.5
    assert waits.mean() == pytest.approx(2, abs=4 * 0.5 / len(waits) ** 0.5)


def test_a_python_function_runs_on_simpy_and_equals_its_law():
    law = birth_and_death(death={"gompertz": {"a": 1e-4, "b": 0.09}})
    function = birth_and_death(death=lambda age: 1e-4 * math.exp(0.09 * age))
    assert cs.simulate(function).engine == "simpy"
    assert_same_histories(cs.simulate(function).episodes, cs.simulate(law).episodes)
    with pytest.raises(cs.CohortsimError, match="compiled engine cannot"):
        cs.simulate(function, engine="compiled")


def test_auto_takes_simpy_up_to_100000_women():
    model = scenario({"death": {"hazard": 1}})
    assert [cs.simulate(model, size=n).engine for n in (100_000, 100_001)] == ENGINES


@pytest.mark.parametrize("engine", ENGINES)
def test_histories_that_cannot_be_finished_are_refused(engine):
    busy = scenario({"tick": {"repeats": True, "hazard": 1e6}}, size=5, observe={"until": 50})
    with pytest.raises(cs.CohortsimError, match="more than 2,000 events"):
        cs.simulate(busy, engine=engine)
    immortal = scenario(
        {"death": {"hazard": 1, "ratios": {"x": 1e-200}}}, covariates={"x": {"uniform": [3, 4]}}
    )
    with pytest.raises(cs.CohortsimError, match="never ends"):
        cs.simulate(immortal, engine=engine)


def test_without_a_seed_one_is_drawn_and_recorded():
    model = birth_and_death().with_changes({"seed": None})
    first, second = cs.simulate(model), cs.simulate(model)
    assert first.seed != second.seed
    assert_frame_equal(cs.simulate(model, seed=first.seed).episodes, first.episodes)


def test_people_has_a_row_per_woman_and_a_column_per_event():
    histories = cs.simulate(shipped("uy2011_parity"), size=300)
    people, births = histories.people(), histories.episodes.dropna(subset="event")
    assert people["id"].tolist() == list(range(300))
    ages = people.filter(like="birth").stack().dropna()
    assert sorted(ages) == sorted(births["exit"])
    assert (people["exit"] == 50).all()


def test_people_loses_no_column_to_a_clash_of_names():
    events = {"x": {"repeats": True, "hazard": 1}, "x_2": {"hazard": 0.1}, "exit": {"hazard": 0.1}}
    columns = set(cs.simulate(scenario(events, 50)).people())
    assert columns >= {"x", "x_2_age", "x_2", "exit_age", "exit"}


def test_a_file_of_women_is_used_in_turn():
    women = pd.DataFrame({"id": [7, 8, 9], "area": ["north", "south", "north"], "x": [0.5, 1, 2]})
    people = cs.simulate(birth_and_death(size=5, cohort={"women": women})).people()
    assert people["source_id"].tolist() == [7, 8, 9, 7, 8]
    assert people["area"].tolist() == ["north", "south", "north", "north", "south"]


def test_engines_agree_on_a_law_whose_cumulative_hazard_is_noisy_near_zero():
    hazard = {"coale_mcneil": {"mean": 10, "sd": 11.589, "ever": 0.879}}
    keys = {"cohort": {"size": 300}, "seed": 1, "observe": {"until": 50}}
    model = cs.build_scenario(keys | {"events": {"union": {"hazard": hazard}}})
    assert_same_histories(*(cs.simulate(model, engine=engine).episodes for engine in ENGINES))
