"""The parts of a difference, against life tables worked by hand and against algebra."""

import math
from unittest import mock

import numpy as np
import pandas as pd
import pytest

import cohortsim as cs
from cohortsim.comparisons import stepwise
from cohortsim.comparisons.factors import _KEYS
from cohortsim.language import catalog
from tests.comparisons.splitting import Split
from tests.life_courses import life_course
from tests.models import birth_and_death, scenario, two_causes

AGES = np.array([0, 1, 5, 20, 50, 70])
HIGH = np.array([0.08, 0.006, 0.002, 0.005, 0.03, 0.15])
LOW = np.array([0.01, 0.0005, 0.003, 0.002, 0.012, 0.11])


def table(rates, ages=AGES):
    return {"ages": list(map(float, ages)), "rates": list(map(float, rates))}


def life_table(rates):
    """lx, Lx and Tx, with the hazard constant in each band."""
    lx = np.append(1, np.exp(-np.cumsum(rates[:-1] * np.diff(AGES))))
    years = (lx - np.append(lx[1:], 0)) / rates
    return lx, years, years[::-1].cumsum()[::-1]


def arriaga(before, after):
    (l1, years1, _), (l2, years2, total2) = life_table(before), life_table(after)
    direct = l1 * (years2 / l2 - years1 / l1)
    return direct + np.append(total2[1:] * (l1[:-1] / l2[:-1] - l1[1:] / l2[1:]), 0)


def test_life_expectancy_by_age_is_the_mean_of_arriagas_two_directions():
    a, b = (scenario({"death": {"hazard": table(rates)}}) for rates in (HIGH, LOW))
    split = Split(a, b, "life_expectancy")
    by_hand = (arriaga(HIGH, LOW) - arriaga(LOW, HIGH)) / 2
    assert split.by_band("life_expectancy", "death", AGES) == pytest.approx(by_hand, abs=1e-9)
    assert set(split.table["width"]) == {1, math.inf}


def test_causes_of_death_are_replaced_one_by_one_within_each_age():
    first = np.array([[0.05, 0.01], [0.002, 0.03], [0.2, 0.1], [0.3, 0]])
    second = np.array([[0.01, 0.02], [0.001, 0.01], [0.1, 0.15], [0.2, 0.4]])

    def years(rates):
        total = rates.sum(axis=1)
        alive = np.exp(-np.append(0, total.cumsum()))
        return (-np.diff(alive) / total).sum()

    def one_way(start, end):
        rates, changes = start.copy(), np.zeros(start.shape)
        for cell in np.ndindex(start.shape):
            before = years(rates)
            rates[cell] = end[cell]
            changes[cell] = years(rates) - before
        return changes

    a, b = (
        two_causes(table(own[:, 0], range(4)), table(own[:, 1], range(4)), observe={"until": 4})
        for own in (first, second)
    )
    found = Split(a, b, "restricted_life_expectancy").table.pivot(index="age", columns="event")
    by_hand = (one_way(first, second) - one_way(second, first)) / 2
    assert found["contribution"].to_numpy() == pytest.approx(by_hand, abs=1e-12)


def test_a_law_gives_the_parts_that_quadrature_does():
    laws = cs.hazards.Gompertz(a=1e-4, b=0.09), cs.hazards.Weibull(shape=6, scale=85)
    split = Split(*(scenario({"death": {"hazard": law}}) for law in laws), "life_expectancy")
    ages = np.linspace(0, 160, 64001)

    def replaced_below(age, young, old):
        spent = young.H(np.minimum(ages, age)) + old.H(np.maximum(ages, age)) - old.H(age)
        return np.trapezoid(np.exp(-spent), ages)

    edges = [0, 40, 70, 90, 160]
    there = np.diff([replaced_below(age, *laws[::-1]) for age in edges])
    back = np.diff([replaced_below(age, *laws) for age in edges])
    found = split.by_band("life_expectancy", "death", edges[:-1])
    assert found == pytest.approx((there - back) / 2, abs=1e-3)


def test_only_the_ages_and_events_that_differ_have_rows():
    a = birth_and_death(table([0.1, 0.2, 0], [15, 25, 45]))
    b = birth_and_death(table([0.1, 0.15, 0.2, 0], [15, 25, 28, 45]))
    split = Split(a, b)
    assert set(split.table["event"]) == {"first_birth"}
    assert set(split.table["age"]) == {25, 26, 27}
    assert split.by_source("life_expectancy") == {"first_birth": pytest.approx(0, abs=1e-9)}


