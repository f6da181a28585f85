"""Baseline hazards, Schoenfeld residuals and the test of proportional hazards."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from cohortsim.errors import CohortsimError
from cohortsim.estimators.inputs import Sample, position_of
from cohortsim.estimators.regression.fits import quadratic_form
from cohortsim.estimators.regression.newton import Maximum
from cohortsim.estimators.regression.partial_likelihood import Likelihood, RiskSets
from cohortsim.estimators.regression.prediction import profile_risk
from cohortsim.estimators.regression.rows import Rows
from cohortsim.estimators.risk_table import Positions, just_before
from cohortsim.support.arrays import Floats, Ints

Transform: TypeAlias = str | Callable[[Floats], Floats]


def baseline_table(labels: Sequence[Hashable], causes: Sequence[Likelihood]) -> pd.DataFrame:
    """cause, stratum (if any), time, and the hazard's step and running total at x = 0."""
    tables = []
    for label, cause in zip(labels, causes, strict=True):
        grid, zero = cause.sets.grid, -cause.sets.sample.centre
        risks = [profile_risk(cause, zero, stratum)[2] for stratum in np.unique(grid.strata)]
        hazard = pd.Series(cause.hazard * np.concatenate(risks))
        place = _place(label, cause.sets, np.arange(len(grid)))
        total = hazard.groupby(grid.strata).cumsum()
        tables.append(pd.DataFrame({**place, "hazard": hazard, "cumulative_hazard": total}))
    return pd.concat(tables, ignore_index=True)


def schoenfeld_table(
    labels: Sequence[Hashable], causes: Sequence[Likelihood], residuals: Sequence[Floats]
) -> pd.DataFrame:
    """A column for each term, indexed by cause, stratum (if any), time and the data's row."""
    tables = []
    for label, cause, values in zip(labels, causes, residuals, strict=True):
        sets, rows = cause.sets, cause.sets.sample
        place = _place(label, sets, sets.event_steps)
        place["row"] = rows.index.to_flat_index()[rows.position[sets.event_rows]]
        names = [column.name for column in rows.design.columns]
        tables.append(pd.DataFrame(values, pd.MultiIndex.from_frame(pd.DataFrame(place)), names))
    return pd.concat(tables)


def _place(cause: Hashable, sets: RiskSets, steps: Ints) -> dict[str, Any]:
    place: dict[str, Any] = {"cause": [cause] * len(steps)}
    if sets.sample.strata_names:
        labels = sets.sample.strata_labels
        place["stratum"] = [labels[code] for code in sets.grid.strata[steps]]
    return {**place, "time": sets.grid.times[steps]}


def trend_statistics(
    maximum: Maximum, transform: Transform, groups: Sequence[list[int]]
) -> list[float]:
    """For each group of coefficients, the score test of adding x * g(t) to the fitted model."""
    point, gather = maximum.point, maximum.point.problem.gather
    trends = [_trend(cause.sets, transform) for cause in point.causes]
    # One centre for all causes, so that a shared coefficient's trend means the same in each.
    at_events = [g[c.sets.event_steps] for g, c in zip(trends, point.causes, strict=True)]
    centre = np.concatenate(at_events).mean()
    once, twice = (
        [c.derivatives((g - centre) ** power) for g, c in zip(trends, point.causes, strict=True)]
        for power in (1, 2)
    )
    score = gather([part.score for part in once])
    cross = gather([part.information for part in once])
    variance = gather([part.information for part in twice])
    variance -= cross @ maximum.inverse_information @ cross
    return [quadratic_form(score[group], variance[np.ix_(group, group)]) for group in groups]


def _trend(sets: RiskSets, transform: Transform) -> Floats:
    named: dict[str, Callable[[Floats], Floats]] = {
        "km": lambda times: _failed_before(sets, times),
        "rank": lambda times: _mean_rank(sets.sample, times),
        "identity": np.positive,
        "log": np.log,
    }
    if not callable(transform):
        position_of(transform, list(named), "transform")
        transform = named[transform]
    with np.errstate(all="ignore"):
        trend = np.asarray(transform(sets.grid.times.copy()), dtype=float)
    if trend.shape != (len(sets.grid),) or not np.isfinite(trend).all():
        raise CohortsimError("transform must give a finite number for each time of an event.")
    return trend


def _women(rows: Rows) -> Floats:
    """How many women each row stands for. As in R, sampling weights do not shape the trend."""
    return np.ones(len(rows)) if rows.sampling else rows.weights


def _failed_before(sets: RiskSets, times: Floats) -> Floats:
    """One minus the left-continuous Kaplan-Meier curve of all strata together."""
    rows = sets.sample
    status = np.zeros(len(rows), dtype=np.int8)
    status[sets.event_rows] = 1
    risk = Positions.of(Sample(rows.exit, status, entry=rows.entry)).tally(_women(rows))
    return 1 - just_before(risk.survival(), 1.0)[np.searchsorted(risk.time, times, "right") - 1]


def _mean_rank(rows: Rows, times: Floats) -> Floats:
    """The rank of each time among all exits. Tied exits share their mean rank."""
    order = np.argsort(rows.exit)
    exits = rows.exit[order]
    passed = np.append(0.0, _women(rows)[order].cumsum())
    before = passed[np.searchsorted(exits, times)]
    through = passed[np.searchsorted(exits, times, "right")]
    return (before + through + 1) / 2
