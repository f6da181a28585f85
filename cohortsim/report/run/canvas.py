"""What a run's figures share: titles, legends that cover nothing, curves and shaded ages."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cohortsim.errors import CohortsimError
from cohortsim.report.run.view import Event, RunView
from cohortsim.support.style import BAND_OPACITY, INK, MOST_SERIES, drawing

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

EXACT: dict[str, Any] = {"color": INK, "lw": 1.0, "ls": (0, (4, 2)), "zorder": 3}
_TINTS = ("#FBE9C6", "#EFEFEF", "#DDEFFA", "#F5DFEB", "#D9F0E6", "#D8D8D8")
_TITLE_LETTERS, _LEGEND_LETTERS = 42, 52
_FEW_AGES = 12
_FEW_EVENTS = 300
_Series = TypeVar("_Series")


class Canvas:
    """Axes, and the title, label and legend that they get once they are drawn."""

    def __init__(self, ax: Axes, view: RunView, title: str, y: str) -> None:
        self.ax, self.view, self.say, self.title, self.y = ax, view, view.say, title, y
        self.entries: list[tuple[Any, str]] = []
        self.legend_title: str | None = None
        self.legend_drop = 34.0
        """In points below the axes."""

    def name(self, artist: Artist | tuple[Artist, ...], label: str | None) -> None:
        if label and label not in (known for _, known in self.entries):
            self.entries.append((artist, label))

    def line(self, x: ArrayLike, y: ArrayLike, label: str | None = None, **style: Any) -> None:
        """Nothing is drawn, or named, if no value is known."""
        if np.isfinite(np.asarray(y, dtype=float)).any():
            self.name(self.ax.plot(x, y, **style)[0], label)

    def segments(self, x: ArrayLike, y: ArrayLike, label: str | None = None, **style: Any) -> None:
        """A row of `x` and `y` for each stroke. As one path they draw fast and take little room."""
        xs, ys = (
            np.pad(np.asarray(rows, dtype=float), ((0, 0), (0, 1)), constant_values=np.nan).ravel()
            for rows in (x, y)
        )
        self.line(xs, ys, label, **style)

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
        """The estimate, lower and upper `columns` by age, in steps if few `events` make it."""
        ages, (estimate, lower, upper) = rows["age"], (rows[name] for name in columns)
        coarse = len(rows) <= _FEW_AGES
        steps = events < _FEW_EVENTS and not coarse
        style = {"drawstyle": "steps-mid" if steps else "default", "marker": "o" * coarse}
        self.line(ages, estimate, label, color=shade, lw=width, ms=4, **style)
        self.ax.fill_between(
            ages, lower, upper, step="mid" if steps else None, color=shade, alpha=BAND_OPACITY, lw=0
        )

    def few_of(self, series: Sequence[_Series]) -> Sequence[_Series]:
        """As many as there are colours. The legend says if that is not all."""
        if len(series) > MOST_SERIES:
            self.legend_title = self.say("legend.first_of", shown=MOST_SERIES, all=len(series))
        return series[:MOST_SERIES]

    def shade_basis(self, event: Event) -> None:
        """Tint the ages in view by where their rates came from."""
        left, right = self.ax.get_xlim()
        kinds = list(dict.fromkeys(basis for *_, basis in event.basis))[: len(_TINTS)]
        for first, end, basis in event.basis:
            start, stop = max(first, left), min(right if end is None else end, right)
            if basis in kinds and start < stop:
                span = self.ax.axvspan(
                    start, stop, color=_TINTS[kinds.index(basis)], lw=0, zorder=0
                )
                self.name(span, self.view.label(basis))

    def _add_legend(self) -> None:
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
    """A figure whose axes are labelled by the catalog keys `x` and `y`."""
    with drawing(ax, view.say) as axes:
        axes.locator_params(nbins=6, steps=[1, 2, 5, 10])
        sheet = Canvas(axes, view, title, y)
        yield sheet
        axes.set_title(_wrapped(sheet.title, _TITLE_LETTERS), y=1)
        axes.set_xlabel(view.say(x))
        axes.set_ylabel(view.say(sheet.y))
        if sheet.entries:
            sheet._add_legend()


def titled(view: RunView, event: Event, key: str) -> str:
    name = textwrap.fill(view.heading(event), _TITLE_LETTERS, max_lines=2, placeholder="…")
    return f"{name}: {view.say(key)}"


def require(drawable: object, what: str) -> None:
    if not drawable:
        raise CohortsimError(f"This run has no {what} to draw. Its report says why.")


def ages_of_interest(view: RunView, event: Event) -> tuple[float, float]:
    """The ages at which an event can happen, with a margin, as far as the tables go."""
    rows = view.rows("hazards", event)
    first, last = view.model.start_age, view.last_age
    active = rows["age"][rows["hazard"] > 0]
    if len(active) and active.min() < last:
        quiet = rows["age"][rows["age"] > active.max()]
        untouched = rows["age"][rows["age"] < rows["age"][rows["cumulative"] > 0].min()]
        start, stop = max([first, *untouched]), min([last, *quiet])
        margin = (stop - start) / 20
        first, last = max(first, start - margin), min(last, stop + margin)
    return first, last if last > first else first + 1


def within(rows: pd.DataFrame, ages: tuple[float, float]) -> pd.DataFrame:
    """The rows in view, and the one on either side that carries a line to the edge."""
    first = max(rows["age"].searchsorted(ages[0], side="right") - 1, 0)
    return rows.iloc[first : rows["age"].searchsorted(ages[1]) + 1]


def wants_log_scale(event: Event, hazards: pd.Series) -> bool:
    """For mortality, and whatever else ends a history at rates that span powers of ten."""
    known = hazards[np.isfinite(hazards)]
    positive = known[known > 0]
    throughout = len(positive) > 0.9 * len(known)
    return event.ends_history and throughout and positive.max() > 20 * positive.min()


def use_log_scale(ax: Axes) -> None:
    from matplotlib.ticker import LogLocator, NullLocator

    ax.set_yscale("log", nonpositive="mask")
    ax.yaxis.set_major_locator(LogLocator(numticks=8))
    ax.yaxis.set_minor_locator(NullLocator())


def _wrapped(text: str, letters: int) -> str:
    return textwrap.fill(text, letters, max_lines=3, placeholder="…")


def _columns_for(labels: Sequence[str]) -> int:
    """As many as fit under the axes."""
    for columns in range(min(len(labels), 4), 1, -1):
        parts = np.array_split([len(label) + 7 for label in labels], columns)
        if sum(part.max() for part in parts) <= _LEGEND_LETTERS + 10:
            return columns
    return 1
