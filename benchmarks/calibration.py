"""A calibration against one set of exact values."""

from collections.abc import Iterator
from itertools import count

import cohortsim as cs
from benchmarks.measuring import SCENARIOS, Ratio, best_time, slow_down


def measure() -> Iterator[Ratio]:
    scenario = cs.load_scenario(SCENARIOS / "uy1990.yaml")
    adjust = ["events.death.scale", "events.first_birth.scale"]
    rounds = count()

    def calibrate() -> None:
        # A target that differs each time keeps the last answer from being reused.
        targets = {"life_expectancy": 80 + next(rounds) / 1000, "first_birth.probability": 0.8}
        cs.calibrate(scenario.with_changes({"calibrate": {"targets": targets, "adjust": adjust}}))

    yield slow_down(
        "Calibrating two keys of uy1990 to two targets, against its exact values once",
        best_time(calibrate),
        best_time(lambda: cs.expected(scenario)),
    )