def test_equal_scenarios_have_no_rows_and_no_complaint():
    same = (
        birth_and_death(0.1),
        birth_and_death(0.2).with_changes({"events.first_birth.scale": 0.5}),
    )
    split = Split(*same, "life_expectancy", "first_birth.probability")
    assert split.table.empty
    assert split.notes == []


def by_education(low, ratio, **keys):
    death = {"hazard": 0.02, "ratios": {"education": {"low": ratio}}}
    shares = {"education": {"shares": {"low": low, "high": 1 - low}}}
    return scenario({"death": death}, covariates=shares, **keys)


def test_shares_and_ratios_give_kitagawas_two_terms():
    split = Split(by_education(0.6, 2), by_education(0.2, 1.25))
    assert split.by_source("life_expectancy") == pytest.approx(
        {
            "covariates.education": (0.2 - 0.6) * ((25 + 40) / 2 - 50),
            "events.death.ratios": (40 - 25) * (0.6 + 0.2) / 2,
        }
    )
    assert split.by_source("life_expectancy[education=low]") == pytest.approx(
        {"covariates.education": 0, "events.death.ratios": 15}
    )
    assert split.table[["age", "width"]].isna().all(axis=None)


def test_a_new_level_is_a_change_of_shares():
    a = by_education(0.5, 2)
    changes = {
        "covariates.education.shares": {"high": 0.5, "none": 0.25, "low": 0.25},
        "events.death.ratios.education.none": 4,
    }
    parts = Split(a, a.with_changes(changes)).by_source("life_expectancy")
    assert parts == pytest.approx({"covariates.education": 0.25 * (12.5 - 25)})


ILLNESS = {
    "onset": {"from": "healthy", "to": "ill", "hazard": 0.05},
    "visit": {"repeats": True, "hazard": 0.1},
    "death": {"hazard": 0.02, "in_state": {"ill": {"scale": 3}}},
}
FRAILTY = {"z": {"distribution": "gamma", "variance": 0.5, "events": "death"}}
WAIT = {"from": "healthy", "to": "ill", "after": 5}
LAW_OF_DURATION = {
    "from": "healthy",
    "to": "ill",
    "duration": {"weibull": {"shape": 2, "scale": 9}},
}


@pytest.mark.parametrize(
    ("changes", "key"),
    [
        ({"frailty": FRAILTY}, "frailty.z"),
        ({"events.onset.never": 0.3}, "events.onset.never"),
        ({"cohort.state": {"ill": 0.2, "healthy": 0.8}}, "cohort.state"),
        ({"cohort.start_age": 4}, "cohort.start_age"),
        ({"observe.until": 10}, "observe.until"),
        ({"observe.entry": [5, 8]}, "observe.entry"),
        ({"cohort.start_age": 30, "observe.until": 45}, "observe"),
        ({"events.onset.duration": {"years": [0, 3], "rates": [2, 1]}}, "events.onset.duration"),
        ({"events.onset": LAW_OF_DURATION}, "events.onset.duration"),
        ({"events.onset": WAIT}, "events.onset.after"),
        ({"events.visit.by_count": {"visit": [1, 0.5]}}, "events.visit.by_count"),
        ({"values.cost.discount": 0.05}, "values.cost"),
        ({"totals.all": ["visit"]}, "totals.all"),
        ({"cohort.women": {"columns": {"age": [1, 6]}, "start_age": "age"}}, "cohort.women"),
    ],
)
def test_each_other_way_of_differing_has_its_own_row(changes, key):
    keys = {"values": {"cost": {"per_year": {"ill": 2}}}, "totals": {"all": ["visit", "onset"]}}
    a = scenario(ILLNESS, observe={"until": 20}, **keys)
    measures = "cost.value", "all.mean_count"
    # A change of rates too, so that the hybrids must really come to B.
    b = a.with_changes(changes | {"events.death.scale": 1 + 1e-6})
    with mock.patch.object(stepwise, "MOST_SECONDS", 0.05):
        split = Split(a, b, *measures)
    assert max(map(abs, split.differences.values())) > 0.01
    for measure in measures:
        parts = split.by_source(measure)
        assert parts.pop(key) == pytest.approx(split.differences[measure], abs=1e-3)
        assert parts.keys() <= {"death", "numerical.error"}


def test_every_kind_of_factor_has_a_label():
    assert all(f"factor.{kind}" in catalog() for kind in _KEYS)


