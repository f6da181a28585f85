"""A report as plain values, and its one self-contained HTML page.

    table = Table(["Measure", "Estimate"], [["life expectancy", say.number(82.1, ".2f")]])
    chart = Chart("survival", "Kaplan-Meier.", lambda ax: curve.plot(ax, lang=say.code))
    page = Page("Title", "Subtitle", [Section("Results", [Paragraph("..."), table, chart])])
    write_page(page, folder, say)

All text is already in the reader's language, and none of it is taken as markup.
`terminal.print_blocks` prints the same blocks.
"""

from __future__ import annotations

from base64 import b64encode
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from importlib.resources import files
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Literal, TypeAlias

from cohortsim.language import Language, printable
from cohortsim.report.figure_files import FIGURE_HEIGHT, FigureFolder
from cohortsim.support.folders import REPORT
from cohortsim.support.second_core import on_two_cores

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Tone: TypeAlias = Literal["plain", "note", "good", "bad", "caution"]


@dataclass(frozen=True)
class Heading:
    """A heading inside a section."""

    text: str


@dataclass(frozen=True)
class Paragraph:
    """A paragraph of text.

    The tone "note" is small print. "good", "bad" and "caution" stand out, as a verdict should.
    """

    text: str
    tone: Tone = "plain"


@dataclass(frozen=True)
class Items:
    """A list with bullets. An empty one is left out."""

    items: Sequence[str]


@dataclass(frozen=True)
class Code:
    """A command to copy."""

    text: str


@dataclass(frozen=True)
class Table:
    """A table of text. Format its numbers with `say.number`. A row of one cell is a subheading."""

    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    caption: str = ""
    text_columns: int = 1
    """So many leading columns are words, and may wrap. The rest are numbers, and never do."""
    folded: bool = False
    """A long table that opens when its caption is clicked."""


@dataclass(frozen=True)
class Chart:
    """One set of axes. Charts that follow each other stand side by side on a wide screen.

    The axes keep their size, and the picture grows to hold whatever labels and legend they have.
    """

    name: str
    """The stem of its file under figures/. It is made safe and unique."""
    caption: str
    draw: Callable[[Axes], object]
    height: float = FIGURE_HEIGHT
    """In inches."""


Block: TypeAlias = Heading | Paragraph | Items | Code | Table | Chart


@dataclass(frozen=True)
class Section:
    """A titled part of a page. One without blocks is left out."""

    title: str
    blocks: Sequence[Block]


@dataclass(frozen=True)
class Page:
    """A whole report, ready for `write_page`."""

    title: str
    subtitle: str
    sections: Sequence[Section]


def write_page(page: Page, folder: Path, say: Language, *, formats: Sequence[str] = ()) -> None:
    """Write report.html into `folder`, and each chart under figures/ as SVG and in `formats`."""
    from jinja2 import Environment, StrictUndefined

    figures = FigureFolder(folder, say, formats)
    charts = [block for part in page.sections for block in part.blocks if isinstance(block, Chart)]
    stems = [figures.unused_stem(chart.name) for chart in charts]

    def save(position: int) -> tuple[str, bytes]:
        return figures.add(stems[position], charts[position].draw, charts[position].height)

    saved = dict(zip(map(id, charts), on_two_cores(save, range(len(charts))), strict=True))

    def picture(chart: Chart) -> dict[str, str]:
        """Give the template a chart's file name and its image."""
        file, svg = saved[id(chart)]
        return {"file": file, "source": f"data:image/svg+xml;base64,{b64encode(svg).decode()}"}

    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    template = (files(__package__) / "page.html").read_text(encoding="utf-8")
    style = (files(__package__) / "page.css").read_text(encoding="utf-8")
    html = environment.from_string(template).render(
        page=page,
        sections=[section for section in page.sections if section.blocks],
        by_kind=_by_kind,
        picture=picture,
        style=style,
        say=say,
    )
    (folder / REPORT).write_text(printable(html), encoding="utf-8", newline="\n")


def _by_kind(blocks: Sequence[Block]) -> Iterator[tuple[str, Iterator[Block]]]:
    """Group neighbouring blocks of one class, so that charts can stand side by side."""
    return groupby(blocks, lambda block: type(block).__name__)
