"""A sweep's figures. Each draws on the axes that it is given."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cohortsim.report.sweep.wording import Wording
from cohortsim.support.arrays import Floats
from cohortsim.support.style import BAND_OPACITY, INK, MOST_SERIES, colour
from cohortsim.sweeps.summarising import SIZE

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_TICKS = 7
_MARKERS = "osD^vPX"
_EXACT: dict[str, Any] = {"color": INK, "marker": "+", "linestyle": "none", "zorder": 5}
_GUIDE: dict[str, Any] = {"color": INK, "linestyle": ":", "linewidth": 1}


@dataclass(frozen=True, eq=False)
class Charts:
    """Draws a sweep's charts.

    Each method takes `rows` of the summary, those of one measure in all but `coverage`.
    `key` is the varied key to put on the x axis, and each setting of the others makes a series.
    """

    words: Wording

    def against(self, rows: pd.DataFrame, key: str, ax: Axes) -> None:
        """Draw the means, the middle 95% of the replicates, and the exact values."""
        series = list(self._series(rows, key, ax))
        for style, x, own in series:
            self._with_band(ax, key, style, x, own["mean"], own["low"], own["high"])
        for _, x, own in series:
            if own["exact"].notna().any():
                ax.plot(x, own["exact"], label=self.words.say("sweep_column.exact"), **_EXACT)
        self._finish(ax, rows, self.words.axis(key))

    def against_draws(self, rows: pd.DataFrame, key: str, ax: Axes) -> None:
        """Draw each draw's mean against its value of a key, with a 95% Monte Carlo interval."""
        for style, x, own in self._series(rows, key, ax):
            ax.errorbar(x, own["mean"], 1.96 * own["mc_se"], linestyle="none", lw=0.8, **style)
        self._finish(ax, rows, self.words.axis(key))

    def power(self, rows: pd.DataFrame, key: str, ax: Axes) -> None:
        """Draw the share of replicates that reject, between the level and the power sought."""
        spec = self.words.spec
        say = self.words.say
        for style, x, own in self._series(rows, key, ax):
            power = 100 * own["power"]
            reach = 196 * own["power_se"]  # 1.96 standard errors, in percent.
            self._with_band(ax, key, style, x, power, power - reach, power + reach)
        for level in (spec["significance"], spec["power"]):
            ax.axhline(100 * level, **_GUIDE)
        ax.set(ylim=(0, 102), ylabel=say("sweep_axis.rejected"))
        self._finish(ax, rows, self.words.axis(key), as_estimate=False)

    def error(self, rows: pd.DataFrame, ax: Axes) -> None:
        """Draw the error against the number of women, beside a line that falls as 1 / sqrt(n).

        The error is the RMSE, or the standard deviation if there is no exact value.
        """
        column = "rmse" if rows["rmse"].notna().any() else "sd"
        rows = rows[rows[column] > 0]
        for style, x, own in self._series(rows, SIZE, ax):
            error = own[column]
            reach = np.exp(1.96 * own[f"{column}_se"] / own[column])
            self._with_band(ax, SIZE, style, x, error, error / reach, error * reach)
        if len(rows):
            last = rows.loc[rows[SIZE].idxmax()]
            sizes = np.sort(rows[SIZE].unique())
            law = last[column] * np.sqrt(last[SIZE] / sizes)
            ax.plot(sizes, law, **_GUIDE)
            ax.set(xscale="log", yscale="log", ylabel=self.words.say(f"sweep_column.{column}"))
            ax.locator_params("y", subs=(1, 2, 5))
            self._ticks(ax, sizes)
        self._finish(ax, rows, self.words.axis(SIZE))

    def coverage(self, rows: pd.DataFrame, ax: Axes) -> None:
        """Draw each cell's coverage as a dot, over the range that chance leaves around 95%."""
        places, measures = rows["measure"].factorize()
        reach = 196 * np.sqrt(0.95 * 0.05 / self.words.sweep.record["replicates"])
        ax.axvspan(95 - reach, min(95 + reach, 100), color=INK, alpha=0.1, linewidth=0)
        ax.axvline(95, **_GUIDE)
        ax.plot(100 * rows["coverage"], places, "o", color=colour(0), markersize=4, alpha=0.7)
        labels = [textwrap.fill(self.words.measure(m, as_estimate=False), 24) for m in measures]
        ax.set_yticks(range(len(measures)), labels, fontsize=9)
        ax.set(ylim=(len(measures) - 0.5, -0.5), xlabel=self.words.say("sweep_axis.coverage"))

    def spread(self, rows: pd.DataFrame, estimates: pd.Series, ax: Axes) -> None:
        """Draw a histogram of the replicates' `estimates`, for a sweep with one cell."""
        say = self.words.say
        ax.hist(estimates[np.isfinite(estimates)], bins=30, color=colour(0), alpha=0.7)
        for exact in rows["exact"].dropna():
            ax.axvline(exact, color=INK, label=say("sweep_column.exact"))
        ax.set_ylabel(say("sweep_axis.replicates"))
        self._finish(ax, rows, "")

    def other_keys(self, key: str) -> list[str]:
        """List the keys besides `key` whose values were chosen. They tell the series apart."""
        return [other for other in self.words.set_keys if other != key]

    def _series(
        self, rows: pd.DataFrame, key: str, ax: Axes
    ) -> Iterator[tuple[dict[str, Any], Any, pd.DataFrame]]:
        """Set up the x axis, and yield each series as its style, its x values and its rows."""
        others = self.other_keys(key)
        values = self.words.sweep.tables["cells"][key].unique()
        if others:
            groups = [own for _, own in rows.groupby(others, sort=False)]
        else:
            groups = [rows]
        self._set_up_x_axis(ax, key, values)
        count = min(len(groups), MOST_SERIES)
        for number, own in enumerate(islice(groups, count)):
            label = ""
            if len(own):
                label = self.words.cell(own.iloc[0], others)
            style = {"color": colour(number), "marker": _MARKERS[number], "markersize": 4}
            if self._is_numeric(key):
                own = own.sort_values(key)
                x = own[key].to_numpy()
            else:
                x = pd.Index(values).get_indexer(own[key]) + 0.1 * (number - (count - 1) / 2)
            yield style | {"label": label}, x, own

    def _set_up_x_axis(self, ax: Axes, key: str, values: Any) -> None:
        """Scale and tick the x axis for a key's values. Those that are text stand one apart."""
        if self._is_numeric(key):
            if values.min() > 0 and values.max() >= 10 * values.min():
                ax.set_xscale("log")
            self._ticks(ax, np.sort(values))
        else:
            labels = [textwrap.shorten(self.words.value(v), 60, placeholder="...") for v in values]
            named = range(0, len(values), 1 + (len(values) - 1) // _MOST_TICKS)
            lines = [textwrap.fill(labels[place], 48 // len(named)) for place in named]
            ax.set_xticks(named, lines, fontsize=9)
            ax.set_xlim(-0.5, len(values) - 0.5)

    def _is_numeric(self, key: str) -> bool:
        return bool(pd.api.types.is_numeric_dtype(self.words.sweep.summary[key]))

    def _ticks(self, ax: Axes, values: Floats) -> None:
        """Put the ticks at the values themselves, if they are few and far enough apart."""
        if ax.get_xscale() == "log":
            places = np.log(values)
        else:
            places = values
        if 1 < len(values) <= _MOST_TICKS and np.diff(places).min() > np.ptp(places) / 9:
            ax.set_xticks(values, list(map(self.words.value, values)))
            ax.set_xticks([], minor=True)

    def _with_band(
        self, ax: Axes, key: str, style: dict[str, Any], x: Any, middle: Any, low: Any, high: Any
    ) -> None:
        """Draw a series as a line in a band, or as points on bars if they cannot be joined."""
        if self._is_numeric(key) and len(x) > 1:
            ax.fill_between(x, low, high, color=style["color"], alpha=BAND_OPACITY, linewidth=0)
            ax.plot(x, middle, **style)
        else:
            ax.vlines(x, low, high, color=style["color"], alpha=2 * BAND_OPACITY, linewidth=4)
            ax.plot(x, middle, linestyle="none", **style)

    def _finish(self, ax: Axes, rows: pd.DataFrame, x: str, *, as_estimate: bool = True) -> None:
        """Add the title, the label `x` of the x axis, and a legend below it."""
        if len(rows):
            measure = rows["measure"].iloc[0]
            ax.set_title(textwrap.fill(self.words.measure(measure, as_estimate=as_estimate), 44))
        ax.set_xlabel(textwrap.fill(x, 52))
        entries = zip(*ax.get_legend_handles_labels(), strict=True)
        if named := {textwrap.fill(text, 52): line for line, text in entries}:
            # Each further line of the axis label or of a tick's label pushes the legend down.
            below = ax.get_xlabel().count("\n")
            below += max(tick.get_text().count("\n") for tick in ax.get_xticklabels())
            place = (0, -0.18 - 0.07 * below)
            ax.legend(named.values(), named, loc="upper left", bbox_to_anchor=place)
