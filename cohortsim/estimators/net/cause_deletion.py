"""Life tables with one cause of death deleted or reduced."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cohortsim.errors import warn
from cohortsim.estimators.inputs import ROUNDING, as_amounts, as_queries, refuse_rows
from cohortsim.estimators.life_tables import RADIX, life_table_from_rates
from cohortsim.estimators.plots import chart, draw_curve
from cohortsim.estimators.results import Result
from cohortsim.language import Caution, Language, Note
from cohortsim.support.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class CauseDeletedTable(Result):
    """A life table without a cause, or with less of it, beside the table with all causes."""

    _all_causes: pd.DataFrame
    _reduced: pd.DataFrame
    assumption: str = "independence"

    @property
    def table(self) -> pd.DataFrame:
        """The new life table, then `ex_all_causes` and the `gain` over it at each age."""
        before = self._all_causes["ex"]
        return self._reduced.assign(ex_all_causes=before, gain=self._reduced["ex"] - before)

    @property
    def all_causes(self) -> pd.DataFrame:
        """The life table before the change."""
        return self._all_causes.copy()

    @property
    def gain(self) -> float:
        """The gain in life expectancy at the first age."""
        return float(self.table["gain"].iloc[0])

    def at(self, times: ArrayLike) -> pd.DataFrame:
        """Read survival with the cause deleted or reduced.

        Args:
            times: The ages at which to read it.

        Returns:
            A row for each time, with `time`, `estimate`, `se`, `lower` and `upper`. The rates are
            taken as known, so the last three are NaN.

        Examples:
            >>> from cohortsim import estimators as est
            >>> fit = est.cause_deleted_life_table([0, 50], [0.004, 0.04], [0.001, 0.01])
            >>> fit.at([50])["estimate"].round(3).tolist()
            [0.861]
        """
        points = _survival(self._reduced, as_queries(times))
        return points.assign(se=np.nan, lower=np.nan, upper=np.nan)

    def plot(self, ax: Axes | None = None, *, lang: str = "en") -> Axes:
        """Draw survival with all causes, and with this one deleted or reduced.

        Args:
            ax: The matplotlib axes to draw on. By default, those of a new figure.
            lang: The language of the words, "en" or "es".

        Returns:
            The axes.

        Examples:
            >>> from cohortsim import estimators as est
            >>> fit = est.cause_deleted_life_table([0, 50], [0.004, 0.04], [0.001, 0.01])
            >>> ax = fit.plot()
        """
        say, last = Language(lang), self._all_causes.iloc[-1]
        if last["width"] < math.inf:
            reach = last["width"]
        else:
            reach = 3 * last["ex"]
        end = last["age"] + (reach if reach < math.inf else 1.0)
        ages = np.linspace(self._all_causes["age"].iloc[0], end, 500)
        with chart(ax, say, "axis.survival", x="axis.age") as axes:
            for name, table in {"all_causes": self._all_causes, "reduced": self._reduced}.items():
                draw_curve(axes, _survival(table, ages), say(f"estimator_net.{name}"), steps=False)
        return axes

    def _title(self, say: Language) -> str:
        return say("estimator_title.cause_deleted")

    def _notes(self, say: Language) -> list[str]:
        gain = say("estimator_net.gain", gain=self.gain, age=self._reduced["age"].iloc[0])
        return [gain, say("estimator_net.untestable")]


def _survival(table: pd.DataFrame, when: Floats) -> pd.DataFrame:
    """The exact survival of a table's piecewise-constant rates, which is NaN past its end."""
    age, width, mx, lx = (table[name].to_numpy() for name in ("age", "width", "mx", "lx"))
    row = np.maximum(np.searchsorted(age, when, "right") - 1, 0)
    elapsed = np.where(mx[row] > 0, np.maximum(when - age[row], 0.0), 0.0)
    estimate = lx[row] / lx[0] * np.exp(-mx[row] * elapsed)
    estimate[when > age[-1] + width[-1] * (1 + ROUNDING)] = np.nan
    return pd.DataFrame({"time": when, "estimate": estimate})


def cause_deleted_life_table(
    starts: ArrayLike,
    rates: ArrayLike,
    cause_rates: ArrayLike,
    *,
    reduction: ArrayLike = 1.0,
    end: float = math.inf,
    radix: float = RADIX,
) -> CauseDeletedTable:
    """Build the life table with one cause deleted or reduced, if the others stay as they are.

    Args:
        starts: The age at which each interval begins.
        rates: The death rate from all causes, constant from each start to the next.
        cause_rates: The part of each rate that is due to the cause.
        reduction: The share of the cause that is removed: one number, or one for each age.
        end, radix: As in `life_table_from_rates`.

    Returns:
        The new table, with `.table`, `.all_causes`, `.gain`, `.at(times)` and `.plot()`.

    Examples:
        >>> cause_deleted_life_table([0], [0.02], [0.01]).gain
        50.0
    """
    before = life_table_from_rates(starts, rates, end=end, radix=radix)
    total = before["mx"].to_numpy()
    own = as_amounts(cause_rates, "cause_rates", rows=len(total))
    remedy = "`rates` are those of all causes, this one included."
    refuse_rows(own > total * (1 + ROUNDING), own, "cause_rates", "is above rates", remedy)
    share = as_queries(reduction, "reduction")
    share = as_amounts(share, "reduction", rows=1 if len(share) == 1 else len(total))
    refuse_rows(share > 1, share, "reduction", "is above 1", "Give a share, such as 0.25.")
    remaining = total - share * own
    remaining[remaining < ROUNDING * total] = 0.0
    if remaining[-1] == 0 and end == math.inf:
        warn(Caution(Note("estimator_caution.no_cause_left")))
    return CauseDeletedTable(before, life_table_from_rates(starts, remaining, end=end, radix=radix))
