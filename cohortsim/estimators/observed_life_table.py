"""The full life table of individual lifetimes, right under censoring and delayed entry."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cohortsim.estimators.age_grid import AgeGrid, intervals_of
from cohortsim.estimators.curves import Intervals, left_out_notes
from cohortsim.estimators.influence import Influence
from cohortsim.estimators.inputs import event_sample
from cohortsim.estimators.life_tables import RADIX, life_table_from_counts
from cohortsim.estimators.plots import chart, draw_curve
from cohortsim.estimators.product_limit import areas_beyond
from cohortsim.estimators.results import Result
from cohortsim.estimators.risk_table import RiskSet, RiskTable, just_before, ratio
from cohortsim.language import Language
from cohortsim.support.arrays import Floats, Ints

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class LifeTable(Result):
    """`until` is infinite if the table follows everyone to death; if not, ex stops there."""

    _table: pd.DataFrame
    until: float
    left_out: int

    @property
    def table(self) -> pd.DataFrame:
        """The columns of `life_table_from_counts`."""
        return self._table.copy()

    def plot(self, ax: Axes | None = None, *, lang: str = "en", label: str | None = None) -> Axes:
        """The expectation of life by age."""
        names = {"age": "time", "ex": "estimate", "ex_lower": "lower", "ex_upper": "upper"}
        with chart(ax, Language(lang), "estimator_axis.ex", x="estimator_axis.age") as axes:
            draw_curve(axes, self._table.rename(columns=names), label, steps=False)
        return axes

    def _title(self, say: Language) -> str:
        return say("estimator_title.life_table")

    def _notes(self, say: Language) -> list[str]:
        cut = [say("estimators.temporary", until=self.until)] if self.until < math.inf else []
        return cut + left_out_notes(self.left_out, say)


def life_table(
    time: ArrayLike,
    event: ArrayLike,
    *,
    ages: ArrayLike | None = None,
    closed: str = "right",
    entry: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    weight_type: str = "frequency",
    radix: float = RADIX,
    level: float = 0.95,
) -> LifeTable:
    """mx from occurrence and exposure, and lx, ax and Lx from the Kaplan-Meier curve.

    So e0 is the area under that curve, but for an open last interval, where ex is 1 / mx.
    `ages` and `closed` are as in `occurrence_exposure`.
    """
    sample = event_sample(time, event, entry=entry, weights=weights, weight_type=weight_type)
    grid, risk = AgeGrid.of(sample, ages, closed), RiskSet.of(sample).risk
    interval = intervals_of(risk.time, grid.edges, closed)
    survival = risk.survival(risk.events * (interval >= 0))
    falls = just_before(survival, 1.0) - survival
    starts = grid.edges[np.clip(interval, 0, len(grid.edges) - 2)]
    lived = grid.total(falls * np.maximum(risk.time - starts, 0.0), interval)
    deaths = grid.total(sample.row_weights * sample.status)
    at_edges = np.append(1.0, survival)[np.searchsorted(interval, np.arange(len(grid.edges)))]
    table = life_table_from_counts(
        grid.edges,
        deaths,
        grid.exposure(sample.row_weights),
        years_lived_by_dying=deaths * ratio(lived, grid.total(falls, interval)),
        survival=at_edges,
        radix=radix,
        level=level,
    )
    if sample.sampling:
        table = table.assign(**_robust_errors(table, grid, risk, interval, level))
    return LifeTable(table, grid.edges[-1] if at_edges[-1] > 0 else math.inf, sample.left_out)


def _robust_errors(
    table: pd.DataFrame, grid: AgeGrid, risk: RiskTable, interval: Ints, level: float
) -> dict[str, Floats]:
    """The jackknife errors of each qx, and of the area under the curve from each edge on."""
    influence = Influence(grid.sample, risk)
    per_survivor = ratio(np.ones(len(interval)), risk.at_risk - risk.events)
    end = grid.edges[-1] if np.isfinite(grid.edges[-1]) else risk.time[-1]
    variances = np.empty((2, len(table)))
    for j, qx in enumerate(table["qx"]):
        areas = areas_beyond(risk.time, risk.survival(risk.events * (interval >= j)), end)
        variances[0, j] = influence.final_variance((1 - qx) * per_survivor * (interval == j))
        variances[1, j] = influence.final_variance(areas * per_survivor * (interval >= j))
    scales = {"qx": Intervals("log-log", level), "ex": Intervals("plain", level, math.inf)}
    columns = {}
    for (name, scale), variance in zip(scales.items(), variances, strict=True):
        estimate = table[name].to_numpy()
        se = np.where(np.isnan(estimate), np.nan, np.sqrt(variance))
        columns[f"{name}_se"] = se
        columns[f"{name}_lower"], columns[f"{name}_upper"] = scale.around(estimate, se)
    return columns
