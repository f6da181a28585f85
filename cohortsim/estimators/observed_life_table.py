"""The full life table of individual lifetimes, right under censoring and delayed entry."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cohortsim.errors import warn
from cohortsim.estimators.age_grid import AgeGrid, intervals_of
from cohortsim.estimators.cautions import UnobservedAgesWarning
from cohortsim.estimators.curves import Intervals, design_notes, left_out_notes
from cohortsim.estimators.influence import IntervalTotals, Units
from cohortsim.estimators.life_tables import RADIX, mean_years_of_dying, table_with_errors
from cohortsim.estimators.plots import chart, draw_curve
from cohortsim.estimators.results import Result
from cohortsim.estimators.risk_table import (
    Positions,
    RiskSet,
    RiskTable,
    just_before,
    ratio,
    sums_from,
)
from cohortsim.estimators.row_options import RowOptions, straddled
from cohortsim.estimators.survey import Clusters, SurveyDesign
from cohortsim.language import Language, Note
from cohortsim.support.arrays import Floats, Ints

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NEGLIGIBLE = 1e-3  # A share of an interval that may go unobserved without remark.


@dataclass(frozen=True, eq=False, repr=False)
class LifeTable(Result):
    """`until` is infinite if the table follows everyone to death; if not, ex stops there."""

    _table: pd.DataFrame
    until: float
    left_out: int
    _first_entry: float
    _design: SurveyDesign | None

    @property
    def table(self) -> pd.DataFrame:
        """The columns of `life_table_from_counts`."""
        return self._table.copy()

    def plot(self, ax: Axes | None = None, *, lang: str = "en", label: str | None = None) -> Axes:
        """Draw the expectation of life by age.

        Args:
            ax: The matplotlib axes to draw on. By default, those of a new figure.
            lang: The language of the words, "en" or "es".
            label: The curve's name in the legend.

        Returns:
            The axes.

        Examples:
            >>> from cohortsim import estimators as est
            >>> fit = est.life_table([2, 4, 5, 6], [1, 1, 1, 1], ages=[0, 3, 6])
            >>> ax = fit.plot()
        """
        names = {"age": "time", "ex": "estimate", "ex_lower": "lower", "ex_upper": "upper"}
        with chart(ax, Language(lang), "estimator_axis.ex", x="estimator_axis.age") as axes:
            draw_curve(axes, self._table.rename(columns=names), label, steps=False)
        return axes

    def _title(self, say: Language) -> str:
        return say("estimator_title.life_table")

    def _notes(self, say: Language) -> list[str]:
        notes = []
        if self._first_entry > 0 and self._first_entry >= self._table["age"].iloc[0]:
            notes.append(say("estimators.late_start", age=self._first_entry))
        if self.until < math.inf:
            notes.append(say("estimators.temporary", until=self.until))
        return notes + design_notes(self._design, say) + left_out_notes(self.left_out, say)


def life_table(
    time: ArrayLike,
    event: ArrayLike,
    *,
    ages: ArrayLike | None = None,
    closed: str = "right",
    entry: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    weight_type: str = "frequency",
    psu: Clusters = None,
    survey_strata: ArrayLike | None = None,
    rounded: str | None = None,
    rounding: str | None = None,
    radix: float = RADIX,
    level: float = 0.95,
) -> LifeTable:
    """Build a life table from lifetimes, which may be censored or enter late.

    mx is deaths over exposure. qx and ax come from the Kaplan-Meier curve, so e0 is the area under
    it; but in an open last interval ex is 1 / mx.

    Years in which no one is observed never count as survived. If observation starts or stops
    inside an interval, that interval is cut there. If it pauses, that interval's qx is NaN.

    Args:
        time, event: When each row ends, and whether in death.
        ages, closed: The intervals, as in `occurrence_exposure`.
        entry, weights, weight_type, psu, survey_strata, rounded, rounding: As in `kaplan_meier`.
        radix: The first lx.
        level: The confidence level.

    Returns:
        The table, with `.table`, `.plot()` and `.until`, the age at which ex stops counting.

    Examples:
        >>> life_table([0.5, 1.5, 2.5, 3.5], [1, 1, 1, 1], ages=[0, 2, 4]).table.ex.tolist()
        [2.0, 1.0]
    """
    options = RowOptions(entry, weights, weight_type, psu, survey_strata, rounded, rounding)
    sample = straddled(options.event_sample(time, event))
    options.warn_of_completed_ages(sample, closed)
    grid = AgeGrid.of(sample, ages, closed)
    risk_set = RiskSet.of(sample)
    risk = risk_set.risk
    interval = intervals_of(risk.time, grid.edges, closed)
    grid = _cut_to_ages_observed(grid, risk, aloud=ages is not None)
    # The curve starts afresh in each interval, so one that ends at zero does not spoil the next.
    surviving = 1 - risk.events / risk.at_risk
    within = pd.Series(surviving).groupby(interval).cumprod().to_numpy()
    opens_interval = np.append(True, np.diff(interval) > 0)
    falls = np.where(opens_interval, 1.0, just_before(within, 1.0)) - within
    qx = np.minimum(grid.total(falls, interval), 1.0)
    qx[grid.total((within == 0).astype(float), interval) > 0] = 1.0

    deaths = grid.total(sample.row_weights * sample.status)
    exposure = grid.exposure(sample.row_weights)
    since_start = np.maximum(risk.time - grid.edges[:-1].take(interval, mode="clip"), 0.0)
    lived = deaths * ratio(grid.total(falls * since_start, interval), qx)
    ax = mean_years_of_dying(np.diff(grid.edges), deaths, exposure, lived)
    if (qx == 1).any():
        until = math.inf
    else:
        until = float(grid.edges[-1])
    qx[grid.unobserved_share(risk_set, closed) > _NEGLIGIBLE] = np.nan
    table = table_with_errors(grid.edges, deaths, exposure, qx, ax, radix, level)
    if sample.needs_influence:
        variances = _influence_variances(table, grid, risk, interval, within)
        table = _with_variances(table, variances, level)
    return LifeTable(table, until, sample.left_out, float(grid.entry.min()), sample.design)


def _cut_to_ages_observed(grid: AgeGrid, risk: RiskTable, *, aloud: bool) -> AgeGrid:
    """Move the edge before the first entry up to it, and the one after the last survivor down."""
    edges = grid.edges.copy()

    def move(edge: int, age: float, width: float, caution: str) -> None:
        if abs(edges[edge] - age) > _NEGLIGIBLE * width:
            if aloud:
                values = {"age": age, "edge": float(edges[edge])}
                warn(UnobservedAgesWarning(Note(f"estimator_caution.{caution}", values)))
            edges[edge] = age

    first_entry = float(grid.entry.min())
    first = int(np.searchsorted(edges, first_entry, "right")) - 1
    if 0 <= first < len(edges) - 1:
        width = min(edges[first + 1], risk.time[-1]) - edges[first]
        move(first, first_entry, width, "table_starts_late")
    last = int(grid.last.max())
    if risk.censored[-1] > 0 and 0 <= last < len(edges) - 1:
        last_exit = max(float(risk.time[-1]), float(edges[last]))
        width = edges[last + 1] - edges[last]
        if last_exit - edges[last] > _NEGLIGIBLE * width:
            move(last + 1, last_exit, width, "table_ends_early")
        elif last > 0 and last == len(edges) - 2 and width < math.inf:
            move(last + 1, float(edges[last]), width, "table_ends_early")
            edges = edges[:-1]  # Follow-up ends just as the last interval starts.
    return replace(grid, edges=edges)


def _influence_variances(
    table: pd.DataFrame, grid: AgeGrid, risk: RiskTable, interval: Ints, within: Floats
) -> dict[str, Floats]:
    """The robust or design-based variances of qx and ex.

    Args:
        interval: The interval of each time in the `risk` table.
        within: Survival from the start of that interval to each time.
    """
    sample, units = grid.sample, Units(grid.sample)
    px = np.nan_to_num(1 - table["qx"].to_numpy())
    ex = np.nan_to_num(table["ex"].to_numpy())
    size = len(table)
    # The years still to live at each time: those left in its interval, and those after it.
    ends = np.minimum(grid.edges.take(interval + 1, mode="clip"), np.append(risk.time[1:], np.inf))
    areas = within * np.where(np.isfinite(ends), np.maximum(ends - risk.time, 0.0), 0.0)
    later = np.append(sums_from(areas), 0.0)
    to_live = later[:-1] - later[np.searchsorted(interval, interval, "right")]
    to_live += (px * np.append(ex[1:], 0.0)).take(interval, mode="clip")

    rows = Positions.of(sample)
    if rows.first is None:
        first = np.zeros(len(sample), dtype=int)
    else:
        first = rows.first
    by_interval = IntervalTotals(units, interval[first], interval[rows.last], size)
    bounds = np.searchsorted(interval, np.arange(-1, size + 2))

    def sweep(coefficient: Floats) -> Iterator[Floats]:
        """Totals of the sum of coefficient * (dN - Y d / n), from the last interval back."""
        due = np.append(0.0, np.cumsum(coefficient * risk.events / risk.at_risk))
        at_edges = due[bounds]
        in_first = due[first] - at_edges[interval[first] + 1]
        in_last = at_edges[interval[rows.last] + 2] - due[rows.last + 1]
        in_last += sample.status * coefficient[rows.last]
        return by_interval.sweep(-np.diff(at_edges)[1:-1], in_first, in_last, backwards=True)

    of_qx = sweep(px.take(interval, mode="clip") * risk.per_survivor())
    of_years = sweep(-to_live * risk.per_survivor())
    variances = {"qx": np.empty(size), "ex": np.empty(size)}
    of_ex = np.zeros(units.count)
    for j in reversed(range(size)):
        variances["qx"][j] = units.variance(next(of_qx))
        of_ex = next(of_years) + px[j] * of_ex
        if grid.edges[j + 1] == math.inf:
            of_ex = units.totals(_influence_on_open_ex(grid, ex[j]))
        variances["ex"][j] = units.variance(of_ex)
    return variances


def _influence_on_open_ex(grid: AgeGrid, ex: float) -> Floats:
    """In the open interval ex is exposure over deaths, and these are that ratio's derivatives."""
    inside = grid.last == len(grid.edges) - 2
    died = inside * grid.sample.status
    deaths = np.array([grid.sample.row_weights @ died])
    return ratio(inside * grid.time_in_last() - ex * died, deaths)


def _with_variances(
    table: pd.DataFrame, variances: dict[str, Floats], level: float
) -> pd.DataFrame:
    """The table with these variances, and normal intervals, in place of the binomial ones."""
    scales = {"qx": Intervals("log-log", level), "ex": Intervals("plain", level, math.inf)}
    columns = {}
    for name, intervals in scales.items():
        estimate = table[name].to_numpy()
        se = np.where(np.isnan(estimate), np.nan, np.sqrt(variances[name]))
        if name == "qx":
            se[(estimate == 0) | (estimate == 1)] = 0.0  # As it is, but for rounding error.
        columns[f"{name}_se"] = se
        columns[f"{name}_lower"], columns[f"{name}_upper"] = intervals.around(estimate, se)
    return table.assign(**columns)
