"""Occurrence/exposure rates: the maximum-likelihood estimates of a piecewise-constant hazard."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cohortsim.estimators.age_grid import AgeGrid, intervals_of
from cohortsim.estimators.curves import Intervals, design_notes, left_out_notes
from cohortsim.estimators.influence import IntervalTotals, Units
from cohortsim.estimators.inputs import as_amounts, as_level
from cohortsim.estimators.plots import chart, draw_curve
from cohortsim.estimators.results import Result
from cohortsim.estimators.risk_table import ratio
from cohortsim.estimators.row_options import RowOptions
from cohortsim.estimators.survey import Clusters, SurveyDesign
from cohortsim.language import Language
from cohortsim.support.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def poisson_rates(events: ArrayLike, exposure: ArrayLike, *, level: float = 0.95) -> pd.DataFrame:
    """Divide events by exposure, with Garwood's exact Poisson limits.

    Args:
        events: The number of events in each cell.
        exposure: The time at risk in each cell.
        level: The confidence level.

    Returns:
        rate, lower, upper, with a row for each cell. They are NaN where there is no exposure.

    Examples:
        >>> poisson_rates([4], [200]).round(4)
           rate   lower   upper
        0  0.02  0.0054  0.0512
    """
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
    """Rates by interval of age. `se` has their standard errors, and `variance` names the kind."""

    _table: pd.DataFrame
    _design: SurveyDesign | None
    se: Floats
    variance: str
    level: float
    left_out: int

    @property
    def table(self) -> pd.DataFrame:
        """age, width, events, exposure, rate, lower, upper."""
        return self._table.copy()

    def plot(self, ax: Axes | None = None, *, lang: str = "en", label: str | None = None) -> Axes:
        """Draw the rates as steps, in the band of their intervals.

        Args:
            ax: The matplotlib axes to draw on. By default, those of a new figure.
            lang: The language of the words, "en" or "es".
            label: The curve's name in the legend.

        Returns:
            The axes.

        Examples:
            >>> from cohortsim import estimators as est
            >>> fit = est.occurrence_exposure([2, 4, 5, 6], [1, 0, 1, 1], ages=[0, 3, 6])
            >>> ax = fit.plot()
        """
        points = self._table.rename(columns={"age": "time", "rate": "estimate"})
        # An open last interval is drawn as wide as the one before it.
        last_width = points["width"].replace(np.inf, np.nan).ffill().fillna(1.0).iloc[-1]
        end = points.tail(1).assign(time=points["time"].iloc[-1] + last_width)
        with chart(ax, Language(lang), "estimator_axis.rate", x="estimator_axis.age") as axes:
            draw_curve(axes, pd.concat([points, end]), label)
        return axes

    def _title(self, say: Language) -> str:
        return say("estimator_title.occurrence_exposure")

    def _notes(self, say: Language) -> list[str]:
        if self.variance == "poisson":
            key = "poisson"
        else:
            key = f"{self.variance}_rates"
        return [
            say(f"estimators.{key}", level=100 * self.level),
            *design_notes(self._design, say),
            *left_out_notes(self.left_out, say),
        ]


def occurrence_exposure(
    time: ArrayLike,
    event: ArrayLike,
    *,
    entry: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    weight_type: str = "frequency",
    psu: Clusters = None,
    survey_strata: ArrayLike | None = None,
    rounded: str | None = None,
    rounding: str | None = None,
    ages: ArrayLike | None = None,
    closed: str = "right",
    level: float = 0.95,
) -> OccurrenceExposure:
    """Divide the events by the time at risk, in each interval of age or duration.

    The intervals are exact Poisson ones, or for a survey's rows normal ones on the log scale.

    Args:
        time, event: When each row ends, and whether in the event.
        entry, weights, weight_type, psu, survey_strata, rounded, rounding: As in `kaplan_meier`.
        ages: The intervals' edges, of which the last may be infinite. By default, every whole
            number. What happens outside them is not counted.
        closed: Where an event exactly on an edge goes: to the interval that ends there ("right"),
            as risk on (entry, exit] implies, or to the one that starts there ("left").
        level: The confidence level.

    Returns:
        The rates, with `.table`, `.se` and `.plot()`.

    Examples:
        >>> fit = occurrence_exposure([0.5, 1.5, 2, 4], [1, 1, 0, 1], ages=[0, 2, 4])
        >>> fit.table[["age", "events", "exposure"]]
           age  events  exposure
        0  0.0     2.0       6.0
        1  2.0     1.0       2.0
    """
    options = RowOptions(entry, weights, weight_type, psu, survey_strata, rounded, rounding)
    sample = options.event_sample(time, event)
    options.warn_of_completed_ages(sample, closed)
    grid = AgeGrid.of(sample, ages, closed)
    events = grid.total(sample.row_weights * sample.status)
    exposure = grid.exposure(sample.row_weights)
    rates = poisson_rates(events, exposure, level=level)
    if sample.needs_influence:
        rate = rates["rate"].to_numpy()
        se = ratio(np.sqrt(_residual_variance(grid, rate)), exposure, otherwise=np.nan)
        se[events == 0] = np.nan
        rates["lower"], rates["upper"] = Intervals("log", level, math.inf).around(rate, se)
    else:
        se = ratio(np.sqrt(events), exposure, otherwise=np.nan)
    counts = {"age": grid.edges[:-1], "width": np.diff(grid.edges), "events": events}
    table = pd.DataFrame({**counts, "exposure": exposure, **rates})
    variance = sample.variance_name("poisson")
    return OccurrenceExposure(table, sample.design, se, variance, level, sample.left_out)


def _residual_variance(grid: AgeGrid, rate: Floats) -> Floats:
    """By interval, the variance of the weighted sum of the rows' event - rate * exposure."""
    sample, units = grid.sample, Units(grid.sample)
    if units.are_rows:  # The sum of squares expands into sums that need no pass for each interval.
        squares = sample.row_weights**2
        failed = squares * sample.status
        cross = grid.total(failed * grid.time_in_last())
        variance = grid.total(failed) - 2 * rate * cross + rate**2 * grid.exposure(squares, power=2)
        return np.maximum(variance, 0.0)
    rate = np.nan_to_num(rate)
    starts = grid.edges[:-1]
    ends = np.clip(sample.time.max(), starts, grid.edges[1:])
    first = np.minimum(intervals_of(grid.entry, grid.edges, "left"), grid.last)
    missed_before = rate.take(first, mode="clip") * (grid.entry - starts.take(first, mode="clip"))
    missed_after = ends.take(grid.last, mode="clip") - sample.time
    missed_after *= rate.take(grid.last, mode="clip")
    by_interval = IntervalTotals(units, first, grid.last, len(rate))
    sweep = by_interval.sweep(-rate * (ends - starts), missed_before, sample.status + missed_after)
    return np.array([units.variance(totals) for totals in sweep])
