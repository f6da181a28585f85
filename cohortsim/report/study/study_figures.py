"""The figures of a study."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cohortsim.analysis.curves import Curves, Wait
from cohortsim.estimators.plots import chart, draw_curve, visible_times
from cohortsim.language import Language
from cohortsim.report.labels import group_label, name_label
from cohortsim.studies.findings import Finding
from cohortsim.studies.options import MODELS
from cohortsim.support.arrays import Floats
from cohortsim.support.style import INK, MOST_BANDS, MOST_SERIES, colour

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_WIDEST_LINEAR_RANGE = 1000


class Figures:
    """Each method draws on the `ax` that it is given last."""

    def __init__(self, say: Language, *, in_ages: bool, origin: float) -> None:
        self.say, self.origin = say, origin
        self.x = "axis.age" if in_ages else "axis.time"

    def rates(self, table: pd.DataFrame, ax: Axes) -> None:
        """From the first event to the last. An interval on a few women may run off the top."""
        table = table.dropna(subset="rate")
        if len(eventful := np.flatnonzero(table["rate"])):
            table = table.iloc[max(eventful[0] - 2, 0) : eventful[-1] + 3]
        widths = table["width"].replace(np.inf, np.nan).ffill().fillna(1)
        middle, positive = table["age"] + widths / 2, table["rate"][table["rate"] > 0]
        if self.x == "axis.age":
            y = "axis.rate"
        else:
            y = "study_axis.rate"
        with chart(ax, self.say, y, x=self.x) as axes:
            axes.vlines(middle, table["lower"], table["upper"], color=colour(0), lw=1, alpha=0.5)
            axes.plot(middle, table["rate"], "o", color=colour(0), markersize=3)
            if positive.max() > _WIDEST_LINEAR_RANGE * positive.min():
                axes.set_yscale("log")
                axes.set_ylim(positive.min() / 3, positive.max() * 3)
            elif len(positive):
                axes.set_ylim(0, np.fmin(table["upper"].max(), 1.5 * positive.max()) * 1.05)

    def survival(self, waits: Mapping[str | None, Wait], ax: Axes) -> None:
        """Draw Kaplan-Meier's curve of each group."""
        self._steps(waits, lambda curves, ages: curves.net.at(ages), "survival", ax)

    def incidence(self, waits: Mapping[str | None, Wait], ax: Axes) -> None:
        """Draw the cumulative incidence of each group."""
        self._steps(waits, _crude_at, "cumulative_incidence", ax)

    def crude_and_net(self, wait: Wait, ax: Axes) -> None:
        """Draw the cumulative incidence under one minus Kaplan-Meier."""
        ages, curves = self._ages(wait), wait.curves()
        with chart(ax, self.say, "axis.probability", x=self.x) as axes:
            draw_curve(axes, _crude_at(curves, ages), self.say("study_axis.crude"))
            net = 1 - curves.net.at(ages)["estimate"]
            label = self.say("study_axis.net")
            axes.step(ages, net, "--", where="post", color=INK, linewidth=1.1, label=label)

    def predictions(self, table: pd.DataFrame, ax: Axes) -> None:
        with chart(ax, self.say, "axis.cumulative_incidence", x=self.x) as axes:
            for profile, points in list(table.groupby("profile"))[:MOST_SERIES]:
                label = f"{self.say('study_column.profile')} {profile}"
                draw_curve(axes, points, label, steps=False)

    def finding(self, finding: Finding, ax: Axes) -> None:
        """The estimator's own plot, on this study's axis of time."""
        result: Any = finding.result
        result.plot(ax, lang=self.say.code)
        if finding.kind in MODELS:  # Its terms and figures stand beside the axes.
            _, bottom, _, height = ax.get_position().bounds
            ax.set_position((0.22, bottom, 0.42, height))
            return
        if finding.kind != "test":
            ax.set_xlabel(self.say(self.x))
            ax.set_xlim(left=self.origin or None)
        self._legend_below(ax)

    def _legend_below(self, ax: Axes) -> None:
        if legend := ax.get_legend():
            legend.set_loc("upper left")
            legend.set_bbox_to_anchor((-0.05, -0.2))
            for text in legend.get_texts():
                text.set_text(name_label(text.get_text(), self.say))

    def _ages(self, wait: Wait) -> Floats:
        """Choose the ages at which to draw a curve, from the origin on."""
        assert wait.rows is not None
        ages = visible_times(np.unique(wait.rows.exit))
        if self.origin:
            return np.append(self.origin, ages[ages > self.origin])
        return ages

    def _steps(
        self,
        waits: Mapping[str | None, Wait],
        read: Callable[[Curves, Floats], pd.DataFrame],
        y: str,
        ax: Axes,
    ) -> None:
        columns = ["time", "estimate"]
        if len(waits) <= MOST_BANDS:
            columns += ["lower", "upper"]
        with chart(ax, self.say, f"axis.{y}", x=self.x) as axes:
            for group, wait in waits.items():
                label = group_label(group, self.say) if group else None
                draw_curve(axes, read(wait.curves(), self._ages(wait))[columns], label)
            axes.set_ylim(0, 1.02 if y == "survival" else None)
        self._legend_below(ax)


def _crude_at(curves: Curves, ages: Floats) -> pd.DataFrame:
    return curves.crude.at(ages, cause=curves.cause)
