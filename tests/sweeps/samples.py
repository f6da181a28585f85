"""Scenarios, files and comparisons that the tests of sweeps share."""

import json
import sqlite3

import pandas as pd

from tests.models import SCENARIOS

UY1990 = SCENARIOS / "uy1990.yaml"


def two_causes(size=200, **keys):
    """Constant hazards, so the event has the probability 0.2 / 0.3 among the unexposed."""
    return {
        "cohort": {"size": size},
        "seed": 1,
        "covariates": {"z": {"bernoulli": 0.5}},
        "by": [],
        "events": {"birth": {"hazard": 0.2, "ratios": {"z": 1}}, "death": {"hazard": 0.1}},
    } | keys


def sweep_file(folder, **keys):
    path = folder / "study.yaml"
    lines = (f"{key}: {json.dumps(value, default=str)}\n" for key, value in keys.items())
    path.write_text("".join(lines), encoding="utf-8")
    return path


def assert_same(one, other):
    pd.testing.assert_frame_equal(one.results, other.results, check_exact=True)
    assert list(one.tables) == list(other.tables)
    for name, table in one.tables.items():
        pd.testing.assert_frame_equal(table, other.tables[name], check_exact=True)


def saved_replicates(folder):
    database = sqlite3.connect(folder / "saved.sqlite")
    [count] = database.execute("SELECT TOTAL(stop - first) FROM batches").fetchone()
    database.close()
    return int(count)
