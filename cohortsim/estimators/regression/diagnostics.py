"""Schoenfeld residuals and the test of proportional hazards."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from cohortsim.errors import CohortsimError
from cohortsim.estimators.inputs import Sample, position_of
from cohortsim.estimators.regression.fits import (
    ChiSquare,
    quadratic_form,
    robust_test,
    score_variance,
)
from cohortsim.estimators.regression.newton import Maximum
from cohortsim.estimators.regression.partial_likelihood import RiskSets
from cohortsim.estimators.regression.prediction import place_columns
from cohortsim.estimators.regression.rows import Rows
from cohortsim.estimators.risk_table import Positions, just_before
from cohortsim.support.arrays import Floats

Transform: TypeAlias = str | Callable[[Floats], Floats]


def schoenfeld_table(label: Hashable, sets: RiskSets, residuals: Floats) -> pd.DataFrame:
    """A cause's residuals by column, indexed by cause, stratum (if any), time and data's row."""
    rows = sets.sample
    positions = rows.position[sets.event_rows]
    place = place_columns(label, sets, sets.event_steps)
    place["row"] = rows.index.to_flat_index()[positions]
    index = pd.MultiIndex.from_frame(pd.DataFrame(place))
    is_repeat = pd.Index(positions).duplicated()  # Imputation repeats rows by their weights.
    return pd.DataFrame(residuals, index, rows.design.names)[~is_repeat]


def trend_tests(
    maximum: Maximum, transform: Transform, groups: Sequence[Sequence[int]]
) -> list[ChiSquare]:
    """For each group of coefficients, the score test of adding x * g(t) to the fitted model."""
    point = maximum.point
    problem = point.problem
    rows = problem.causes[0].sample
    trends = [_trend(sets, transform) for sets in problem.causes]
    # One centre for all causes, so that a shared coefficient's trend means the same in each.
    at_events = [g[sets.event_steps] for g, sets in zip(trends, problem.causes, strict=True)]
    centre = np.concatenate(at_events).mean()
    trends = [g - centre for g in trends]

    once = [cause.derivatives(g) for cause, g in zip(point.causes, trends, strict=True)]
    score = problem.gather([part.score for part in once])
    cross = problem.gather([part.information for part in once])
    adjustment = maximum.inverse_information @ cross  # For having estimated the coefficients.
    tested = [[j for j in group if not maximum.unestimated.flags[j]] for group in groups]
    if rows.survey is not None:
        scores = point.score_residuals(trends) - point.score_residuals() @ adjustment
        variance = score_variance(rows, scores)
        return [robust_test(rows, score, variance, group) for group in tested]

    twice = [cause.derivatives(g**2) for cause, g in zip(point.causes, trends, strict=True)]
    variance = problem.gather([part.information for part in twice]) - cross @ adjustment
    return [ChiSquare(quadratic_form(score, variance, group), len(group)) for group in tested]


def _trend(sets: RiskSets, transform: Transform) -> Floats:
    """g(t) at each step."""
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
    if rows.sampling:
        return np.ones(len(rows))
    return rows.weights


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
