"""The values found, against algebra and known answers."""

import math

import numpy as np
import pytest

import cohortsim as cs
from cohortsim.calibration import solving
from cohortsim.calibration.calibrating import _remembered
from cohortsim.exact.mixture import NoExactValue
from tests.calibration.scenarios import FIRST_BIRTH, found, scenario_with
from tests.models import SCENARIOS


def longer(*values):
    return pytest.param(*values, marks=pytest.mark.verify)


@pytest.mark.parametrize(
    ("measure", "scale"), [("probability", 1.028677), longer("net_probability", 0.9235238)]
)
def test_uruguay_to_a_life_expectancy_and_a_share_of_mothers(measure, scale):
    calibrate = {
        "targets": {"life_expectancy": 80, f"first_birth.{measure}": "80%"},
        "adjust": ["events.death.scale", "events.first_birth.scale"],
    }
    scenario = cs.load_scenario(SCENARIOS / "uy1990.yaml", changes={"calibrate": calibrate})
    assert list(cs.calibrate(scenario).values.values()) == pytest.approx(
        [1.414419, scale], abs=1e-6
    )


DEATH = {"hazard": 0.02}
SMOKERS = {
    "events": {"death": DEATH | {"ratios": {"smokes": 2}}},
    "covariates": {"smokes": {"bernoulli": 0.5}},
}
AREAS = {
    "events": {"death": DEATH | {"ratios": {"area": {"rural": 2}}}},
    "covariates": {"area": {"shares": {"city": 0.3, "town": 0.2, "rural": 0.5}}},
}
ILLNESS = {
    "events": {
        "onset": {"from": "well", "to": "ill", "hazard": 0},
        "death": DEATH | {"in_state": {"ill": {"scale": 2}}},
    },
    "cohort": {"size": 10, "state": {"well": 0.5, "ill": 0.5}},
}
BIRTHS = {"events": {"first_birth": FIRST_BIRTH}, "observe": {"until": 20}}
TABLE = {"events": {"death": {"hazard": {"ages": [0, 50], "rates": [0, 0.1]}}}}
STEP = {"events": {"death": {"hazard": {"ages": [0, 50], "rates": [0, 1]}}}}
WAIT = {
    "events": {
        "conception": {"from": "fecund", "to": "pregnant", "hazard": 0.5},
        "birth": {"from": "pregnant", "to": "mother", "after": 0.75},
    },
    "observe": {"until": 4},
}
REPEATS = {
    "events": {"birth": {"repeats": True, "hazard": 0.1, "by_count": {"birth": [1, 1]}}},
    "observe": {"until": 10},
}
ANNUITY = {"values": {"annuity": {"per_year": 1}}}


@pytest.mark.parametrize(
    ("keys", "key", "measure", "target", "answer"),
    [
        longer({}, "events.death.scale", "life_expectancy", 80, 0.625),
        ({}, "events.death.hazard", "life_expectancy", 0.5, 2),
        longer(
            {}, "events.death.hazard.exponential.rate", "death.median_age", 10, math.log(2) / 10
        ),
        longer({}, "events.death.hazard", "death.quantile_0.25", 10, -math.log(0.75) / 10),
        longer({}, "events.death.hazard", "death.survival_at_12.3", 0.5, math.log(2) / 12.3),
        (TABLE, "events.death.hazard.rates.1", "life_expectancy", 70, 0.05),
        longer(TABLE, "events.death.hazard.ages.1", "life_expectancy", 70, 60),
        longer(STEP, "events.death.shift", "life_expectancy", 43.5, -7.5),
        longer(SMOKERS, "events.death.ratios.smokes", "life_expectancy[smokes=1]", 10, 5),
        longer(SMOKERS, "covariates.smokes.bernoulli", "life_expectancy", 45, 0.2),
        longer(AREAS, "covariates.area.shares.rural", "life_expectancy", 45, 0.2),
        (AREAS, "events.death.ratios.area.town", "life_expectancy[area=town]", 40, 1.25),
        (ILLNESS, "cohort.state.ill", "life_expectancy", 30, 0.8),
        longer(ILLNESS, "events.death.in_state.well.scale", "life_expectancy", 25, 2),
        (BIRTHS, "events.first_birth.never", "mother.share", 0.5, 1 - 0.5 / (1 - math.exp(-1))),
        longer(ANNUITY, "values.annuity.discount", "annuity.value", 20, math.exp(0.03) - 1),
        longer(WAIT, "events.birth.after", "birth.probability", 0.7, 4 + 2 * math.log(0.3)),
        longer(REPEATS, "events.birth.by_count.birth.1", "birth.mean_count", 1, 1),
        (REPEATS, "events.birth.by_count.birth.1", "birth.mean_count", 1 - math.exp(-1), 0),
    ],
)
def test_any_number_can_be_adjusted(keys, key, measure, target, answer):
    assert found({measure: target}, key, **keys) == pytest.approx([answer], rel=1e-4, abs=1e-6)