def test_under_a_copula_only_the_latent_hazard_that_changed_contributes():
    copula = {"family": "clayton", "tau": 0.4, "events": ["a", "b"]}
    a, b = (two_causes(rate, 0.2, copula=copula, observe={"until": 6}) for rate in (0.3, 0.1))
    split = Split(a, b, "b.probability")
    assert split.by_source("b.probability") == pytest.approx(
        {"a": split.differences["b.probability"]}
    )
    independent = two_causes(0.1, 0.2, observe={"until": 6})
    assert Split(a, independent, "b.probability").by_source("b.probability").keys() == {
        "a",
        "copula",
    }


def test_cohorts_on_one_surface_differ_by_the_rates_along_their_diagonals():
    surface = {"ages": [0, 10], "years": [1900, 1990], "rates": [[0.03, 0.05], [0.01, 0.02]]}
    events = {"death": {"hazard": {"surface": surface}}}
    on_surface = [scenario(events, cohort={"birth_year": year}) for year in (1970, 1985)]
    diagonals = table([0.03, 0.05, 0.02], [0, 10, 20]), table([0.03, 0.01, 0.02], [0, 5, 10])
    as_tables = [scenario({"death": {"hazard": diagonal}}) for diagonal in diagonals]
    found, expected = (Split(*pair, "life_expectancy").table for pair in (on_surface, as_tables))
    assert set(found["age"]) == set(range(5, 20))
    pd.testing.assert_frame_equal(found, expected, atol=1e-6)


def test_a_shock_by_date_falls_on_the_ages_at_which_the_cohorts_meet_it():
    events = {"death": {"hazard": 0.02, "period": {"years": [2020, 2022], "rates": [3, 1]}}}
    a, b = (scenario(events, cohort={"birth_year": [year, year + 2]}) for year in (1960, 2000))
    parts = Split(a, b, "life_expectancy").table.set_index("age")["contribution"]
    assert list(parts.index) == [18, 19, 20, 21, 58, 59, 60, 61]
    assert (parts[:21].iloc[:4] < 0).all()
    assert (parts.iloc[4:] > 0).all()


def test_the_order_of_events_states_and_domains_does_not_matter():
    a = life_course("some start ill")
    changed = a.with_changes({"events.death.scale": 0.5})
    keys = changed.to_dict()
    keys["events"] = dict(reversed(keys["events"].items()))
    keys["cohort"]["state"] = dict(reversed(keys["cohort"]["state"].items()))
    shuffled = cs.build_scenario(keys)
    assert shuffled.states != a.states
    found, expected = (Split(a, b, "ill.years").table for b in (shuffled, changed))
    pd.testing.assert_frame_equal(found, expected, atol=1e-9)


def test_a_median_that_some_hybrids_lack_is_split_in_passes():
    early, late = table([0.1, 0], [15, 25]), table([0.1, 0], [30, 40])
    split = Split(birth_and_death(early), birth_and_death(late), "first_birth.median_age")
    assert split.notes == ["split.in_passes"]
    assert split.by_source("first_birth.median_age") == pytest.approx({"first_birth": 15})
    assert (split.swapped()["contribution"] == -split.table["contribution"]).all()


def test_a_costly_model_gets_wider_bands_that_sum_the_single_ages():
    a, b = (scenario({"death": {"hazard": table(rates)}}) for rates in (HIGH, LOW))
    with mock.patch.object(stepwise, "MOST_SECONDS", 0.03):
        wide = Split(a, b, "life_expectancy")
    assert wide.notes == ["split.wide_bands"]
    single = Split(a, b, "life_expectancy").by_band("life_expectancy", "death", wide.table["age"])
    assert wide.table["contribution"].to_numpy() == pytest.approx(single, abs=1e-9)


@pytest.mark.parametrize(
    ("changes", "reason", "names"),
    [
        ({"events.visit": None}, "unsplit.events", "visit"),
        ({"events.onset.to": "sick", "events.death.in_state": None}, "unsplit.states", "ill, sick"),
        ({"events.visit.from": "ill"}, "unsplit.moves", "visit"),
    ],
)
def test_models_that_do_not_match_are_not_split(changes, reason, names):
    a = scenario(ILLNESS)
    split = Split(a, a.with_changes(changes), "life_expectancy")
    assert split.table.empty
    assert [(note.key, note.values) for note in split.found.notes] == [(reason, {"names": names})]
