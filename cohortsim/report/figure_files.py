"""Draw each chart once, for both the page and the files under figures/."""

from __future__ import annotations

import io
import re
import unicodedata
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cohortsim.errors import CohortsimError, choices_for
from cohortsim.language import Language, printable
from cohortsim.support.style import SETTINGS, drawing

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.transforms import Bbox

FORMATS = ("svg", "pdf", "png")

# A figure's size and margins, in inches.
FIGURE_WIDTH = 4.6
FIGURE_HEIGHT = 3.1
_LEFT = 0.75
_BOTTOM = 0.5
_RIGHT = 0.15
_TOP = 0.35
_ROOM = 10.0  # Inches of canvas all round, for whatever labels spill over. It is cropped after.

POINTS_PER_INCH = 72
_NO_METADATA = dict.fromkeys(("Creator", "Date", "Format", "Type"))
_SHAPE = re.compile(r"<(?:path|use|text) [^>]*>")
_PADDING = re.compile(r'(?<=>)\n *(?=<)|(?<=<g) id="[^"]*"| transform="rotate\(-0 [^"]*"')
_SPARE_DIGITS = re.compile(r"(?<=\.\d\d)\d+")
_LONGEST_NAME = 60
_FILE_SETTINGS: dict[Any, Any] = {
    "figure.constrained_layout.use": False,
    "svg.fonttype": "none",
    "font.sans-serif": ["DejaVu Sans", "Arial"],  # Each piece of text repeats this list.
    "svg.hashsalt": "cohortsim",  # The same figure gives the same bytes.
    "pdf.fonttype": 42,  # Journals refuse Type 3 fonts.
}


class FigureFolder:
    """The figures/ folder of a report, into which charts are drawn one by one.

    Args:
        folder: The report's folder.
        say: The reader's language.
        formats: Those of FORMATS in which to save each chart. SVG is always saved.
    """

    def __init__(self, folder: Path, say: Language, formats: Sequence[str] = ()) -> None:
        for wanted in formats:
            if wanted not in FORMATS:
                raise CohortsimError(
                    f"Figures cannot be saved as '{wanted}'. {choices_for(wanted, FORMATS)}"
                )
        self.home = folder / "figures"
        self.say = say
        self.other_formats = sorted(set(formats) - {"svg"})
        self.stems: set[str] = set()

    def add(self, stem: str, draw: Callable[[Axes], object], height: float) -> tuple[str, bytes]:
        """Draw and save a chart. Return its SVG file's path within the report, and its content."""
        from matplotlib import rc_context, rcdefaults, rcParams

        self.home.mkdir(exist_ok=True)
        with rc_context(), warnings.catch_warnings():
            rcdefaults()  # A user's matplotlibrc must not change the report.
            rcParams.update(SETTINGS | _FILE_SETTINGS)
            figure = self._figure(draw, height)
            with warnings.catch_warnings():
                # SVG keeps text as text, so the viewer's fonts supply what matplotlib's lack.
                # Matplotlib gives this warning no class of its own, so only its text can tell it.
                warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not")
                svg, box = _as_svg(figure)
            (self.home / f"{stem}.svg").write_bytes(svg)
            for suffix in self.other_formats:
                figure.savefig(self.home / f"{stem}.{suffix}", bbox_inches=box, dpi=300)
        return f"{self.home.name}/{stem}.svg", svg

    def _figure(self, draw: Callable[[Axes], object], height: float) -> Figure:
        """Draw a chart on axes of the standard size, with spare room all round."""
        from matplotlib.figure import Figure

        full_width = FIGURE_WIDTH + 2 * _ROOM
        full_height = height + 2 * _ROOM
        figure = Figure((full_width, full_height), dpi=POINTS_PER_INCH)
        place = (
            (_ROOM + _LEFT) / full_width,
            (_ROOM + _BOTTOM) / full_height,
            (FIGURE_WIDTH - _LEFT - _RIGHT) / full_width,
            (height - _BOTTOM - _TOP) / full_height,
        )
        with drawing(figure.add_axes(place), self.say) as ax:
            draw(ax)
        return figure

    def unused_stem(self, name: str) -> str:
        """Turn a chart's name into a safe file name that no other chart has."""
        letters = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode().lower()
        wanted = re.sub(r"[^a-z0-9_]+", "-", letters).strip("-")[:_LONGEST_NAME] or "figure"
        stem = wanted
        copy = 1
        while stem in self.stems:
            copy += 1
            stem = f"{wanted}-{copy}"
        self.stems.add(stem)
        return stem


def fill_frame(ax: Axes) -> None:
    """Spread a chart's axes over its margins too, for a drawing without ticks or labels."""
    width = ax.figure.bbox.width / POINTS_PER_INCH
    height = ax.figure.bbox.height / POINTS_PER_INCH
    ax.set_position((_ROOM / width, _ROOM / height, 1 - 2 * _ROOM / width, 1 - 2 * _ROOM / height))


def _as_svg(figure: Figure) -> tuple[bytes, Bbox]:
    """Render a figure as SVG, and return it with the box that holds all that is drawn.

    A layout engine would draw it three times. Here it is drawn once, and then cropped.
    """
    from matplotlib.backends.backend_svg import RendererSVG
    from matplotlib.transforms import Bbox

    text = io.StringIO()
    renderer = RendererSVG(*figure.bbox.size, text, metadata=_NO_METADATA)
    figure.draw(renderer)
    box = Bbox.union(
        [figure.get_tightbbox(renderer).padded(0.05), figure.bbox_inches.padded(-_ROOM)]
    )
    renderer.finalize()
    left = POINTS_PER_INCH * box.x0
    top = figure.bbox.height - POINTS_PER_INCH * box.y1
    width, height = POINTS_PER_INCH * box.size
    frame = (
        f'width="{width:.1f}pt" height="{height:.1f}pt" '
        f'viewBox="{left:.1f} {top:.1f} {width:.1f} {height:.1f}"'
    )
    svg = re.sub(r'width="[^"]*" height="[^"]*" viewBox="[^"]*"', frame, text.getvalue(), count=1)
    svg = _PADDING.sub("", svg)
    svg = _SHAPE.sub(_shortened, svg)
    return printable(svg).encode(), box


def _shortened(shape: re.Match[str]) -> str:
    """Cut a shape's coordinates to a hundredth of a point.

    That is finer than any printer, and makes the file much smaller.
    """
    return _SPARE_DIGITS.sub("", " ".join(shape[0].split()))