@pytest.mark.verify
def test_a_laws_parameters_are_found_from_far_away():
    """From here the search first runs off towards an endless shape."""
    events = {"death": {"hazard": {"weibull": {"shape": 5, "scale": 20}}}}
    targets = {"life_expectancy": 35 * math.pi**0.5, "death.median_age": 70 * math.log(2) ** 0.5}
    keys = [f"events.death.hazard.weibull.{name}" for name in ("shape", "scale")]
    assert found(targets, keys, events) == pytest.approx([2, 70], rel=1e-5)


def test_other_shares_keep_their_proportions():
    scenario = scenario_with({"life_expectancy": 45}, "covariates.area.shares.rural", **AREAS)
    shares = cs.calibrate(scenario).scenario.to_dict()["covariates"]["area"]["shares"]
    assert shares == pytest.approx({"city": 0.48, "town": 0.32, "rural": 0.2})


def test_more_targets_than_keys_are_weighted_by_their_errors():
    """Both measures are 1 / rate, so the fit is their weighted mean."""
    targets = {
        "life_expectancy": {"value": 60, "se": 1},
        "death.mean_age": {"value": 70, "se": 1.5},
    }
    with pytest.warns(cs.CohortsimWarning, match="misses death.mean_age"):
        calibration = cs.calibrate(scenario_with(targets, "events.death.hazard"))
    assert calibration.values["events.death.hazard"] == pytest.approx(13 / 820, rel=1e-6)
    assert calibration.residuals["residual"].tolist() == pytest.approx(
        [-40 / 13, 90 / 13], abs=1e-4
    )

    targets = {"life_expectancy": {"value": 60, "weight": 3}, "death.mean_age": 70}
    weights = np.array([3 / 60**2, 1 / 70**2])
    mean = np.average([60, 70], weights=weights)
    with pytest.warns(cs.CohortsimWarning, match="misses death.mean_age"):
        assert found(targets, "events.death.hazard") == pytest.approx([1 / mean], rel=1e-6)


def test_a_fit_stops_at_the_end_of_a_range_and_says_so():
    targets = {"mother.share": 0.64, "first_birth.probability": 0.64}
    with pytest.warns(cs.CohortsimWarning, match="end of its valid range"):
        assert found(targets, "events.first_birth.never", **BIRTHS) == [0]


def test_a_fit_that_is_stopped_by_another_rule_is_refused():
    """The rates want an interval to start after the next one does."""
    events = {"death": {"hazard": {"ages": [0, 5, 10], "rates": [0, 0.1, 0.1]}}}
    targets = {"restricted_life_expectancy": 19, "death.probability": 0.3}
    with pytest.raises(cs.CohortsimError, match=r"did not settle.*What stops the search"):
        found(targets, "events.death.hazard.ages.1", events, observe={"until": 20})


def test_a_start_at_which_the_measure_is_undefined_is_left():
    slow = BIRTHS | {"events": {"first_birth": FIRST_BIRTH | {"scale": 0.5}}}
    [scale] = found({"first_birth.median_age": 10}, "events.first_birth.scale", **slow)
    assert scale == pytest.approx(2 * math.log(2), rel=1e-5)


TWO = {"events": {"cancer": {"hazard": 0.01}, "stroke": {"hazard": 0.01}}}
SPACED = {
    "events": {"birth": {"repeats": True, "duration": {"years": [0, 1], "rates": [0, 5]}}},
    "observe": {"until": 10},
}
MOTHERS = {"events": {"death": DEATH, "first_birth": FIRST_BIRTH}, "observe": {"until": 20}}


