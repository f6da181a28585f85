"""The one way from a scenario with `calibrate` to the scenario that runs."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import lru_cache

import pandas as pd

from cohortsim.scenario.calibration_keys import Found, fingerprint_of
from cohortsim.scenario.loading import (
    ResolvedScenario,
    Scenario,
    as_given,
    blamed_on_source,
    with_calibration,
)

RESIDUAL_COLUMNS = ("measure", "age", "end", "target", "reached", "residual", "se")


def calibrated(scenario: Scenario) -> Scenario:
    """Give a scenario with the values that its `calibrate` asks for written in.

    One that has no `calibrate`, or that has those values already, comes back as it is. Every verb
    calls this, and `resolved` refuses a scenario that has not been through it.
    """
    parts = as_given(scenario)
    if not parts.awaits_calibration:
        return scenario
    with blamed_on_source(parts):
        if parts.is_storable:
            changes, found = _remembered(_Request(fingerprint_of(parts.content), parts))
        else:  # There is no telling whether a Python function has changed.
            changes, found = _solved(parts)
    return with_calibration(scenario, changes, found)


@dataclass(frozen=True)
class _Request:
    """A calibration to be done. Two are equal if they ask the same of the same model."""

    fingerprint: str
    scenario: ResolvedScenario = field(compare=False)


@lru_cache(maxsize=8)
def _remembered(request: _Request) -> tuple[dict[str, float], Found]:
    """One scenario often goes to several verbs, and a sweep's cells may differ in size alone."""
    return _solved(request.scenario)


def _solved(scenario: ResolvedScenario) -> tuple[dict[str, float], Found]:
    # SciPy's optimisers are slow to import, and most scenarios do not need them.
    from cohortsim.calibration.adjusted_keys import changes_for
    from cohortsim.calibration.solving import Problem

    problem = Problem(scenario)
    found = problem.solve()
    return changes_for(problem.keys, [key.value for key in found.keys]), found


def residual_table(found: Found) -> pd.DataFrame:
    """Make calibration.csv, with a row for each number of the targets."""
    table = pd.DataFrame([target.model_dump() for target in found.targets])
    table["residual"] = table["target"] - table["reached"]
    return table[list(RESIDUAL_COLUMNS)].astype(dict.fromkeys(RESIDUAL_COLUMNS[1:], float))


@dataclass(frozen=True, eq=False, repr=False)
class Calibration:
    """The values that meet a scenario's targets. Get one from `calibrate`.

    Attributes:
        values: The value found for each adjusted key.
        errors: The Monte Carlo error of each. It is 0 if exact values were used.
        residuals: A row for each number of the targets, with the `target`, what the model
            `reached`, and the `residual`, which is the first less the second.
        scenario: The scenario with those values written in, and no `calibrate`. Changes to it
            move its measures away from the targets, as a counterfactual should.
    """

    values: dict[str, float]
    errors: dict[str, float]
    residuals: pd.DataFrame
    scenario: Scenario

    def __repr__(self) -> str:
        lines = [f"{key} = {value:.7g}" for key, value in self.values.items()]
        table = self.residuals.dropna(axis="columns", how="all")
        return "\n".join([*lines, table.to_string(index=False, max_rows=60)])
