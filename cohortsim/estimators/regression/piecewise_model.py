"""Proportional hazards that are constant within intervals of age: the simulator's own model."""

from __future__ import annotations

import math
import os
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cohortsim.errors import CohortsimError
from cohortsim.estimators.age_grid import AgeGrid
from cohortsim.estimators.curves import Intervals
from cohortsim.estimators.inputs import Sample
from cohortsim.estimators.regression.coefficients import Causes, Shared
from cohortsim.estimators.regression.frames import Table
from cohortsim.estimators.regression.joint import JointFit, fit_jointly
from cohortsim.estimators.regression.partial_likelihood import Grid, RiskSets
from cohortsim.estimators.regression.prediction import Steps, outcome_curves
from cohortsim.estimators.regression.rows import Roles, Rows, read_rows
from cohortsim.estimators.regression.scenario_file import Hazard, cohort_of, write_scenario
from cohortsim.language import Language
from cohortsim.support.arrays import Floats


@dataclass(frozen=True, eq=False, repr=False)
class PiecewiseExponentialFit(JointFit):
    """Hazard ratios, and a rate for each interval and cause."""

    _edges: Floats
    _exposure: Floats

    @property
    def log_likelihood(self) -> float:
        """The full log likelihood, with the rates at their estimates."""
        from scipy.special import xlogy

        events = self._events
        return self._maximum.point.value + float((xlogy(events, events) - events).sum())

    @property
    def baseline(self) -> pd.DataFrame:
        """cause, age, width, events, exposure, rate, lower, upper, with every covariate at zero."""
        tables = []
        rates = self._steps(-self.rows.centre, 0)
        for cause, events, steps in zip(self.causes, self._events, rates, strict=True):
            variance = steps.variance + (steps.gradient @ self._covariance * steps.gradient).sum(1)
            se = np.where(events > 0, np.sqrt(variance), np.nan)
            lower, upper = Intervals("log", self.level, math.inf).around(steps.hazard, se)
            rate = np.where(self._exposure > 0, steps.hazard, np.nan)
            ages = {"cause": cause, "age": self._edges[:-1], "width": np.diff(self._edges)}
            counts = {"events": events, "exposure": self._exposure}
            tables.append(
                pd.DataFrame({**ages, **counts, "rate": rate, "lower": lower, "upper": upper})
            )
        return pd.concat(tables, ignore_index=True)

    def write_scenario(
        self,
        path: str | os.PathLike[str],
        *,
        women: Table | None = None,
        size: int | None = None,
        overwrite: bool = False,
    ) -> Path:
        """Write the fit as a scenario, with its women's covariates in a CSV file beside it.

        The women are the fitted rows, by their weights, or else the rows of `women`.
        """
        rows, point = self.rows, self._maximum.point
        first, stop = self._known
        if self._exposure[stop:].any():
            raise CohortsimError(
                f"No one is at risk from {self._edges[stop]:g} to {self._edges[stop + 1]:g}, so "
                "there is no rate to simulate there. Fit again with wider intervals."
            )
        hazards = {
            cause: Hazard(self._edges[first:stop], fit.hazard[first:stop], fit.coef)
            for cause, fit in zip(self.causes, point.causes, strict=True)
        }
        until = min(self._edges[stop], rows.exit.max())
        write_scenario(Path(path), rows, cohort_of(rows, women, size), hazards, until, overwrite)
        return Path(path)

    @property
    def _events(self) -> Floats:
        causes = self._maximum.point.problem.causes
        return np.array([sets.by_step(sets.event_weights) for sets in causes])

    @property
    def _known(self) -> tuple[int, int]:
        """The first unbroken run of intervals in which someone is at risk."""
        exposed = np.append(self._exposure > 0, False)
        first = int(exposed.argmax())
        return first, first + int(exposed[first:].argmin())

    def _curves(self, steps: list[Steps], times: Floats | None) -> tuple[Floats, Floats, Floats]:
        def after(time: float) -> Floats:
            lived = np.clip(time, edges[:-1], edges[1:]) - edges[:-1]
            return np.array(outcome_curves([each.times(lived) for each in steps], self._covariance))

        (first, stop), edges = self._known, self._edges
        if times is None:
            ends = np.minimum(edges[first + 1 : stop + 1], self.rows.exit.max())
            estimates, errors = after(ends[-1])[:, :, first:stop]
            return ends, estimates, errors
        results = np.full((2, len(steps) + 1, len(times)), np.nan)
        for column in np.flatnonzero((times <= edges[stop]) & np.isfinite(times)):
            results[:, :, column] = after(times[column])[:, :, -1]
        return times, results[0], results[1]

    def _title(self, say: Language) -> str:
        return say("regression_title.piecewise", intervals=len(self._exposure))


def _risk_sets(rows: Rows, ages: AgeGrid, status: int) -> RiskSets:
    """Each row counts by its time in an interval: the first, the whole ones, and the last."""
    edges, size = ages.edges, len(ages.edges) - 1
    start, end = (np.clip(time, edges[0], edges[-1]) for time in (ages.entry, rows.exit))
    first, last = (np.searchsorted(edges[1:-1], time, "right") for time in (start, end))
    events = np.flatnonzero(rows.status == status)
    grid = Grid(edges[:-1], np.zeros(size, dtype=np.intp))
    whole = np.append(np.diff(edges[:-1]), 0.0)
    return (
        RiskSets.empty(rows, grid, events, ages.last[events], efron=False)
        .adding(last, last + 1, share=end - np.maximum(start, edges[last]))
        .adding(np.minimum(first + 1, last), last, scale=whole)
        .adding(first, first + 1, share=np.where(first < last, edges[first + 1] - start, 0.0))
    )


def piecewise_exponential(
    formula: str,
    data: Table,
    *,
    time: str = "time",
    event: str = "event",
    entry: str | None = None,
    ages: ArrayLike | None = None,
    closed: str = "right",
    weights: str | None = None,
    weight_type: str = "frequency",
    cluster: str | None = None,
    robust: bool = False,
    of: Causes = None,
    shared: Shared = False,
    censored: Hashable = 0,
    causes: Iterable[Hashable] | None = None,
    missing: str = "refuse",
    level: float = 0.95,
) -> PiecewiseExponentialFit:
    """Fit h_c(t | x) = rate_c(interval of t) exp(x b_c) for each cause c in the column `event`.

    `ages` and `closed` set the intervals as in `occurrence_exposure`; the rest is as in `cox`.
    """
    roles = Roles(time, event, entry, weights, weight_type, cluster, censored, causes, missing)
    rows = read_rows(formula, data, roles)
    if rows.design.involves_time:
        raise CohortsimError(
            f"formula: a term cannot involve {time} here. Split the rows where the effect "
            "changes, and give the period a column."
        )
    grid = AgeGrid.of(Sample(rows.exit, rows.status, entry=rows.entry), ages, closed)
    exposure = grid.exposure(rows.weights)
    rows = replace(rows, status=rows.status * ((grid.last >= 0) & (grid.last < len(exposure))))
    for empty in np.flatnonzero((exposure == 0) & (grid.total(rows.status.astype(float)) > 0)):
        raise CohortsimError(
            f"The interval that starts at {grid.edges[empty]:g} has events but no time at risk. "
            "Merge it with its neighbour in `ages`."
        )
    fields = fit_jointly(
        rows,
        lambda status: _risk_sets(rows, grid, status),
        of=of,
        shared=shared,
        robust=robust,
        level=level,
    )
    return PiecewiseExponentialFit(*fields, grid.edges.copy(), exposure)  # type: ignore[call-arg]
