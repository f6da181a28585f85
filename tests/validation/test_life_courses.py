"""Clocks, counts, domains, waits and starts. A correct history errs once in 1,000 seeds."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from numpy.testing import assert_allclose
from scipy import stats

import cohortsim as cs
from cohortsim.engines.cohorts import Simulation
from cohortsim.engines.streams import Block
from cohortsim.scenario.loading import resolved
from cohortsim.studies.outside import validate_file
from cohortsim.validation.evidence import Evidence
from cohortsim.validation.plan import plan_for
from tests.life_courses import COURSES, life_course
from tests.models import random_life_courses, scenario
from tests.validation.verdicts import failures, p_values, statuses

pytestmark = pytest.mark.filterwarnings("ignore::cohortsim.CohortsimWarning")

WORK = "unions, births and work"


def simulated(name, changes=None, size=2000):
    changed = life_course(name).with_changes({"cohort.size": size, **(changes or {})})
    return cs.simulate(changed, engine="compiled")


@cache
def episodes_of(name, size=1000):
    return simulated(name, size=size).episodes


def found(name, changes, size=2000):
    """The failures of histories that were made with some changes, against the course itself."""
    return failures(cs.validate(simulated(name, changes, size).episodes, life_course(name)))


def rounded(episodes, per_year, rule=np.floor):
    return episodes.assign(
        **{c: rule(episodes[c] * per_year) / per_year for c in ("entry", "exit")}
    )


@pytest.mark.parametrize("name", COURSES)
def test_correct_histories_pass_with_every_event_checked(name):
    verdict = cs.validate(episodes_of(name), life_course(name))
    assert verdict.passed
    assert "all" not in set(verdict.checks["check"])
    model = resolved(life_course(name)).model
    lives = Simulation(model, 1000, 1).live(Block(1, 0, 1000, range(1)))
    in_run = Evidence.of(plan_for(model, 1000), lives).verdict(0.001)
    assert in_run.p_value == pytest.approx(verdict.p_value, rel=1e-6)


def expected_one_by_one(model, lives, risk):
    """Follow each woman as the plain engine does, and add up her cumulative hazard."""
    born = model.population.birth_of(lives.covariates, lives.size)
    multipliers = risk.multiplier(lives.covariates, lives.size)
    stretches = {}
    last = None
    for woman, state, entry, exit_, event in zip(*lives.episodes, strict=True):
        if woman != last:
            last, past, start, first_state = woman, [], entry, state
        for hazard in risk.hazards.get(state, ()):
            entered = start
            if hazard.clock:
                if first_state in hazard.clock.stopped_in:
                    entered = np.inf
                restarts = [age for age, own in past if own in hazard.clock.restarted_by]
                entered = max(restarts, default=entered)
            weight = multipliers[woman]
            for effect in risk.by_count:
                row = effect.row(lives.covariates, lives.size)[woman]
                weight *= effect.factor(row, sum(own in effect.events for _, own in past))
            stretches.setdefault(hazard, []).append((weight, entered, born[woman], entry, exit_))
        past.append((exit_, event))
    columns = {hazard: np.array(rows).T for hazard, rows in stretches.items()}
    return sum(weight @ hazard.cumulative(*ages) for hazard, (weight, *ages) in columns.items())


def check_expected_events(drawn):
    model = resolved(drawn).model
    lives = Simulation(model, 40, 1).live(Block(1, 0, 40, range(1)))
    evidence = Evidence.of(plan_for(model, 40), lives)
    assert evidence.p_values()[0] != 0
    for risk in model.risks:
        if risk.wait:
            continue
        total = expected_one_by_one(model, lives, risk)
        counts = evidence.events[risk.event]
        for table in {"by_age", "by_stratum", "by_year", "by_cohort"} & set(counts):
            assert_allclose(counts[table][1].sum(), total, rtol=2e-5, atol=1e-7)


@settings(max_examples=8, suppress_health_check=list(HealthCheck), deadline=None)
@given(random_life_courses(observed=False))
def test_expected_events_are_each_womans_own_cumulative_hazard(drawn):
    check_expected_events(drawn)


@pytest.mark.parametrize(("years", "fault"), [(0.7, "Too early"), (0.751, "Overdue")])
def test_a_wrong_gestation_is_rejected(years, fault):
    wrong = found("natural fertility", {"events.birth.after": years}, size=20)
    assert set(wrong) == {("birth", "fixed_wait")}
    assert fault in wrong["birth", "fixed_wait"].detail
    assert f"lasted {years} years" in wrong["birth", "fixed_wait"].detail


def test_a_wait_that_never_ends_is_overdue_even_if_its_start_was_not_seen():
    episodes = pd.DataFrame({"id": [1], "state": "pregnant", "entry": 30.123, "event": None})
    course = life_course("natural fertility")
    assert cs.validate(episodes.assign(exit=30.8), course).passed is None
    assert ("birth", "fixed_wait") in failures(cs.validate(episodes.assign(exit=30.9), course))


def test_tied_waits_follow_the_order_of_the_events():
    waits = {name: {"from": "b", "to": name + "ed", "after": 2} for name in ("pass", "fail")}
    events = {"enter": {"from": "a", "to": "b", "hazard": 0.3}, **waits}
    events["aside"] = {"repeats": True, "after": 2.5}
    stated = scenario(events, 200, observe={"until": 10})
    assert cs.validate(cs.simulate(stated), stated).passed
    reordered = {name: events[name] for name in ("enter", "fail", "pass", "aside")}
    other = cs.simulate(scenario(reordered, 200, observe={"until": 10}))
    assert set(failures(cs.validate(other.episodes, stated))) == {("pass", "fixed_wait")}


@pytest.mark.parametrize("per_year", [1, 12, 100, 1000, 365.25])
def test_waits_allow_for_rounded_ages(per_year):
    course = life_course("natural fertility")
    verdict = cs.validate(
        rounded(episodes_of("natural fertility", 200), per_year, np.round), course
    )
    assert verdict.passed
    assert (("conception", "all") in statuses(verdict)) == (per_year < 100)
    longer = simulated("natural fertility", {"events.birth.after": 0.75 + 4 / per_year}, 50)
    assert not cs.validate(rounded(longer.episodes, per_year, np.round), course).passed


@pytest.mark.parametrize(
    ("name", "event"),
    [("births within marriages", "divorce"), ("a marriage within a birth interval", "birth")],
)
def test_a_clock_that_restarts_wrongly_is_rejected(name, event):
    restarts = {f"events.{event}.duration.since": "any_event"}
    assert event in {own for own, _ in found(name, restarts, size=10_000)}
    reverse = cs.validate(episodes_of(name, 10_000), life_course(name).with_changes(restarts))
    assert event in {own for own, _ in failures(reverse)}


def test_a_wrong_law_in_duration_is_rejected():
    wrong = found("relapse", {"events.cancer_death.duration.weibull.shape": 1.3})
    assert "At durations" in wrong["cancer_death", "duration"].detail


def test_wrong_factors_by_count_and_by_domain_are_named():
    wrong = found(WORK, {"events.birth.by_count.birth": [1, 1, 0.6, 0]})
    assert "After 2 'birth' events" in wrong["birth", "counts"].detail
    wrong = found(WORK, {"events.birth.in_state.job_b.scale": 1})
    assert "In the state 'job_b'" in wrong["birth", "other_domains"].detail


def test_late_entrants_are_checked_only_where_their_past_is_known():
    events = {
        "birth": {"repeats": True, "hazard": 0.1, "by_count": {"birth": [1, 3]}},
        "move": {"repeats": True, "duration": {"years": [0], "rates": [0.2]}},
    }
    rows = [(1, 5, 7, "birth"), (1, 7, 8, "move"), (1, 8, 11, None), (2, 0, 4, None)]
    episodes = pd.DataFrame(rows, columns=["id", "entry", "exit", "event"])
    course = scenario(events, observe={"until": 20})
    episodes["state"] = resolved(course).model.states[0]
    level = cs.validate(episodes, course, rounded="no").checks.query("check == 'level'")
    assert_allclose(level["expected"], [0.3 * 4 + 0.1 * 4, 0.2 * 3 + 0.2 * 4])
    assert level["observed"].tolist() == [0, 0]


def test_a_count_of_an_event_that_is_not_recorded_is_not_taken_for_zero():
    events = {
        "birth": {"repeats": True, "hazard": 0.2},
        "death": {"hazard": 0.02, "by_count": {"birth": [1, 3]}},
    }
    course = scenario(events, 3000, observe={"until": 20})
    ends = cs.simulate(course).episodes.drop_duplicates("id", keep="last").assign(entry=0.0)
    assert cs.validate(ends, course, events=["death"]).passed


def test_wrong_starting_shares_are_rejected_without_their_column():
    wrong = simulated("some start ill", {"cohort.state": {"healthy": 0.7, "ill": 0.3}}).episodes
    verdict = cs.validate(wrong.drop(columns="start_state"), life_course("some start ill"))
    assert set(failures(verdict)) == {("start_state", "shares")}


def test_a_wrong_starting_state_is_named_in_its_domain():
    wrong = found(WORK, {"cohort.state": "job_a"}, size=50)
    assert set(wrong) == {("work", "starting_state")}
    assert "50 first seen in 'job_a'" in wrong["work", "starting_state"].detail


def test_the_rows_of_a_weighted_file_must_come_in_their_shares():
    def course(weights):
        women = {"columns": {"age": [40, 50, 60], "w": weights}, "start_age": "age", "weight": "w"}
        return scenario({"death": {"hazard": 0.05}}, 2000, cohort={"women": women})

    episodes = cs.simulate(course([1, 2, 3])).episodes.drop(columns="age")
    assert cs.validate(episodes, course([1, 2, 3])).passed
    assert set(failures(cs.validate(episodes, course([1, 1, 1])))) == {("age", "shares")}
    with pytest.raises(cs.CohortsimError, match="at which none of the scenario's women starts"):
        cs.validate(episodes.assign(entry=episodes["entry"] - 1), course([1, 2, 3]))


@pytest.mark.parametrize("name", ["own starting ages", "a pandemic", WORK])
def test_ages_in_whole_years_pass(name):
    assert cs.validate(rounded(episodes_of(name), 1), life_course(name), rounding="down").passed


@pytest.mark.parametrize(("name", "per_year"), [("hospital stays", 12), ("steep durations", 100)])
def test_stays_shorter_than_the_unit_of_age_are_not_checked(name, per_year):
    verdict = cs.validate(rounded(episodes_of(name, 100), per_year), life_course(name))
    assert verdict.passed is None
    assert "rounded too coarsely" in verdict.to_text()


@pytest.mark.parametrize("dropped", [["state"], ["union", "work"], ["state", "work"]])
def test_states_come_from_any_columns_or_from_the_events(dropped, tmp_path):
    whole = episodes_of(WORK, 300)
    p_value = cs.validate(whole, life_course(WORK)).p_value
    for table in (whole.drop(columns=dropped), whole[["id", "entry", "exit", "event"]]):
        assert cs.validate(table, life_course(WORK)).p_value == p_value
        table.to_csv(tmp_path / "histories.csv", index=False)
        verdict, _ = validate_file(tmp_path / "histories.csv", life_course(WORK), {}, alpha=0.001)
        assert verdict.p_value == pytest.approx(p_value)


@pytest.mark.parametrize(
    ("name", "dropped"),
    [("a pandemic", []), ("some start ill", ["state"]), ("own starting ages", ["age"])],
)
def test_a_file_gives_dates_of_birth_and_starts(name, dropped, tmp_path):
    episodes_of(name).drop(columns=dropped).to_csv(tmp_path / "histories.csv", index=False)
    verdict, _ = validate_file(tmp_path / "histories.csv", life_course(name), {}, alpha=0.001)
    in_memory = cs.validate(episodes_of(name), life_course(name))
    assert statuses(verdict) == statuses(in_memory)
    assert verdict.p_value == pytest.approx(in_memory.p_value)


def test_states_that_cannot_be_worked_out_are_refused():
    bare = episodes_of("some start ill")[["id", "entry", "exit", "event"]]
    with pytest.raises(cs.CohortsimError, match="do not all start in one state"):
        cs.validate(bare, life_course("some start ill"))
    episodes = episodes_of(WORK, 300)
    with pytest.raises(cs.CohortsimError, match="her events do not tell her state"):
        cs.validate(episodes.drop(columns=["state", "work"]).iloc[1:], life_course(WORK))
    with pytest.raises(cs.CohortsimError, match="one state in 'work' and another in 'state'"):
        cs.validate(episodes.assign(work="home"), life_course(WORK))


@pytest.mark.verify
def test_a_hidden_frailty_is_averaged_over_with_domains():
    frail = {"frailty.z": {"variance": 0.8, "events": "marriage"}}
    course = life_course(WORK).with_changes(frail)
    verdict = cs.validate(simulated(WORK, frail).episodes, course)
    assert verdict.passed
    assert statuses(verdict)["marriage", "level"] == "passed"
    assert ("marriage", "level") in failures(cs.validate(episodes_of(WORK), course))


@pytest.mark.verify
@settings(max_examples=40, suppress_health_check=list(HealthCheck), deadline=None)
@given(random_life_courses(observed=False))
def test_expected_events_on_many_random_life_courses(drawn):
    check_expected_events(drawn)


@pytest.mark.verify
@pytest.mark.parametrize("name", COURSES)
def test_the_false_alarm_rate_holds_on_the_known_life_courses(name):
    p = p_values(life_course(name), 40, 500)
    assert p.min() > 0
    assert 4 <= (p < 0.05).sum() <= stats.binom.isf(1e-4, 500, 0.05)


@pytest.mark.verify
def test_the_false_alarm_rate_holds_on_random_life_courses():
    p = []

    @settings(max_examples=60, suppress_health_check=list(HealthCheck), deadline=None)
    @given(random_life_courses())
    def gather(drawn):
        model = resolved(drawn).model
        block = Block(len(p), 0, 150, range(40))
        lives = Simulation(model, 150, block.seed).live(block)
        p.append(Evidence.of(plan_for(model, 150), lives).p_values())
        assert not (p[-1] == 0).any()

    gather()
    runs = np.concatenate(p)
    print(f"{len(runs)} runs: {(runs < 0.05).mean():.2%} and {(runs < 0.001).mean():.2%} rejected")
    for alpha in (0.05, 0.001):
        assert (runs < alpha).sum() <= stats.binom.isf(1e-4, len(runs), alpha)
