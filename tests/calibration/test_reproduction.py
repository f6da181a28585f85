"""The model of reproduction gives back the parameters behind a schedule of fertility rates."""

import numpy as np
import pytest

import cohortsim as cs
from cohortsim.exact.values import solve
from cohortsim.scenario.loading import resolved
from tests.models import SCENARIOS

TRUTH = {
    "events.union.hazard.lognormal.mean": 21.5,
    "events.conception.scale": 0.6,
    "events.conception.by_count.birth.then": 0.08,
}


def fitted_to(target):
    calibrate = {"targets": {"birth.all_women_rate": target}, "adjust": list(TRUTH)}
    scenario = cs.load_scenario(SCENARIOS / "reproduction.yaml", changes={"calibrate": calibrate})
    return cs.calibrate(scenario)


def test_from_exact_rates():
    truth = cs.load_scenario(SCENARIOS / "reproduction.yaml", changes=TRUTH)
    ages = np.arange(15.0, 50, 5)
    exact = solve(resolved(truth).model, 1, ages)
    births, _ = exact.value(lambda solution: solution.by_interval(solution.flows("birth")))
    # Nobody dies, so each woman lives five years in each interval.
    calibration = fitted_to({"ages": ages, "end": 50, "values": births / 5})
    assert calibration.values == pytest.approx(TRUTH, rel=1e-5)
