"""Occurrence/exposure rates: the maximum-likelihood estimates of a piecewise-constant hazard."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cohortsim.estimators.age_grid import AgeGrid
from cohortsim.estimators.curves import Intervals, left_out_notes
from cohortsim.estimators.inputs import (
    as_amounts,
    as_level,
    event_sample,
)
from cohortsim.estimators.plots import chart, draw_curve
from cohortsim.estimators.results import Result
from cohortsim.estimators.risk_table import ratio
from cohortsim.language import Language
from cohortsim.support.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def poisson_rates(events: ArrayLike, exposure: ArrayLike, *, level: float = 0.95) -> pd.DataFrame:
    """rate, lower, upper: events / exposure with Garwood's exact limits; NaN with no exposure."""
    from scipy.special import gammaincinv

    tail = (1 - as_level(level)) / 2
    counts = as_amounts(events, "events")
    years = as_amounts(exposure, "exposure", rows=len(counts))
    columns = {
        "rate": counts,
        "lower": np.where(counts > 0, gammaincinv(counts, tail), 0.0),
        "upper": gammaincinv(counts + 1, 1 - tail),
    }
    return pd.DataFrame({name: ratio(c, years, otherwise=np.nan) for name, c in columns.items()})


@dataclass(frozen=True, eq=False, repr=False)
class OccurrenceExposure(Result):
    """Rates by interval of age."""

    _table: pd.DataFrame
    _sampling: bool
    level: float
    left_out: int

    @property
    def table(self) -> pd.DataFrame:
        """age, width, events, exposure, rate, lower, upper."""
        return self._table.copy()

    def plot(self, ax: Axes | None = None, *, lang: str = "en", label: str | None = None) -> Axes:
        points = self._table.rename(columns={"age": "time", "rate": "estimate"})
        widths = points["width"][np.isfinite(points["width"])]
        end = points.tail(1).assign(time=points["time"].iloc[-1] + (list(widths) or [1.0])[-1])
        with chart(ax, Language(lang), "estimator_axis.rate", x="estimator_axis.age") as axes:
            draw_curve(axes, pd.concat([points, end]), label)
        return axes

    def _title(self, say: Language) -> str:
        return say("estimator_title.occurrence_exposure")

    def _notes(self, say: Language) -> list[str]:
        key = "estimators.robust_rates" if self._sampling else "estimators.poisson"
        return [say(key, level=100 * self.level), *left_out_notes(self.left_out, say)]


def occurrence_exposure(
    time: ArrayLike,
    event: ArrayLike,
    *,
    entry: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    weight_type: str = "frequency",
    ages: ArrayLike | None = None,
    closed: str = "right",
    level: float = 0.95,
) -> OccurrenceExposure:
    """Events over time at risk, between the edges in `ages` (by default every whole number).

    An event exactly on an edge goes to the interval that ends there if `closed` is "right", as
    risk on (entry, exit] implies, and to the one that starts there if "left", which suits ages
    in completed years. What happens outside the edges is not counted.
    """
    sample = event_sample(time, event, entry=entry, weights=weights, weight_type=weight_type)
    grid = AgeGrid.of(sample, ages, closed)
    events = grid.total(sample.row_weights * sample.status)
    exposure = grid.exposure(sample.row_weights)
    rates = poisson_rates(events, exposure, level=level)
    if sample.sampling:
        rate = rates["rate"].to_numpy()
        se = ratio(np.sqrt(_robust_variance(grid, rate)), exposure, otherwise=np.nan)
        se[events == 0] = np.nan
        rates["lower"], rates["upper"] = Intervals("log", level, math.inf).around(rate, se)
    counts = {"age": grid.edges[:-1], "width": np.diff(grid.edges), "events": events}
    table = pd.DataFrame({**counts, "exposure": exposure, **rates})
    return OccurrenceExposure(table, sample.sampling, level, sample.left_out)


def _robust_variance(grid: AgeGrid, rate: Floats) -> Floats:
    """The sum over rows of (weight * (event - rate * exposure)) ** 2."""
    squares = grid.sample.row_weights**2
    failed = squares * grid.sample.status
    cross = grid.total(failed * grid.time_in_last())
    return np.maximum(
        grid.total(failed) - 2 * rate * cross + rate**2 * grid.exposure(squares, power=2), 0.0
    )
