"""The checks by number of earlier events and by time since the last."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from numpy.testing import assert_allclose
from scipy import stats

import cohortsim as cs
from cohortsim.scenario.loading import resolved
from cohortsim.validation.evidence import Evidence
from cohortsim.validation.plan import Given, plan_for
from cohortsim.validation.tables import lives_from
from tests.models import exact_values_within, random_scenarios, scenario
from tests.validation.verdicts import failures, p_values, statuses

BIRTHS = {"birth": {"repeats": True, "hazard": 0.1}}
CYCLE = {
    "onset": {"from": "healthy", "to": "ill", "hazard": 0.2},
    "recovery": {"from": "ill", "to": "healthy", "hazard": 0.5},
    "death": {"hazard": 0.02},
}
PARITY = {
    "first": {"from": "parity0", "to": "parity1", "hazard": 0.15},
    "second": {"from": "parity1", "to": "parity2", "hazard": 0.2},
}


def model(events, size=5000, **keys):
    start = {"state": "healthy"} if "onset" in events else None
    return scenario(events, size, start, **{"observe": {"until": 25}} | keys)


def episodes_of(truth, changes=None):
    return cs.simulate(truth.with_changes(changes or {}), engine="compiled").episodes


def frail(*events):
    return {"frailty.z": {"variance": 1, "events": list(events)}}


@pytest.mark.parametrize("rounding", [None, "months", "years"])
def test_births_that_cluster_in_some_women_are_rejected(rounding):
    stated = model(BIRTHS)
    episodes = episodes_of(stated, frail("birth") | {"observe.round": rounding})
    childless = (episodes.groupby("id").size() == 1).mean()
    assert childless == pytest.approx(1 / 3.5, abs=0.02)  # The scenario implies exp(-2.5).
    found = failures(cs.validate(episodes, stated, rounding="down" if rounding else None))
    assert ("birth", "level") not in found
    first_births = found["birth", "earlier_events"]
    assert first_births.detail.startswith("Before the first")
    assert first_births.observed == round(5000 * (1 - childless))


def test_the_counts_by_hand_on_both_paths():
    rows = [(1, 0, 3, "birth"), (1, 3, 3.4, "birth"), (1, 3.4, 6.4, None), (2, 5, 7, None)]
    table = pd.DataFrame(rows, columns=["id", "entry", "exit", "event"]).assign(state="alive")
    stated = resolved(model(BIRTHS)).model
    lives = lives_from(table, stated)
    for handed_in in (None, Given({})):
        counts = Evidence.of(plan_for(stated, 2, given=handed_in), lives).events[0]
        assert_allclose(counts["earlier_events"][:, 0, :4], [[1, 1, 0, 0], [0.5, 0.04, 0.3, 0]])
        observed, expected = counts["time_since_event"][:, 0]
        assert observed.tolist() == [0, 0, 0, 0, 1, 0, 0, 0, 0, 0, 0]
        years = [0.01, 0.03, 0.12, 0.34, 0.4, 0.5, 1, 1, 0, 0, 0]
        assert_allclose(expected, 0.1 * np.array(years), atol=1e-12)


@pytest.mark.parametrize(
    ("events", "event", "duration"),
    [
        (BIRTHS, "birth", {"years": [0, 0.75], "rates": [0, 1.08]}),
        (CYCLE, "recovery", {"years": [0, 1], "rates": [1.3, 0.8]}),
        (CYCLE, "death", {"years": [0, 0.25], "rates": [2, 0.95]}),
        (PARITY, "second", {"years": [0, 1], "rates": [0.3, 1.15]}),
        (
            {"onset": CYCLE["onset"], "death": {"hazard": 0.02, "in_state": {"ill": {"scale": 3}}}},
            "death",
            {"years": [0, 0.5], "rates": [1.8, 0.95]},
        ),
    ],
)
def test_a_duration_that_the_scenario_lacks_is_rejected(events, event, duration):
    stated = model(events)
    timed = stated.with_changes({f"events.{event}.duration": duration})
    episodes = episodes_of(timed)
    assert (event, "time_since_event") in failures(cs.validate(episodes, stated))
    assert cs.validate(episodes, timed).passed


def test_frailty_in_a_cycle_is_rejected():
    found = failures(cs.validate(episodes_of(model(CYCLE), frail("onset")), model(CYCLE)))
    assert ("onset", "earlier_events") in found
    assert {event for event, _ in found} == {"onset"}


def test_a_rare_event_is_not_lost_among_frequent_ones():
    stated = model(BIRTHS | {"visit": {"repeats": True, "hazard": 3}}, 1000)
    found = failures(cs.validate(episodes_of(stated, frail("birth")), stated))
    assert {("birth", "earlier_occurrences"), ("birth", "time_since_occurrence")} <= set(found)


def test_late_entrants_are_judged_by_the_events_that_were_seen():
    stated = model(BIRTHS, observe={"until": 25, "entry": [0, 15], "loss": 0.03})
    assert statuses(cs.validate(episodes_of(stated), stated))["birth", "earlier_events"] == "passed"
    clustered = episodes_of(stated, frail("birth"))
    assert ("birth", "earlier_events") in failures(cs.validate(clustered, stated))


def test_a_hidden_frailty_leaves_these_checks_unmade():
    stated = model(PARITY).with_changes(frail("first", "second"))
    histories = cs.simulate(stated, engine="compiled")
    assert statuses(cs.validate(histories, stated))["second", "time_since_event"] == "passed"
    blind = cs.validate(histories.episodes, stated)
    assert blind.passed
    assert statuses(blind)["second", "time_since_event"] == "not checked"


def test_tallied_rates_and_own_hazards_give_the_same_checks():
    births = {"repeats": True, "hazard": {"ages": [3, 10.5, 20], "rates": [0.3, 0.1, 0]}}
    stated = model(CYCLE | {"birth": births}, 2000, observe={"until": 25, "entry": [0, 10]})
    in_run = cs.run(stated, engine="compiled").validation.checks
    apart = cs.validate(episodes_of(stated), stated).checks
    assert (in_run["check"] == "time_since_occurrence").sum() == 3
    for column in ("p_value", "observed", "expected"):
        assert_allclose(in_run[column], apart[column], rtol=1e-6)


@pytest.mark.verify
@pytest.mark.parametrize(("size", "runs"), [(10, 20_000), (200, 5000)])
@pytest.mark.parametrize("events", [BIRTHS, CYCLE, PARITY], ids=["births", "cycle", "parity"])
def test_the_false_alarm_rate_holds(events, size, runs):
    p = p_values(model(events), size, runs)
    for alpha in (0.05, 0.001):
        assert (p < alpha).sum() <= stats.binom.isf(1e-4, runs, alpha)


@pytest.mark.verify
def test_the_false_alarm_rate_holds_on_the_random_models():
    found = []

    @settings(max_examples=40, derandomize=True, suppress_health_check=list(HealthCheck))
    @given(random_scenarios())
    def collect(random):
        with exact_values_within(0.5):
            found.append(p_values(random, 300, 100))

    collect()
    p = np.concatenate(found)
    p = p[~np.isnan(p)]
    assert len(p) > 2000
    for alpha in (0.05, 0.001):
        assert (p < alpha).sum() <= stats.binom.isf(1e-4, len(p), alpha)


@pytest.mark.verify
@pytest.mark.parametrize("unit", ["years", "months"])
def test_the_false_alarm_rate_holds_for_a_cycle_in_rounded_ages(unit):
    gap = {"events.onset.duration": {"years": [0, 0.75], "rates": [0.2, 1]}}
    stated = model(CYCLE, 500).with_changes(gap | {"observe.round": unit})
    runs = 100
    rejected = sum(
        not cs.validate(episodes_of(stated, {"replicate": run}), stated, alpha=0.05).passed
        for run in range(runs)
    )
    assert rejected <= stats.binom.isf(1e-4, runs, 0.05)
