"""Drawing of curves, with their bands, censoring marks and numbers at risk."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cohortsim.estimators.inputs import as_queries, position_of
from cohortsim.language import Language
from cohortsim.support.arrays import Floats
from cohortsim.support.style import (
    BAND_OPACITY,
    COLOURS,
    INK,
    MOST_BANDS,
    MOST_SERIES,
    colour,
    drawing,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_STEPS = 2000
MOST_MARKS = 300
_JUST_BEFORE = 1e-300  # So that an event at time zero shows as a step.
_DASHES = ("-", "--", ":", "-.")
_ROW_HEIGHT = 13  # In points, as is the next.
_TABLE_DROP = 38  # From the axes to the heading of the numbers at risk, past the axis's label.
_AT_RISK_ROW = "numbers-at-risk"

Reader = Callable[[Floats], pd.DataFrame]
"""Gives `time`, `estimate` and perhaps `lower` and `upper` at some times."""


@dataclass(frozen=True)
class Sketch:
    """What there is to draw of one sample's result.

    Attributes:
        y: The catalog key of the vertical axis.
        time: Where the curves step or bend.
        curves: Each curve by its name, which is None if it needs none.
        at_risk: Gives the numbers at risk at some times.
        censored: The times at which rows are censored.
        steps: False for straight lines between the times.
        backdrop: The name and the reader of a grey band to draw behind the curves.
    """

    y: str
    time: Floats
    curves: Mapping[Any, Reader]
    at_risk: Callable[[Floats], Floats]
    censored: Floats
    steps: bool = True
    backdrop: tuple[str, Reader] | None = None

    def only(self, name: Hashable) -> Sketch:
        """The sketch of one cause or state alone, or of all if `name` is None."""
        if name is None:
            return self
        position_of(name, [curve for curve in self.curves if curve is not None], "cause")
        return replace(self, curves={name: self.curves[name]})


class _Line(NamedTuple):
    colour: str
    dashes: str


def plot_sketches(
    ax: Axes | None,
    say: Language,
    sketches: Sequence[tuple[str | None, Sketch]],
    *,
    at_risk: bool | ArrayLike = False,
    censor_marks: bool = False,
) -> Axes:
    """Draw the curves of one sample or of several, each sample under its label.

    Several samples take a colour each, and their curves differ in dashes. The curves of a single
    sample take a colour each.
    """
    count = sum(len(sketch.curves) for _, sketch in sketches)
    with_bands = len(sketches) == 1 or count <= MOST_BANDS
    with chart(ax, say, sketches[0][1].y) as axes:
        drawn = len(axes.lines)
        row_colours = []
        for position, (group, sketch) in enumerate(sketches):
            if len(sketches) == 1:
                lines = [_Line(colour(drawn + k), "-") for k in range(len(sketch.curves))]
            else:
                lines = _lines_of_group(drawn + position, len(sketch.curves))
            _draw_sketch(axes, group, sketch, lines, with_bands, censor_marks)
            colours = {line.colour for line in lines}
            row_colours.append(colours.pop() if len(colours) == 1 else INK)
        axes.update_datalim([(0.0, 0.0)])
        axes.autoscale_view()
        if at_risk is not False and at_risk is not None:
            _fix_ticks(axes, at_risk)
            _make_room_below(axes)
            for (group, sketch), shade in zip(sketches, row_colours, strict=True):
                _write_numbers_at_risk(axes, say, group, sketch, shade)
    return axes


def _lines_of_group(position: int, curves: int) -> list[_Line]:
    if curves == 1:  # Dashes are free to tell groups apart once the colours run out.
        return [_Line(colour(position), _DASHES[position // MOST_SERIES % len(_DASHES)])]
    return [_Line(colour(position), _DASHES[k % len(_DASHES)]) for k in range(curves)]


def _draw_sketch(
    axes: Axes,
    group: str | None,
    sketch: Sketch,
    lines: Sequence[_Line],
    with_bands: bool,
    censor_marks: bool,
) -> None:
    times = visible_times(sketch.time)
    if sketch.backdrop is not None:
        caption, bounds = sketch.backdrop
        draw_band(axes, bounds(times), COLOURS[-1], _joined(group, caption))
    for (name, read), line in zip(sketch.curves.items(), lines, strict=True):
        if with_bands:
            points = read(times)
        else:
            points = read(times)[["time", "estimate"]]
        draw_curve(axes, points, _joined(group, name), steps=sketch.steps, line=line)
        if censor_marks:
            marks = read(_visible_marks(sketch.censored))
            axes.scatter(marks["time"], marks["estimate"], 36, line.colour, marker="|", lw=0.9)


def _joined(group: str | None, name: object) -> str | None:
    return ": ".join(str(part) for part in (group, name) if part is not None) or None


def _visible_marks(times: Floats) -> Floats:
    """Every censoring time, or the first in each sliver of the axis if they are too many."""
    if len(times) <= MOST_MARKS:
        return times
    return times[np.unique(np.searchsorted(times, np.linspace(times[0], times[-1], MOST_MARKS)))]


def _fix_ticks(axes: Axes, at_risk: bool | ArrayLike) -> None:
    """Pin the ticks, under which the numbers at risk stand: those asked for, or those there."""
    if at_risk is True:
        low, high = axes.get_xlim()
        ticks = np.array([tick for tick in axes.get_xticks() if max(low, 0) <= tick <= high])
    else:
        ticks = as_queries(at_risk, "at_risk")
    axes.set_xticks(ticks)


def _make_room_below(axes: Axes) -> None:
    """A figure that nothing lays out would cut off what is written under its axes."""
    figure = axes.figure.figure  # The whole figure, if the axes are on a part of it.
    if figure.get_layout_engine() is None:
        figure.set_layout_engine("tight")


def _write_numbers_at_risk(
    axes: Axes, say: Language, label: str | None, sketch: Sketch, shade: str
) -> None:
    """Add a row under the axis, below any that an earlier plot on these axes wrote."""

    def write(text: str, x: float, row: int, *, beside: bool = False, **style: Any) -> None:
        axes.annotate(
            text,
            (x, 0),
            (-14 if beside else 0, -_TABLE_DROP - _ROW_HEIGHT * row),
            xycoords=("axes fraction" if beside else "data", "axes fraction"),
            textcoords="offset points",
            ha="right" if beside else "center",
            va="top",
            fontsize=9,
            **style,
        )

    row = 1 + sum(text.get_gid() == _AT_RISK_ROW for text in axes.texts)
    if row == 1:
        write(say("estimators.at_risk"), 0, 0, beside=True, color=INK, fontweight="bold")
    write(label or "", 0, row, beside=True, color=shade, gid=_AT_RISK_ROW)
    ticks = np.asarray(axes.get_xticks(), dtype=float)
    for tick, count in zip(ticks, sketch.at_risk(ticks), strict=True):
        # Weights that sum to one would all round to zero.
        write(say.number(count, ".2g" if count < 1 else ",.0f"), tick, row, color=shade)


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
    ax: Axes,
    points: pd.DataFrame,
    label: str | None = None,
    *,
    steps: bool = True,
    line: _Line | None = None,
) -> None:
    """Draw `time` and `estimate`, by default in the next colour, in a band if there are limits."""
    if line is None:
        line = _Line(colour(len(ax.lines)), "-")
    ax.plot(
        points["time"],
        points["estimate"],
        color=line.colour,
        linestyle=line.dashes,
        label=label,
        drawstyle="steps-post" if steps else "default",
    )
    if "lower" in points:
        draw_band(ax, points, line.colour, steps=steps)


def draw_band(
    ax: Axes, points: pd.DataFrame, shade: str, label: str | None = None, *, steps: bool = True
) -> None:
    """Shade the space from `lower` to `upper` over `time`."""
    ax.fill_between(
        points["time"],
        points["lower"],
        points["upper"],
        step="post" if steps else None,
        color=shade,
        alpha=BAND_OPACITY,
        lw=0,
        label=label,
    )
