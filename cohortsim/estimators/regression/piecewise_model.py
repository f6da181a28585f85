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
from cohortsim.estimators.regression.joint import JointFit
from cohortsim.estimators.regression.linearisation import Linearisation, Timeline
from cohortsim.estimators.regression.partial_likelihood import Grid, RiskSets
from cohortsim.estimators.regression.prediction import (
    Steps,
    baseline_profile,
    outcome_curves,
    risks_at,
)
from cohortsim.estimators.regression.rows import Profiles, Roles, Rows, SurveyColumn, read_rows
from cohortsim.estimators.regression.scenario_file import Hazard, cohort_of, write_scenario
from cohortsim.estimators.regression.standardised import refuse_undetermined
from cohortsim.language import Language
from cohortsim.support.arrays import Flags, Floats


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
        """cause, age, width, events, exposure, rate, lower, upper, with every covariate at zero.

        Where zero is too far from the data, as the year 0 can be, a column `at` gives the values
        used instead.
        """
        profile, origin = baseline_profile(self._maximum.point.causes)
        intervals = Intervals("log", self.level, math.inf)
        tables = []
        for number, steps in enumerate(self._steps(profile)):
            events = self._events[number]
            se = np.where(events > 0, self._rate_errors(number, profile, steps), np.nan)
            lower, upper = intervals.around(steps.hazard, se)
            table = {
                "cause": self.causes[number],
                "age": self._edges[:-1],
                "width": np.diff(self._edges),
                "events": events,
                "exposure": self._exposure,
                "rate": np.where(self._exposure > 0, steps.hazard, np.nan),
                "lower": lower,
                "upper": upper,
            }
            tables.append(pd.DataFrame(table | origin))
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

        Args:
            path: The scenario's file, whose name ends in .yaml.
            women: A table of the women to simulate. By default, the fitted rows by their weights.
            size: How many women the cohort has. By default, as many as `women` stand for.
            overwrite: Replace the files if they exist.

        Returns:
            The scenario's path.

        Examples:
            >>> from cohortsim import estimators as est
            >>> data = {"time": [1, 2, 3, 4, 5, 6], "event": [1] * 6, "x": [1, 0, 1, 1, 0, 0]}
            >>> fit = est.piecewise_exponential("x", data, ages=[0, 6])
            >>> fit.write_scenario("fitted.yaml", size=100).name
            'fitted.yaml'
        """
        rows = self.rows
        first, stop = self._known
        if self._exposure[stop:].any():
            raise CohortsimError(
                f"No one is at risk from {self._edges[stop]:g} to {self._edges[stop + 1]:g}, so "
                "there is no rate to simulate there. Fit again with wider intervals."
            )
        hazards = {}
        for cause, fit in zip(self.causes, self._maximum.point.causes, strict=True):
            centre = Profiles(np.zeros((1, len(fit.coef))), np.zeros(1, np.intp), np.zeros(1))
            rates = fit.hazard * risks_at(fit, centre, slice(None))[0]
            hazards[cause] = Hazard(self._edges[first:stop], rates[first:stop], fit.coef)
        cohort = cohort_of(rows, women, size)
        refuse_undetermined("women", self._undetermined(cohort.women))
        until = min(self._edges[stop], rows.exit.max())
        write_scenario(Path(path), rows, cohort, hazards, until, overwrite)
        return Path(path)

    @property
    def _events(self) -> Floats:
        """The weight of the events, by cause and interval."""
        return np.array([sets.step_weights for sets in self._maximum.point.problem.causes])

    @property
    def _known(self) -> tuple[int, int]:
        """The first unbroken run of intervals in which someone is at risk."""
        exposed = np.append(self._exposure > 0, False)
        first = int(exposed.argmax())
        return first, first + int(exposed[first:].argmin())

    def _rate_errors(self, number: int, profile: Profiles, steps: Steps) -> Floats:
        """The standard errors of a profile's rates, `steps`, for the cause of that `number`."""
        if self.rows.survey is None:
            by_coefficients = (steps.gradient @ self._working_covariance * steps.gradient).sum(1)
            return np.sqrt(steps.variance + by_coefficients)
        point = self._maximum.point
        linearisation = Linearisation(self._maximum, self._timeline)
        by_coef = np.zeros(len(self._coef))
        by_coef[point.problem.slots[number]] = profile.x[0]
        log_errors = np.zeros(len(steps.hazard))
        for step in np.flatnonzero(self._events[number]):
            by_hazard = np.zeros((len(self.causes), len(steps.hazard)))
            by_hazard[number, step] = 1 / point.causes[number].hazard[step]
            influence = linearisation.influence(list(by_hazard), by_coef)
            log_errors[step] = linearisation.errors([influence])[0]
        return steps.hazard * log_errors

    def _usual_times(self, stratum: int) -> Floats:
        first, stop = self._known
        return np.minimum(self._edges[first + 1 : stop + 1], self.rows.exit.max())

    def _is_beyond_data(self, times: Floats) -> Flags:
        return (times > self._edges[self._known[1]]) | np.isinf(times)

    def _timeline(self, stratum: int, times: Floats) -> Timeline:
        cuts = np.union1d(self._edges, times)
        cuts = cuts[(cuts >= self._edges[0]) & ~self._is_beyond_data(cuts)]
        steps = np.append(0, np.searchsorted(self._edges, cuts[:-1], "right") - 1)
        lengths = np.append(0.0, np.diff(cuts))
        return Timeline(cuts, [steps] * len(self.causes), [lengths] * len(self.causes))

    def _curves(self, steps: list[Steps], times: Floats) -> tuple[Floats, Floats]:
        starts, ends = self._edges[:-1], self._edges[1:]
        results = np.full((2, len(steps) + 1, len(times)), np.nan)

        def after(time: float) -> Floats:
            """The estimates and errors at the end of each interval, were all to stop at `time`."""
            lived = np.clip(time, starts, ends) - starts
            hazards = [cause.times(lived) for cause in steps]
            return np.array(outcome_curves(hazards, self._working_covariance))

        known = ~self._is_beyond_data(times)
        on_edge = known & np.isin(times, ends)
        if on_edge.any():
            whole = after(times[on_edge].max())
            results[:, :, on_edge] = whole[:, :, np.searchsorted(ends, times[on_edge])]
        for column in np.flatnonzero(known & ~on_edge):
            results[:, :, column] = after(times[column])[:, :, -1]
        return results[0], results[1]

    def _title(self, say: Language) -> str:
        return say("regression_title.piecewise", intervals=len(self._exposure))


