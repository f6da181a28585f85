"""Simulated differences and their paired intervals."""

import numpy as np
import pytest

import cohortsim as cs
from cohortsim.comparisons.pairing import SimulatedSide, paired_differences
from cohortsim.engines.cohorts import Simulation
from cohortsim.scenario.loading import resolved
from tests.models import birth_and_death, scenario, two_causes


def differences(a, b, size, seed=1):
    simulations = (Simulation(resolved(own).model, size, seed) for own in (a, b))
    found = paired_differences(*(SimulatedSide.of(each, None) for each in simulations), size, seed)
    return {row.name: difference for row, difference in found.items()}


@pytest.mark.parametrize("size", [400, 30_000, 200_000])
def test_the_error_of_a_mean_is_that_of_the_womens_own_differences(size):
    a, b = two_causes(0.3, 0.2), two_causes(0.25, 0.3)
    ages = [cs.simulate(own, size=size, engine="compiled").episodes["exit"] for own in (a, b)]
    own = ages[1] - ages[0]
    found = differences(a, b, size)["life_expectancy"]
    assert found.difference == pytest.approx(own.mean())
    # The error is itself estimated, on 30 degrees of freedom or more: by 13% at most.
    assert found.se == pytest.approx(own.sem(), rel=0.35)
    assert found.se < np.hypot(ages[0].sem(), ages[1].sem()) / 3


def test_a_figure_that_no_woman_changes_has_no_interval():
    found = differences(birth_and_death(0.1), birth_and_death(0.2), 500)
    assert found["life_expectancy"].remark == "same"
    assert found["life_expectancy"].difference == 0
    assert np.isnan(found["life_expectancy"].lower)
    assert found["first_birth.median_age"].upper < 0


def test_a_rare_event_gets_the_unpaired_interval():
    found = differences(two_causes(0.3, 0.0002), two_causes(0.3, 0.0003), 50_000)["b.mean_age"]
    assert found.remark == "unpaired"
    assert found.lower < found.difference < found.upper


def test_a_handful_of_women_get_a_difference():
    found = differences(two_causes(0.3, 0.2), two_causes(0.1, 0.2), 1)["life_expectancy"]
    assert found.remark in ("same", "too_few")
    assert found.difference >= 0


@pytest.mark.verify
@pytest.mark.parametrize(
    ("size", "birth", "death", "observe", "most"),
    [
        (300, 0.13, 0.015, {}, 0.985),
        # About two women change their fate. Limits for so small a count are wide, as Poisson's are.
        (2000, 0.101, 0.0199, {}, 1),
        (4000, 0.13, 0.015, {"loss": 0.01}, 0.985),
    ],
)
def test_intervals_cover_the_exact_difference(size, birth, death, observe, most):
    def cohort(birth, death):
        first_birth = {"from": "childless", "to": "mother", "hazard": birth}
        events = {"first_birth": first_birth, "death": {"hazard": death}}
        return scenario(events, observe={"until": 60} | observe)

    a, b = cohort(0.1, 0.02), cohort(birth, death)
    exact_a, exact_b = cs.expected(a), cs.expected(b)
    covered = {name: [] for name in exact_a}
    for seed in range(100):
        for name, found in differences(a, b, size, seed).items():
            if np.isfinite(found.lower):
                covered[name].append(found.lower <= exact_b[name] - exact_a[name] <= found.upper)
    shares = {name: np.mean(own) for name, own in covered.items() if len(own) > 50}
    assert len(shares) >= 10
    assert min(shares.values()) >= 0.88  # Three standard errors below 95%.
    assert 0.93 <= np.mean(list(shares.values())) <= most