@pytest.mark.parametrize(
    ("targets", "adjust", "keys", "message"),
    [
        longer(
            {"life_expectancy": 120},
            "events.cancer.scale",
            TWO,
            r"out of reach.*life_expectancy is 100 \(not 120\), with events.cancer.scale = 0\.",
        ),
        ({"mother.share": 0.9}, "events.first_birth.never", BIRTHS, r"share is 0.6321206 \(not"),
        longer(
            {"mother.share": 1.2}, "events.first_birth.scale", BIRTHS, r"share is (1|0.99999\d*) "
        ),
        (
            {"life_expectancy": 60},
            ["events.cancer.scale", "events.stroke.scale"],
            TWO,
            "cannot tell events.cancer.scale and events.stroke.scale apart.*only 1 target",
        ),
        longer(
            {"life_expectancy": 60, "death.median_age": 40},
            ["events.death.scale", "events.death.hazard"],
            {},
            "cannot tell events.death.scale and events.death.hazard apart",
        ),
        (
            {"death.probability": 0.4, "death.mean_age": 9},
            ["events.death.scale", "events.first_birth.scale"],
            MOTHERS,
            "no target moves with events.first_birth.scale",
        ),
        longer(
            {"birth.mean_count": 12},
            "events.birth.scale",
            SPACED,
            r"out of reach.* is (9|8\.99\d*) ",
        ),
        ({"life_expectanc": 60}, "events.death.scale", {}, "Did you mean 'life_expectancy'"),
        ({"life_expectancy[a=b]": 60}, "events.death.scale", {}, "no such measure"),
        ({"death.survival": 0.5}, "events.death.scale", {}, "Give it `ages` and `values`"),
        ({"life_expectancy": 60}, "events.deth.scale", {}, "Did you mean 'death'"),
        ({"life_expectancy": 60}, "events.death.scal", {}, "Did you mean 'scale'"),
        ({"life_expectancy": 60}, "events.death.to", {}, "not a number that can be adjusted"),
        ({"life_expectancy": 60}, "cohort.size", {}, "not a number that can be adjusted"),
        ({"life_expectancy": 60}, "events.death.after", {}, "no value to start from"),
        ({"life_expectancy": 60}, "events.death.hazard", TABLE, "is not one number"),
        ({"life_expectancy": 60}, ["events.death.scale"] * 2, {}, "listed twice"),
        ({"life_expectancy": 40}, ["cohort.state.ill", "cohort.state.well"], ILLNESS, "Leave one"),
        ({"life_expectancy": {"value": 1, "se": 0}}, "events.death.scale", {}, "above 0"),
    ],
)
def test_what_cannot_be_calibrated_is_refused(targets, adjust, keys, message):
    with pytest.raises(cs.CohortsimError, match=message):
        found(targets, adjust, **keys)


@pytest.fixture
def without_exact_values(monkeypatch):
    def refuse(*_, **__):
        raise NoExactValue("exact.copula")

    monkeypatch.setattr(solving, "exact_targets", refuse)
    _remembered.cache_clear()
    yield
    _remembered.cache_clear()


def test_simulation_gives_the_monte_carlo_error(without_exact_values):
    """The mean of n exponential lives has a relative error of 1 / sqrt(n), and so has the scale."""
    scenario = scenario_with({"life_expectancy": 80}, "events.death.scale")
    with pytest.warns(cs.CohortsimWarning, match="10,000 simulated lives"):
        calibration = cs.calibrate(scenario.with_changes({"calibrate.size": 10_000}))
    assert calibration.errors["events.death.scale"] == pytest.approx(0.00625, rel=0.3)
    assert calibration.values["events.death.scale"] == pytest.approx(0.625, abs=4 * 0.00625)
    assert calibration.values["events.death.scale"] != pytest.approx(0.625, abs=1e-6)


@pytest.mark.verify
@pytest.mark.filterwarnings("ignore::cohortsim.CohortsimWarning")
def test_monte_carlo_errors_match_the_spread_over_seeds(without_exact_values):
    ages = [5, 10, 20, 30]
    targets = {
        "first_birth.survival": {"ages": ages, "values": np.exp(-0.08 * np.array(ages))},
        "life_expectancy": 40,
    }
    events = {"first_birth": FIRST_BIRTH, "death": DEATH}
    scenario = scenario_with(targets, ["events.first_birth.hazard", "events.death.hazard"], events)
    scores = []
    for seed in range(20):
        each = cs.calibrate(scenario.with_changes({"calibrate.size": 5000, "calibrate.seed": seed}))
        misses = np.array(list(each.values.values())) - [0.08, 0.025]
        scores.append(misses / list(each.errors.values()))
    assert np.abs(np.mean(scores, axis=0)).max() < 3.3 / 20**0.5
    assert np.std(scores, axis=0, ddof=1) == pytest.approx([1, 1], abs=3.3 / 38**0.5)
