import re
from xml.etree import ElementTree

import matplotlib
import pytest

from cohortsim import CohortsimError
from cohortsim.language import Language
from cohortsim.report.figure_files import FIGURE_HEIGHT
from cohortsim.report.page import (
    Chart,
    Code,
    Heading,
    Items,
    Page,
    Paragraph,
    Section,
    Table,
    write_page,
)

SVG = "{http://www.w3.org/2000/svg}"


def written(folder, *blocks, lang="en", **options):
    page = Page("Title", "Subtitle", [Section("Full", blocks), Section("Bare", [])])
    write_page(page, folder, Language(lang), **options)
    return (folder / "report.html").read_text(encoding="utf-8")


def line(ax):
    ax.plot([0, 0.5, 1], [0, 0.25, 1])


def test_no_block_takes_text_as_markup(tmp_path):
    text = '"><i>{{ 7 * 7 }}'
    table = Table([text, text], [[text], [text, text]], text)
    blocks = Heading(text), Paragraph(text), Items([text]), Code(text), table
    html = written(tmp_path, *blocks, Chart("line", text, line))
    assert "<i>" not in html
    assert html.count("&#34;&gt;&lt;i&gt;{{ 7 * 7 }}") == 12


def test_empty_sections_and_lists_are_left_out(tmp_path):
    html = written(tmp_path, Items([]))
    assert "Full" in html
    assert "Bare" not in html
    assert "<ul>" not in html


def test_files_are_named_safely_and_never_alike(tmp_path):
    written(tmp_path, *(Chart(name, "", line) for name in ("../Año", "año", "漢")))
    files = sorted(path.relative_to(tmp_path).as_posix() for path in tmp_path.rglob("*.svg"))
    assert files == ["figures/ano-2.svg", "figures/ano.svg", "figures/figure.svg"]


def test_the_picture_grows_to_hold_a_legend_with_its_lines(tmp_path):
    def draw(ax):
        ax.plot([0, 1], color="#123456", label="0.000125")
        ax.legend(loc="upper left", bbox_to_anchor=(0, -0.5))

    written(tmp_path, Chart("low", "", draw))
    svg = ElementTree.parse(tmp_path / "figures/low.svg").getroot()
    _, top, _, height = map(float, svg.get("viewBox").split())
    [label] = (text for text in svg.iter(f"{SVG}text") if text.text == "0.000125")
    assert top + 72 * FIGURE_HEIGHT < float(label.get("y")) < top + height
    strokes = [path.get("d") for path in svg.iter(f"{SVG}path") if "#123456" in path.get("style")]
    assert ["L" in stroke for stroke in strokes] == [True, True]


def test_a_chart_is_the_same_whatever_the_users_settings(tmp_path):
    plain = written(tmp_path, Chart("line", "", line))
    with matplotlib.rc_context({"axes.facecolor": "black", "text.usetex": True}):
        assert written(tmp_path, Chart("line", "", line)) == plain
        assert matplotlib.rcParams["axes.facecolor"] == "black"


def test_spanish_axes_have_decimal_commas(tmp_path):
    written(tmp_path, Chart("line", "", line), lang="es")
    ticks = re.findall(r">([\d.,]+)</text>", (tmp_path / "figures/line.svg").read_text("utf-8"))
    assert "0,2" in ticks
    assert not any("." in tick for tick in ticks)


def test_files_for_a_paper(tmp_path):
    written(tmp_path, Chart("line", "", line), formats=["pdf", "png"])
    pdf = (tmp_path / "figures/line.pdf").read_bytes()
    assert pdf.startswith(b"%PDF")
    assert b"/Type3" not in pdf
    width = int.from_bytes((tmp_path / "figures/line.png").read_bytes()[16:20])
    assert width == pytest.approx(4.6 * 300, rel=0.05)
    with pytest.raises(CohortsimError, match="Did you mean 'png'"):
        written(tmp_path, formats=["pgn"])
