"""The fast path of a run, against the risk sets and estimators that a file goes through."""

import pytest
from hypothesis import given, settings
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal

import cohortsim as cs
from cohortsim.analysis.cohort import Cohort
from cohortsim.analysis.curves import Wait
from cohortsim.analysis.risk_sets import RiskSet
from cohortsim.analysis.tallies import collecting
from cohortsim.analysis.tallies.steps import Steps
from cohortsim.engines.cohorts import Simulation
from cohortsim.engines.streams import Block
from cohortsim.scenario.loading import resolved
from tests.life_courses import life_course
from tests.models import birth_and_death, random_life_courses, random_scenarios


@settings(max_examples=12)
@given(random_scenarios() | random_life_courses())
def test_each_womans_exit_is_that_of_her_risk_set(scenario):
    model = resolved(scenario).model
    lives = Simulation(model, 60, 1).live(Block(1, 0, 60, range(3)))
    cohort = Cohort.of_lives(model, lives).padded()
    for women in [cohort, *map(cohort.only, range(len(model.groups)))]:
        for endpoint in cohort.design.endpoints:
            assert_array_equal(
                Steps.of_wait(women, endpoint).keys, Steps.of(RiskSet.of(women, endpoint)).keys
            )


@pytest.mark.parametrize("kept", [0, 10**6])
@pytest.mark.parametrize(
    "make",
    [
        birth_and_death,
        lambda: birth_and_death(observe={"loss": 0.03, "until": 33.5}),
        lambda: birth_and_death(observe={"entry": 7.25, "until": 45}),
        lambda: life_course("own starting ages"),
    ],
)
def test_tables_are_those_of_the_estimators(make, kept, monkeypatch):
    monkeypatch.setattr(collecting, "MOST_WOMEN_KEPT", kept)
    fast = cs.run(make(), size=1000, engine="compiled").tables
    monkeypatch.setattr(Wait, "readings", lambda wait, ages: None)
    plain = cs.run(make(), size=1000, engine="compiled").tables
    for name in ("survival", "incidence", "life_table", "states"):
        assert_frame_equal(fast[name], plain[name], rtol=1e-7, atol=1e-9)
