"""Drawing of step curves, thinned to what can be seen."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cohortsim.language import Language
from cohortsim.support.arrays import Floats
from cohortsim.support.style import BAND_OPACITY, colour, drawing

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_STEPS = 2000
_JUST_BEFORE = 1e-300  # So that an event at time zero shows as a step.


@contextmanager
def chart(ax: Axes | None, say: Language, y: str, *, x: str = "axis.time") -> Iterator[Axes]:
    """Axes labelled by the catalog keys `x` and `y`, with a legend if any line has a label."""
    with drawing(ax, say) as axes:
        yield axes
        axes.set(xlabel=say(x), ylabel=say(y))
        # Named one by one, since matplotlib would hide a user's label that starts with "_".
        named = [
            artist
            for artist in (*axes.lines, *axes.collections)
            if not str(artist.get_label()).startswith(("_child", "_nolegend"))
        ]
        if named:
            legend = axes.legend(named, [" "] * len(named))
            for text, artist in zip(legend.get_texts(), named, strict=True):
                text.set_text(str(artist.get_label()))


def visible_times(time: Floats) -> Floats:
    """Every step, or as many as can be told apart, after the start of the curve at zero."""
    if len(time) > MOST_STEPS:
        by_rank = np.linspace(0, len(time) - 1, MOST_STEPS // 2).astype(int)
        by_time = np.searchsorted(time, np.linspace(time[0], time[-1], MOST_STEPS // 2))
        time = time[np.union1d(by_rank, by_time)]
    return np.union1d(time, [0.0, -_JUST_BEFORE])


def draw_curve(
    ax: Axes, points: pd.DataFrame, label: str | None = None, *, steps: bool = True
) -> None:
    """Draw `time` and `estimate` in the next colour, in a band if there are intervals."""
    shade, style = colour(len(ax.lines)), "steps-post" if steps else "default"
    ax.plot(points["time"], points["estimate"], color=shade, label=label, drawstyle=style)
    if "lower" in points:
        draw_band(ax, points, shade, steps=steps)


def draw_band(
    ax: Axes, points: pd.DataFrame, shade: str, label: str | None = None, *, steps: bool = True
) -> None:
    time, lower, upper = (points[name] for name in ("time", "lower", "upper"))
    ax.fill_between(
        time,
        lower,
        upper,
        step="post" if steps else None,
        color=shade,
        alpha=BAND_OPACITY,
        lw=0,
        label=label,
    )


def plot_curves(
    ax: Axes | None,
    lang: str,
    y: str,
    time: Floats,
    curves: Mapping[Any, Callable[[Floats], pd.DataFrame]],
    group: str | None = None,
    *,
    steps: bool = True,
) -> Axes:
    """Draw each curve's `at` under the `group` and its label, if any, at the steps in `time`."""
    with chart(ax, Language(lang), y) as axes:
        for label, at in curves.items():
            name = ": ".join(str(part) for part in (group, label) if part is not None) or None
            draw_curve(axes, at(visible_times(time)), name, steps=steps)
        axes.update_datalim([(0.0, 0.0)])
        axes.autoscale_view()
    return axes
