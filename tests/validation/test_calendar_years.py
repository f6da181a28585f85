"""The checks by calendar year and by birth cohort."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import cohortsim as cs
from cohortsim.engines.cohorts import Simulation
from cohortsim.engines.streams import Block
from cohortsim.scenario.loading import resolved
from cohortsim.validation import evidence
from cohortsim.validation.evidence import Evidence
from cohortsim.validation.plan import plan_for
from cohortsim.validation.tables import lives_from
from tests.models import scenario
from tests.validation.verdicts import failures, statuses

BIRTHS = {"birth_year": [1940, 1960]}
RATES = [[0.03, 0.02, 0.09], [0.02, 0.01, 0.07], [0.01, 0.004, 0.05]]


def with_shock(year, size=20_000, cohort=BIRTHS):
    death = {"hazard": 0.03}
    if year:
        death["period"] = {"years": [year, year + 2], "rates": [1.6, 1]}
    return scenario({"death": death}, size, cohort=cohort)


@cache
def shocked():
    return cs.simulate(with_shock(1970), engine="compiled").episodes


def on_surface(size, key="years", cohort=BIRTHS):
    surface = {"surface": {"ages": [0, 10, 50], key: [1940, 1950, 1957], "rates": RATES}}
    events = {
        "onset": {"from": "well", "to": "ill", "hazard": {"ages": [5, 30], "rates": [0.03, 0.01]}},
        "death": {"hazard": surface, "in_state": {"ill": {"scale": 2}}},
    }
    events["death"]["period"] = {"years": [1980, 1981], "rates": [0, 1]}
    return scenario(events, size, cohort=cohort)


def test_expected_events_by_year_by_hand():
    episodes = pd.DataFrame({"id": [1], "entry": 0.0, "exit": 25.0, "event": "death"})
    model = resolved(with_shock(1970)).model
    lives = lives_from(episodes.assign(birth_year=1945.75), model)
    observed, expected = Evidence.of(plan_for(model, 1), lives).events[0]["by_year"][:, 0]
    assert observed.argmax() == 1970 - 1940
    assert_allclose(expected[:32], 0.03 * np.array([*[0] * 5, 0.25, *[1] * 24, 1.6 * 0.75, 0]))


def test_a_missing_or_misplaced_shock_is_rejected_with_its_years():
    assert cs.validate(shocked(), with_shock(1970)).passed
    missing = failures(cs.validate(shocked(), with_shock(None)))
    assert "In the years 1970 to 1971," in missing["death", "calendar_years"].detail
    misplaced = cs.validate(shocked(), with_shock(1971))
    detail = failures(misplaced)["death", "calendar_years"].detail
    assert "In 1970," in detail
    assert "In 1972," in detail
    assert "En 1970," in misplaced.to_text(lang="es")


def test_one_cohort_is_told_the_dates_too():
    cohort = {"birth_year": 1950}
    histories = cs.simulate(with_shock(None, cohort=cohort), engine="compiled")
    wrong = failures(cs.validate(histories, with_shock(1970, cohort=cohort)))
    assert (
        "ages 20 and 22, that is, from the date 1970 to 1972"
        in wrong["death", "age_pattern"].detail
    )


def test_a_wrong_diagonal_is_rejected_by_cohort():
    episodes = cs.simulate(on_surface(5000), engine="compiled").episodes
    assert cs.validate(episodes, on_surface(5000)).passed
    mirrored = episodes.assign(birth_year=3900 - episodes["birth_year"])
    wrong = failures(cs.validate(mirrored, on_surface(5000)))
    assert "Among those born in 19" in wrong["death", "birth_cohorts"].detail


def test_wrong_dates_of_birth_are_rejected():
    wider = with_shock(1970, cohort={"birth_year": [1940, 1962]})
    assert set(failures(cs.validate(shocked(), wider))) == {("birth_year", "shares")}


@pytest.mark.parametrize("observe", [{}, {"observe.until_year": 1985}])
def test_dates_are_drawn_within_whole_years_of_birth(observe):
    stated = on_surface(3000).with_changes(observe)
    episodes = cs.simulate(stated, engine="compiled").episodes
    episodes["birth_year"] = np.floor(episodes["birth_year"])
    verdict = cs.validate(episodes, stated)
    assert verdict.passed
    assert statuses(verdict)["death", "calendar_years"] == "passed"
    assert "each date of birth is drawn within its year" in verdict.to_text()


def test_a_missing_shock_is_rejected_from_whole_years_of_birth():
    episodes = shocked().assign(birth_year=np.floor(shocked()["birth_year"]))
    assert cs.validate(episodes, with_shock(1970)).passed
    assert ("death", "calendar_years") in failures(cs.validate(episodes, with_shock(None)))


@pytest.mark.parametrize("key", ["years", "cohorts"])
def test_the_tally_of_a_large_cohort_agrees_with_the_walk(key, monkeypatch):
    model = resolved(on_surface(900, key)).model
    plan, simulation = plan_for(model, 900), Simulation(model, 900, 1)
    assert set(plan.triangles) == {0, 1}
    blocks = [simulation.live(Block(1, first, 450, range(1))) for first in (0, 450)]
    walked = Evidence.of(plan, blocks[0]) + Evidence.of(plan, blocks[1])
    monkeypatch.setattr(evidence, "MOST_WOMEN_WALKED", 100)
    tallied = Evidence.of(plan, blocks[0]) + Evidence.of(plan, blocks[1])
    for event in plan.triangles:
        for table in ("by_age", "by_year", "by_cohort", "impossible"):
            assert_allclose(tallied.events[event][table], walked.events[event][table], atol=1e-7)
    assert tallied.verdict(0.001).passed
