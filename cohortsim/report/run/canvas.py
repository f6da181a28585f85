"""What a run's figures share: titles, legends that cover nothing, curves and shaded ages."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, Literal, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cohortsim.errors import CohortsimError
from cohortsim.report.run.view import Event, RunView
from cohortsim.support.arrays import Floats
from cohortsim.support.style import BAND_OPACITY, INK, MOST_SERIES, drawing

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

EXACT: dict[str, Any] = {"color": INK, "lw": 1.0, "ls": (0, (4, 2)), "zorder": 3}
_TINTS = ("#FBE9C6", "#EFEFEF", "#DDEFFA", "#F5DFEB", "#D9F0E6", "#D8D8D8")
_TITLE_LETTERS = 42
_LEGEND_LETTERS = 52
_FEW_AGES = 12
_FEW_EVENTS = 300
_Series = TypeVar("_Series")


class Canvas:
    """Axes being drawn on, which collect the entries of their legend.

    The title, the label of the y axis and the legend are added when `canvas` closes, so a figure
    may change them while it draws.

    Attributes:
        title: The title, in the reader's language.
        x_label: The label of the x axis, if it is not a sentence of the catalog as it stands.
        y_key: The catalog's key for the label of the y axis.
        legend_drop: How far below the axes the legend starts, in points.
    """

    def __init__(self, ax: Axes, view: RunView, title: str, y_key: str) -> None:
        self.ax = ax
        self.view = view
        self.say = view.say
        self.title = title
        self.x_label: str | None = None
        self.y_key = y_key
        self.entries: list[tuple[Any, str]] = []
        self.legend_title: str | None = None
        self.legend_drop = 34.0

    def add_to_legend(self, artist: Artist | tuple[Artist, ...], label: str | None) -> None:
        """Give something drawn an entry in the legend, unless its label has one already."""
        if label and label not in (known for _, known in self.entries):
            self.entries.append((artist, label))

    def line(self, x: ArrayLike, y: ArrayLike, label: str | None = None, **style: Any) -> None:
        """Draw a line. If no value is known, nothing is drawn and the legend has no entry."""
        if np.isfinite(np.asarray(y, dtype=float)).any():
            self.add_to_legend(self.ax.plot(x, y, **style)[0], label)

    def segments(self, x: ArrayLike, y: ArrayLike, label: str | None = None, **style: Any) -> None:
        """Draw separate strokes, one for each row of `x` and `y`.

        They are joined into one path with gaps, which draws fast and takes little room.
        """
        self.line(_with_gaps(x), _with_gaps(y), label, **style)

    def curve(
        self,
        rows: pd.DataFrame,
        columns: Sequence[str],
        label: str,
        shade: str,
        *,
        events: int,
        width: float = 2.2,
    ) -> None:
        """Draw an estimate by age, with its interval as a band.

        Args:
            rows: A table with the column `age`.
            columns: Its columns for the estimate, the lower limit and the upper limit.
            label: The curve's entry in the legend.
            shade: Its colour.
            events: How many events it rests on. With few, it is drawn in steps.
            width: The width of its line, in points.
        """
        ages = rows["age"]
        estimate, lower, upper = (rows[name] for name in columns)
        style: dict[str, Any] = {"marker": "", "color": shade, "lw": width, "ms": 4}
        step: Literal["mid"] | None = None
        if len(rows) <= _FEW_AGES:
            style["marker"] = "o"
        elif events < _FEW_EVENTS:
            style["drawstyle"] = "steps-mid"
            step = "mid"
        self.line(ages, estimate, label, **style)
        self.ax.fill_between(ages, lower, upper, step=step, color=shade, alpha=BAND_OPACITY, lw=0)

    def few_of(self, series: Sequence[_Series]) -> Sequence[_Series]:
        """Keep as many series as there are colours. The legend says so if that is not all."""
        if len(series) > MOST_SERIES:
            self.legend_title = self.say("legend.first_of", shown=MOST_SERIES, all=len(series))
        return series[:MOST_SERIES]

    def shade_basis(self, event: Event) -> None:
        """Tint the ages in view by where their rates came from."""
        left, right = self.ax.get_xlim()
        kinds = list(dict.fromkeys(basis for *_, basis in event.basis))[: len(_TINTS)]
        for first, end, basis in event.basis:
            start = max(first, left)
            stop = right if end is None else min(end, right)
            if basis in kinds and start < stop:
                span = self.ax.axvspan(
                    start, stop, color=_TINTS[kinds.index(basis)], lw=0, zorder=0
                )
                self.add_to_legend(span, self.view.label(basis))

    def draw_legend(self) -> None:
        """Draw the legend under the axes, where it covers nothing."""
        from matplotlib.transforms import ScaledTranslation

        handles = [handle for handle, _ in self.entries]
        labels = [_wrapped(label, _LEGEND_LETTERS) for _, label in self.entries]
        drop = ScaledTranslation(0, -self.legend_drop / 72, self.ax.figure.dpi_scale_trans)
        legend = self.ax.legend(
            handles,
            [" "] * len(labels),  # Matplotlib would hide a user's label that starts with "_".
            title=self.legend_title,
            title_fontsize=9,
            ncols=_columns_for(labels),
            loc="upper left",
            alignment="left",
            bbox_to_anchor=(-0.08, 0),
            bbox_transform=self.ax.transAxes + drop,
            borderpad=0,
            borderaxespad=0.3,
            columnspacing=1.2,
            handlelength=1.6,
            handletextpad=0.5,
            labelspacing=0.3,
        )
        for text, label in zip(legend.get_texts(), labels, strict=True):
            text.set_text(label)


@contextmanager
def canvas(
    view: RunView, ax: Axes | None, title: str, y: str, *, x: str = "axis.age"
) -> Iterator[Canvas]:
    """Yield a canvas on `ax`, or on a new figure, and then add its title, labels and legend.

    `x` and `y` are the catalog's keys for the labels of the axes.
    """
    with drawing(ax, view.say) as axes:
        axes.locator_params(nbins=6, steps=[1, 2, 5, 10])
        sheet = Canvas(axes, view, title, y)
        yield sheet
        axes.set_title(_wrapped(sheet.title, _TITLE_LETTERS), y=1)
        axes.set_xlabel(_wrapped(sheet.x_label or view.say(x), _LEGEND_LETTERS, lines=1))
        axes.set_ylabel(view.say(sheet.y_key))
        if sheet.entries:
            sheet.draw_legend()


def titled(view: RunView, event: Event, key: str) -> str:
    """Write a figure's title: the event's label, and then the catalog's sentence `key`."""
    name = textwrap.fill(view.heading(event), _TITLE_LETTERS, max_lines=2, placeholder="…")
    return f"{name}: {view.say(key)}"


