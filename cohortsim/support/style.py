"""The one look of every figure: colour-blind-safe, with users' text left as text."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from cohortsim.language import Language

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's palette, without the yellow that is lost on white.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555")
MOST_SERIES = len(COLOURS)
MOST_BANDS = 4
INK = "#222222"
BAND_OPACITY = 0.2

SETTINGS: dict[Any, Any] = {
    "text.parse_math": False,
    "font.size": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlesize": 11,
    "axes.titlelocation": "left",
    "grid.color": "#E6E6E6",
    "legend.frameon": False,
    "legend.fontsize": 9,
    "lines.linewidth": 1.6,
    "figure.constrained_layout.use": True,
}


def colour(index: int) -> str:
    """Give the colour of a series. After the last colour they begin again."""
    return COLOURS[index % len(COLOURS)]


@contextmanager
def drawing(ax: Axes | None, say: Language) -> Iterator[Axes]:
    """Yield axes to draw on in the house style: `ax`, or those of a new figure.

    Afterwards, the numbers on both axes are written in the reader's language.
    """
    import matplotlib
    from matplotlib.ticker import FuncFormatter, LogFormatter, NullFormatter, ScalarFormatter

    if ax is None:
        from matplotlib import pyplot

        # The first figure loads the backend. A notebook's then changes matplotlib's settings so
        # that figures are shown, and the end of `rc_context` would change them back.
        figure = pyplot.figure(layout="constrained")
    with matplotlib.rc_context(SETTINGS):
        if ax is None:
            ax = figure.add_subplot()
        yield ax
        for axis in (ax.xaxis, ax.yaxis):
            if isinstance(axis.get_major_formatter(), ScalarFormatter | LogFormatter):
                axis.set_major_formatter(FuncFormatter(lambda tick, _: _tick_label(tick, say)))
                axis.set_minor_formatter(NullFormatter())


def _tick_label(tick: float, say: Language) -> str:
    """Write a tick's number, without rounding noise or a minus before zero."""
    spec = ",.10g" if abs(tick) >= 10_000 else ".6g"
    return say.number(round(tick, 14) + 0.0, spec)
