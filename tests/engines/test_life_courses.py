"""Domains, clocks, fixed waits, counts and dates, as both engines live them."""

import numpy as np
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import integrate

import cohortsim as cs
from cohortsim.engines.streams import Block
from tests.life_courses import life_course
from tests.models import random_life_courses, scenario

both_engines = pytest.mark.parametrize("engine", ["simpy", "compiled"])


def budgets(event, size):
    return -np.log(Block(1, 0, size).uniforms("event", event))


def check_engines_agree(model):
    plain, compiled = (cs.simulate(model, engine=e).episodes for e in ("simpy", "compiled"))
    assert_frame_equal(plain, compiled, rtol=0, atol=1e-9)


@pytest.mark.filterwarnings("ignore::cohortsim.CohortsimWarning")
@settings(max_examples=25)
@given(random_life_courses(size=15))
def test_engines_agree_on_random_life_courses(model):
    check_engines_agree(model)


@pytest.mark.verify
@pytest.mark.filterwarnings("ignore::cohortsim.CohortsimWarning")
@settings(max_examples=200)
@given(random_life_courses(size=40))
def test_engines_agree_on_many_random_life_courses(model):
    check_engines_agree(model)


@both_engines
@pytest.mark.filterwarnings("ignore:.*runs on through")
def test_births_move_no_divorce_unless_every_event_restarts_its_clock(engine):
    def divorces(changes):
        model = life_course("births within marriages").with_changes(changes)
        episodes = cs.simulate(model, size=500, engine=engine).episodes
        return episodes.query("event == 'divorce'")["exit"].tolist()

    assert divorces({}) == divorces({"events.birth": None})
    assert divorces({}) != divorces({"events.divorce.duration.since": "any_event"})


@both_engines
def test_a_budget_is_spent_on_a_law_in_age_times_a_law_in_duration(engine):
    death = {
        "from": "ill",
        "hazard": {"gompertz": {"a": 0.1, "b": 0.05}},
        "duration": {"weibull": {"shape": 0.6, "scale": 2}},
        "in_state": {"retired": {"scale": 3}},
    }
    events = {
        "onset": {"from": "well", "to": "ill", "hazard": 0.2},
        "retirement": {"from": "working", "to": "retired", "after": 12},
        "death": death,
    }
    domains = {"health": ["well", "ill"], "work": ["working", "retired"]}
    model = scenario(events, 20, domains=domains, observe={"until": 400})
    women = cs.simulate(model, engine=engine).people()

    def spent(onset, until):
        """In u = (duration / 2)^0.6 the integrand is smooth."""
        top = (max(until - onset, 0) / 2) ** 0.6
        return integrate.quad(lambda u: 0.1 * np.exp(0.05 * (onset + 2 * u ** (1 / 0.6))), 0, top)[
            0
        ]

    pairs = zip(women["onset"], women["death"], strict=True)
    total = [3 * spent(onset, end) - 2 * spent(onset, min(end, 12)) for onset, end in pairs]
    assert_allclose(total, budgets("death", 20), rtol=1e-8)


@both_engines
def test_before_a_clock_starts_the_factor_is_one_or_there_is_no_hazard(engine):
    since_the_move = {"since": "move", "years": [0], "rates": [0.5]}
    events = {
        "move": {"from": "a", "to": "b", "after": 2},
        "stroke": {"repeats": True, "hazard": 0.2, "duration": since_the_move},
        "death": {"duration": since_the_move},
    }
    women = cs.simulate(scenario(events, 100), engine=engine).people()
    assert_allclose(women["death"], 2 + budgets("death", 100) / 0.5)
    stroke = women["stroke"]
    spent = 0.1 * (stroke + np.minimum(stroke, 2))
    assert_allclose(spent.dropna(), budgets("stroke", 100)[stroke.notna()])


@both_engines
def test_tied_waits_happen_in_the_order_listed_even_at_the_age_limit(engine):
    events = {
        "second": {"from": "b", "to": "c", "after": 0.2},
        "first": {"from": "a", "to": "b", "after": 0.1},
        "leaving": {"from": "in", "to": "out", "after": 0.3},
        "ruled_out": {"from": "in", "after": 0.3},
    }
    domains = {"steps": ["a", "b", "c"], "place": ["in", "out"]}
    model = scenario(events, 1, domains=domains, observe={"until": 0.3})
    episodes = cs.simulate(model, engine=engine).episodes
    assert episodes["event"].dropna().tolist() == ["first", "second", "leaving"]
    assert episodes["exit"].tolist() == [0.1, 0.3, 0.3, 0.3]
    assert episodes[["state", "steps", "place"]].iloc[-1].tolist() == ["c, out", "c", "out"]


@both_engines
def test_women_stop_at_the_number_that_they_want(engine):
    birth = {"repeats": True, "hazard": 5, "by_count": {"birth": {"reaches": "wanted", "then": 0}}}
    covariates = {"wanted": {"shares": {0: 0.2, 1: 0.3, 4: 0.5}}}
    model = scenario({"birth": birth}, 200, covariates=covariates, observe={"until": 30})
    by_woman = cs.simulate(model, engine=engine).episodes.groupby("id")
    assert_array_equal(by_woman["event"].count(), by_woman["wanted"].first())


@both_engines
@pytest.mark.parametrize("axis", ["years", "cohorts"])
def test_each_woman_follows_her_own_diagonal(engine, axis):
    ages, years = np.array([0, 0.25, 5, 11]), np.array([1950, 1952, 1957.5, 1961])
    rates = np.array([[3, 1, 0, 2], [2, 0, 1, 1], [1, 1, 3, 4], [0, 2, 1, 5]]) / 20
    surface = {"ages": ages, axis: years, "rates": rates}
    death = {"hazard": {"surface": surface}, "period": {"years": [1955, 1958], "rates": [2, 0.5]}}
    model = scenario({"death": death}, 200, cohort={"birth_year": [1948, 1959]})
    women = cs.simulate(model, engine=engine).people()

    def spent(born, until):
        edges = np.unique(
            np.clip([*ages, *(np.append(years, [1955, 1958]) - born), until], 0, until)
        )
        middles = (edges[1:] + edges[:-1]) / 2
        dates = born + middles
        rows = np.maximum(years.searchsorted(born + middles * (axis == "years")) - 1, 0)
        factors = np.select([dates < 1955, dates < 1958], [1, 2], 0.5)
        return np.diff(edges) @ (factors * rates[rows, ages.searchsorted(middles) - 1])

    assert_allclose([*map(spent, women["birth_year"], women["death"])], budgets("death", 200))


@both_engines
def test_a_starting_population_is_drawn_by_weight_and_stops_on_a_date(engine):
    columns = {"edad": [40, 60.5], "estado": ["a", "b"], "anio": [1980, 1959.5], "peso": [1, 3]}
    roles = {"start_age": "edad", "state": "estado", "birth_year": "anio", "weight": "peso"}
    events = {"move": {"from": "a", "to": "b", "hazard": 1e-9}}
    cohort = {"women": {"columns": columns, **roles}}
    model = scenario(events, 2000, cohort, observe={"until_year": 2030})
    episodes = cs.simulate(model, engine=engine).episodes
    shares = (
        episodes[["state", "entry", "exit"]].astype({"state": str}).value_counts(normalize=True)
    )
    assert shares.to_dict() == pytest.approx(
        {("a", 40, 50): 0.25, ("b", 60.5, 70.5): 0.75}, abs=0.04
    )
    assert "peso" not in episodes