def require(drawable: object, what: str) -> None:
    """Refuse to draw a figure if `drawable` is false or empty. `what` names what is missing."""
    if not drawable:
        raise CohortsimError(f"This run has no {what} to draw. Its report says why.")


def ages_of_interest(view: RunView, event: Event) -> tuple[float, float]:
    """Find the first and last age to draw: those at which the event can happen, with a margin."""
    rows = view.rows("hazards", event)
    ages = rows["age"]
    first = view.model.start_age
    last = view.last_age
    active = ages[rows["hazard"] > 0]
    if len(active) and active.min() < last:
        before = ages[ages < ages[rows["cumulative"] > 0].min()]
        after = ages[ages > active.max()]
        start = max([first, *before])
        stop = min([last, *after])
        margin = (stop - start) / 20
        first = max(first, start - margin)
        last = min(last, stop + margin)
    if last <= first:
        last = first + 1
    return first, last


def within(rows: pd.DataFrame, ages: tuple[float, float]) -> pd.DataFrame:
    """Select the rows between two ages, and one on either side to carry a line to the edge."""
    first = max(rows["age"].searchsorted(ages[0], side="right") - 1, 0)
    return rows.iloc[first : rows["age"].searchsorted(ages[1]) + 1]


def wants_log_scale(event: Event, hazards: pd.Series) -> bool:
    """Tell whether an event looks like mortality: it ends a history, at widely varying rates."""
    known = hazards[np.isfinite(hazards)]
    positive = known[known > 0]
    throughout = len(positive) > 0.9 * len(known)
    return event.ends_history and throughout and positive.max() > 20 * positive.min()


def use_log_scale(ax: Axes) -> None:
    """Put the y axis on a log scale, with few ticks."""
    from matplotlib.ticker import LogLocator, NullLocator

    ax.set_yscale("log", nonpositive="mask")
    ax.yaxis.set_major_locator(LogLocator(numticks=8))
    ax.yaxis.set_minor_locator(NullLocator())


def _with_gaps(strokes: ArrayLike) -> Floats:
    """Lay rows end to end with a NaN after each, at which matplotlib lifts its pen."""
    rows = np.asarray(strokes, dtype=float)
    return np.pad(rows, ((0, 0), (0, 1)), constant_values=np.nan).ravel()


def _wrapped(text: str, letters: int, lines: int = 3) -> str:
    return textwrap.fill(text, letters, max_lines=lines, placeholder="…")


def _columns_for(labels: Sequence[str]) -> int:
    """Find how many columns of a legend fit under the axes."""
    for columns in range(min(len(labels), 4), 1, -1):
        parts = np.array_split([len(label) + 7 for label in labels], columns)
        if sum(part.max() for part in parts) <= _LEGEND_LETTERS + 10:
            return columns
    return 1
