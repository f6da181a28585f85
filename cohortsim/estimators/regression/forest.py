"""The forest plot of a regression's ratios."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cohortsim.estimators.regression.coefficients import SHARED
from cohortsim.language import UNDEFINED, Language
from cohortsim.support.style import INK, colour, drawing

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MARKERS = "osD^vP"
_WIDEST_RATIO = 1e30
_INCHES_A_ROW = 0.3
_GAP_BETWEEN_TERMS = 0.6


def plot_forest(
    ax: Axes | None, say: Language, table: pd.DataFrame, ratio_key: str, level: float
) -> Axes:
    """A line for each coefficient, with the causes of one term side by side."""
    table = table.iloc[np.argsort(pd.factorize(table["term"])[0], kind="stable")]
    terms, names = pd.factorize(table["term"])
    heights = np.arange(len(table), dtype=float)
    if "cause" in table:
        heights += _GAP_BETWEEN_TERMS * terms
    lowest = heights.max(initial=0.0)
    causes, labels = pd.factorize(table.get("cause", pd.Series([""] * len(table))))
    limits = table[["lower", "ratio", "upper"]].clip(1 / _WIDEST_RATIO, _WIDEST_RATIO).to_numpy()
    with drawing(ax, say) as axes:
        if ax is None:
            axes.figure.set_size_inches(7, min(1.6 + _INCHES_A_ROW * lowest, 60))  # type: ignore[union-attr]
        axes.axvline(1, color=INK, linewidth=0.8)
        points = []
        for number in range(len(labels)):
            lower, ratio, upper = limits[causes == number].T
            y = heights[causes == number]
            axes.hlines(y, lower, upper, color=colour(number))
            points += axes.plot(ratio, y, _MARKERS[number % len(_MARKERS)], color=colour(number))
        _ratio_axis(axes)
        axes.set_xlabel(say(ratio_key, level=100 * level))
        axes.set_yticks(np.bincount(terms, heights) / np.bincount(terms), list(names))
        axes.set_ylim(lowest + 0.7, -0.7)
        axes.grid(visible=False, axis="y")
        for height, (lower, ratio, upper) in zip(heights, limits, strict=True):
            interval = say("regression_axis.interval", ratio=ratio, lower=lower, upper=upper)
            axes.annotate(
                UNDEFINED if np.isnan(ratio) else interval,
                (1.02, height),
                xycoords=("axes fraction", "data"),
                va="center",
                fontsize=9,
            )
        if "cause" in table:
            legend = axes.legend(
                points, [" "] * len(points), loc="lower left", bbox_to_anchor=(0, 1), ncols=4
            )
            for text, label in zip(legend.get_texts(), labels, strict=True):
                key = "shared" if label == SHARED else "cause"
                text.set_text(say(f"regression_axis.{key}", cause=str(label)))
    return axes


def _ratio_axis(axes: Axes) -> None:
    """A log axis with round ticks, however narrow or wide its range."""
    from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

    axes.set_xscale("log")
    low, high = axes.get_xlim()
    if high / low < 8:
        axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 2.5, 5, 10]))
    elif high / low < 1000:
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_minor_locator(NullLocator())
