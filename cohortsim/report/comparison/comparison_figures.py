"""A comparison's figures: curves laid over each other, and contributions by age."""

from __future__ import annotations

from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, cast

import numpy as np
import pandas as pd

from cohortsim.analysis.measures import SummaryRow
from cohortsim.report.comparison.comparison_view import ComparisonView
from cohortsim.report.labels import sentence_case
from cohortsim.report.run.canvas import Canvas, canvas, use_log_scale
from cohortsim.report.run.view import RunView
from cohortsim.support.arrays import Floats
from cohortsim.support.style import INK, MOST_SERIES, colour

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

_Y_AXES = {
    "alive": "axis.survival",
    "state": "axis.share",
    "rate": "axis.rate",
    "crude": "axis.cumulative_incidence",
}
_DASHES = {"A": "-", "B": (0, (4, 1.5))}
_LEFT_OUT = 0.002  # Of all that changes with age, at either end of the axis.


def _canvas(view: ComparisonView, ax: Axes, title: str, y: str) -> AbstractContextManager[Canvas]:
    """Open a canvas like a run's. Titles, lines and legends need only a view's language."""
    return canvas(cast(RunView, view), ax, title, y)


def overlay(view: ComparisonView, rows: pd.DataFrame, ax: Axes) -> None:
    """Draw one curve of both scenarios: the exact one, or else the simulated one."""
    say = view.say
    curve, name = rows["curve"].iloc[0], rows["name"].iloc[0]
    title = say(f"overlay.{curve}", name=view.label(str(name)))
    with _canvas(view, ax, sentence_case(title), _Y_AXES[curve]) as sheet:
        spans, drawn = [], []
        for position, side in enumerate(view.sides):
            own = rows[rows["scenario"] == side]
            label, values = view.scenario_name(side), own["exact"]
            if values.isna().all():
                label, values = say("overlay.simulated", name=label), own["estimate"]
            style = {"color": colour(position), "ls": _DASHES[side], "lw": 2}
            if curve == "rate":
                style["drawstyle"] = "steps-post"
            sheet.line(own["age"], values, label, **style)
            known = values.notna()
            ages, values = own["age"][known].to_numpy(), values[known].to_numpy()
            drawn.append(values)
            if curve == "rate":
                spans += _ages_that_matter(ages, ages + 1e-9, (values > 0).astype(float))
            else:
                spans += _ages_that_matter(ages[:-1], ages[1:], abs(np.diff(values)))
        _limit_ages(ax, spans)
        if curve == "rate" and _varies_widely(view, name, np.concatenate(drawn)):
            use_log_scale(ax)
            sheet.y_key = "axis.log_rate"
        else:
            ax.set_ylim(bottom=0)


def _varies_widely(view: ComparisonView, event: str, rates: Floats) -> bool:
    """Tell whether an event looks like mortality, and so is best drawn on a log scale."""
    ends_history = any(
        event in design.graph.event_names(design.graph.endings) for design in view.designs.values()
    )
    positive = rates[rates > 0]
    return ends_history and len(positive) > 0.8 * len(rates) and np.ptp(np.log10(positive)) > 1.3


def contributions(view: ComparisonView, row: SummaryRow, ax: Axes) -> None:
    """Draw a measure's contributions by age as bars, with the events stacked.

    A bar is as wide as its band of age. The last band has no end, and is drawn like the one before.
    """
    parts = view.contributions[row].dropna(subset="age")
    table = parts.pivot_table("contribution", "age", "event", "sum", fill_value=0.0, sort=False)
    table = table.sort_index().loc[:, (table != 0).any()]
    starts = table.index.to_numpy()
    widths = parts.groupby("age")["width"].first().to_numpy(copy=True)
    if np.isinf(widths[-1]):
        widths[-1] = widths[-2] if len(widths) > 1 else max(starts[0] / 10, 1)

    # An event has the same colour in every figure.
    events = list(view.comparison.decomposition.dropna(subset="age")["event"].unique())
    with _canvas(view, ax, view.measure_name(row), "compare.axis") as sheet:
        series = [(view.label(event), table[event], events.index(event)) for event in table]
        if len(events) > MOST_SERIES:
            largest = table.abs().sum().nlargest(MOST_SERIES - 1).index
            series = [(view.label(event), table[event], n) for n, event in enumerate(largest)]
            if len(rest := table.drop(columns=largest).columns):
                series.append((view.say("legend.others"), table[rest].sum(axis=1), MOST_SERIES - 1))
        above, below = np.zeros(len(table)), np.zeros(len(table))
        for label, column, position in series:
            heights = column.to_numpy()
            bottoms = np.where(heights >= 0, above, below)
            bars = _bars(ax, starts, widths, bottoms, heights, colour(position))
            sheet.add_to_legend(bars, label)
            above += np.maximum(heights, 0)
            below += np.minimum(heights, 0)
        ax.axhline(0, color=INK, lw=0.8)
        _limit_ages(ax, _ages_that_matter(starts, starts + widths, above - below))


def _bars(
    ax: Axes, starts: Floats, widths: Floats, bottoms: Floats, heights: Floats, shade: str
) -> Artist:
    """Draw bars as one shape, which is much quicker than a rectangle for each."""
    edges = np.column_stack([starts + 0.06 * widths, starts + 0.94 * widths]).ravel()
    gaps = np.zeros(len(starts))
    lows, highs = (np.column_stack([y, gaps]).ravel()[:-1] for y in (bottoms, bottoms + heights))
    bars = ax.stairs(highs, edges, baseline=lows, fill=True, color=shade, lw=0)
    bars.sticky_edges.y.clear()
    return bars


def _ages_that_matter(starts: Floats, ends: Floats, sizes: Floats) -> list[float]:
    """Find the first and the last age of the intervals that hold nearly all of some sizes."""
    if not sizes.any():
        return []
    shares = sizes.cumsum() / sizes.sum()
    return [starts[shares.searchsorted(_LEFT_OUT)], ends[shares.searchsorted(1 - _LEFT_OUT)]]


def _limit_ages(ax: Axes, ages: list[float]) -> None:
    """Show only the span of some ages, with a margin."""
    if ages and max(ages) - min(ages) > 1e-6:
        margin = (max(ages) - min(ages)) / 25
        ax.set_xlim(min(ages) - margin, max(ages) + margin)
