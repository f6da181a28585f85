"""Results that hold a curve for each competing cause."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cohortsim.errors import CohortsimError, choices_for
from cohortsim.estimators.curves import Curve, CurveResult
from cohortsim.estimators.inputs import position_of
from cohortsim.estimators.plots import plot_curves
from cohortsim.language import Language

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class CurvesByCause(CurveResult):
    """`table` has cause, time, at_risk, events and the estimate, wherever that cause occurs."""

    _TITLE: ClassVar[str]
    _AXIS: ClassVar[str]

    causes: tuple[Hashable, ...]
    _curves: tuple[Curve, ...]

    def _tabulate(self) -> pd.DataFrame:
        risk, curves = self._follow.risk, self._curves
        cells = np.flatnonzero(risk.exits[1:] > 0)
        cause = np.repeat(np.arange(len(curves), dtype=np.int8), [len(c.time) for c in curves])
        estimate = np.concatenate([[], *(curve.estimate for curve in curves)])
        se = np.concatenate([[], *(curve.se for curve in curves)])
        columns = {
            "cause": pd.Categorical.from_codes(cause, self.causes),
            "time": np.concatenate([[], *(curve.time for curve in curves)]),
            "at_risk": risk.at_risk.take(cells, mode="wrap"),
            "events": risk.exits[1:].take(cells),
        }
        return pd.DataFrame(columns | self._intervals.columns(estimate, se), copy=False)

    def at(self, times: ArrayLike, *, cause: Hashable = None) -> pd.DataFrame:
        """One cause at `times`: time, estimate, se, lower, upper. A lone cause needs no name."""
        return self._curves[cause_position(cause, self.causes)].at(times)

    def plot(self, ax: Axes | None = None, *, lang: str = "en", label: str | None = None) -> Axes:
        """Every cause. `label`, such as a group's name, goes before each in the legend."""
        curves = {cause: curve.at for cause, curve in zip(self.causes, self._curves, strict=True)}
        return plot_curves(ax, lang, self._AXIS, self._follow.risk.time, curves, label)

    def _title(self, say: Language) -> str:
        return say(self._TITLE)


def cause_position(cause: Hashable, causes: tuple[Hashable, ...]) -> int:
    """Where `cause` stands among `causes`. None will do if there is only one."""
    if cause is None:
        if len(causes) == 1:
            return 0
        raise CohortsimError(f"Say which cause. {choices_for('', causes)}")
    try:
        return position_of(cause, causes, "cause")
    except CohortsimError as error:
        raise CohortsimError(f"{error} List a cause that never occurs in causes=[...].") from None