def _risk_sets(rows: Rows, ages: AgeGrid, status: int) -> RiskSets:
    """Each row counts by its time in an interval: the first, the whole ones, and the last."""
    edges = ages.edges
    start = np.clip(ages.entry, edges[0], edges[-1])
    end = np.clip(rows.exit, edges[0], edges[-1])
    first = np.searchsorted(edges[1:-1], start, "right")
    last = np.searchsorted(edges[1:-1], end, "right")
    events = np.flatnonzero(rows.status == status)
    grid = Grid(edges[:-1], np.zeros(len(edges) - 1, dtype=np.intp))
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
    weight_type: str | None = None,
    cluster: str | None = None,
    robust: bool = False,
    psu: SurveyColumn = None,
    survey_strata: SurveyColumn = None,
    rounded: str | None = None,
    rounding: str | None = None,
    of: Causes = None,
    shared: Shared = False,
    censored: Hashable = 0,
    causes: Iterable[Hashable] | None = None,
    missing: str = "refuse",
    level: float = 0.95,
) -> PiecewiseExponentialFit:
    """Fit h_c(t | x) = rate_c(interval of t) exp(x b_c) for each cause c.

    It is Poisson regression on rows split at `ages`, without the splitting.

    Args:
        formula: The right-hand side of a formula as in R, such as "education + log(income)".
        data: A DataFrame, or a dict of columns. The options below name its columns.
        time: When each row ends.
        event: How it ends: its cause, or the value `censored`.
        entry: When it starts. By default, at zero.
        ages: The edges of the intervals. By default, every whole number. Time and events outside
            them are not counted.
        closed: "right" puts an event on an edge in the interval that ends there, and "left" in
            the one that starts there.
        weights: How much each row counts.
        weight_type: "frequency" or "sampling", as in `cox`.
        cluster: Groups of rows that are not independent. It gives robust errors.
        robust: Give robust errors even without clusters.
        psu: A survey's clusters, for design-based errors, as in `cox`.
        survey_strata: The survey's strata.
        rounded: "years" or "months", if times are known only in whole units.
        rounding: How they were rounded: "down" (the default), "nearest" or "up".
        of: The cause or causes to fit. By default, all.
        shared: The terms that have one coefficient for all causes, or True for every term.
        censored: The value of `event` that means censored, or None for an empty cell.
        causes: All the causes, in the order wanted. By default, those found, sorted.
        missing: "refuse" rows with a missing value, or "drop" them with a warning.
        level: The confidence level of the intervals.

    Returns:
        The fit, with the ratios in `.table` and the rates in `.baseline`.

    Examples:
        >>> women = {"time": [1, 3, 2, 6], "event": [1, 1, 1, 0], "urban": [0, 0, 1, 1]}
        >>> fit = piecewise_exponential("urban", women, ages=[0, 10])
        >>> fit.baseline["rate"].round(3).item(), fit.table["ratio"].round(3).item()
        (0.5, 0.25)
    """
    roles = Roles(
        time=time,
        event=event,
        entry=entry,
        weights=weights,
        weight_type=weight_type,
        cluster=cluster,
        censored=censored,
        causes=causes,
        missing=missing,
        psu=psu,
        survey_strata=survey_strata,
        rounded=rounded,
        rounding=rounding,
        specials=("offset", "cluster"),
    )
    rows = read_rows(formula, data, roles)
    if rows.design.involves_time:
        raise CohortsimError(
            f"formula: a term cannot involve {time} here. Split the rows where the effect "
            "changes, and give the period a column."
        )
    sample = Sample(rows.exit, rows.status, entry=rows.entry, rounding=rows.rounding)
    grid = AgeGrid.of(sample, ages, closed)
    exposure = grid.exposure(rows.weights)
    is_inside = (grid.last >= 0) & (grid.last < len(exposure))
    rows = replace(rows, status=np.where(is_inside, rows.status, 0))
    empty = (exposure == 0) & (grid.total(rows.status.astype(float)) > 0)
    if empty.any():
        raise CohortsimError(
            f"The interval that starts at {grid.edges[empty.argmax()]:g} has events but no time at "
            "risk. Merge it with its neighbour in `ages`."
        )
    return PiecewiseExponentialFit.fitted(
        rows,
        lambda status: _risk_sets(rows, grid, status),
        of=of,
        shared=shared,
        robust=robust,
        level=level,
        _edges=grid.edges.copy(),
        _exposure=exposure,
    )
