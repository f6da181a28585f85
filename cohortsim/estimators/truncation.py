"""Right-truncated data, by the product-limit estimator in reverse time."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cohortsim.errors import warn
from cohortsim.estimators.curves import Curve, Intervals
from cohortsim.estimators.influence import Influence
from cohortsim.estimators.inputs import as_amounts, event_sample, merge_close_times, refuse_rows
from cohortsim.estimators.plots import plot_curves
from cohortsim.estimators.product_limit import crossing, survival_curve
from cohortsim.estimators.results import Result
from cohortsim.estimators.risk_table import Positions, RiskTable, just_before
from cohortsim.language import Language

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class RightTruncated(Result):
    """P(T > t given T <= `horizon`), the greatest limit. The data say nothing beyond it."""

    horizon: float
    variance: str
    _backwards: RiskTable
    _curve: Curve

    @property
    def table(self) -> pd.DataFrame:
        """`at_risk` counts the rows with time <= t <= limit."""
        risk = self._backwards
        return self._curve.table(at_risk=risk.at_risk[::-1], events=risk.events[::-1]).copy()

    @property
    def median(self) -> float:
        return crossing(self._curve.time, self._curve.estimate, 0.5)

    def at(self, times: ArrayLike) -> pd.DataFrame:
        """The conditional survival at `times`: time, estimate, se, lower, upper."""
        return self._curve.at(times)

    def plot(self, ax: Axes | None = None, *, lang: str = "en", label: str | None = None) -> Axes:
        y = "estimator_axis.conditional_survival"
        return plot_curves(ax, lang, y, self._curve.time, {label: self.at})

    def _title(self, say: Language) -> str:
        return say("estimator_title.right_truncated", horizon=self.horizon)

    def _notes(self, say: Language) -> list[str]:
        return [self._curve.intervals.note(self.variance, say)]


def right_truncated(
    time: ArrayLike,
    limit: ArrayLike,
    *,
    weights: ArrayLike | None = None,
    weight_type: str = "frequency",
    ci: str = "log-log",
    level: float = 0.95,
) -> RightTruncated:
    """Survival from rows that are seen only because their event came by their own `limit`.

    For example, age at first birth among mothers only, with age at interview as the limit.
    P(T <= t) is the product over times above t of 1 - d / n (Lagakos, Barraj and De Gruttola).
    """
    intervals = Intervals(ci, level)
    times = as_amounts(time, "time")
    times, limits = merge_close_times(times, as_amounts(limit, "limit", rows=len(times)))
    refuse_rows(times > limits, times, "time", "is after its limit", "Are they swapped?")
    sample = event_sample(times, np.ones(len(times)), weights=weights, weight_type=weight_type)
    limits = limits if sample.kept is None else limits[sample.kept]
    # Ranks reverse time without rounding, and keep a row at risk at its own limit.
    distinct = np.unique(sample.time)
    exits = len(distinct) - np.searchsorted(distinct, sample.time)
    entries = len(distinct) - np.searchsorted(distinct, limits, "right")
    backwards = replace(sample, time=exits.astype(float), entry=entries.astype(float))
    risk = Positions.of(backwards).tally(sample.row_weights)
    below = survival_curve(risk, intervals, Influence(backwards, risk) if sample.sampling else None)
    distribution, se = just_before(below.estimate, 1.0)[::-1], just_before(below.se, 0.0)[::-1]
    if distribution[0] == 0:
        warn(
            f"No row with an event before time {distinct[np.argmax(distribution > 0)]:g} could "
            "have been seen at that time, so the estimate gives the earlier times no probability."
        )
    curve = Curve(distinct, 1 - distribution, se, 1.0, intervals)
    variance = "robust" if sample.sampling else "greenwood"
    return RightTruncated(float(limits.max()), variance, risk, curve)
