import base64
import csv
import html
import re
from xml.etree import ElementTree

import pytest

import cohortsim as cs
from cohortsim import plots
from cohortsim.language import Language
from cohortsim.report.page import Chart, Paragraph, Table
from cohortsim.report.run.run_page import run_page
from tests.report import cohorts


def blocks(run, kind, lang="en"):
    sections = run_page(run, Language(lang)).sections
    return [block for section in sections for block in section.blocks if isinstance(block, kind)]


def charts(name):
    return {chart.name for chart in blocks(cohorts.run(name), Chart)}


def prose(name):
    return " ".join(paragraph.text for paragraph in blocks(cohorts.run(name), Paragraph))


@pytest.fixture(scope="module")
def markup_folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("markup") / "run"
    cs.run(cohorts.scenario("markup"), out=folder)
    return folder


def test_the_page_tells_the_whole_loop():
    each = ("hazard", "cumulative_hazard", "survival", "inversion")
    each += ("rates", "residuals", "kaplan_meier")
    assert charts("uy1990") == {
        *(f"{figure}-{event}" for figure in each for event in ("first_birth", "death")),
        *("diagram", "life_lines", "states"),
        *("crude_and_net-first_birth", "stacked_incidence-first_event"),
    }


def test_every_public_figure_is_in_some_report():
    drawn = {chart.split("-")[0] for name in cohorts.SHIPPED for chart in charts(name)}
    assert drawn == set(plots.__all__)


@pytest.mark.parametrize(
    ("name", "missing", "reason"),
    [
        ("no_births", "hazard-first_birth", "The hazard is zero at every age"),
        ("rare_births", "kaplan_meier-first_birth", "It never happened"),
        ("education_survey", "rates-death", "A survey of survivors never sees"),
        ("education_survey", "crude_and_net-first_birth", "net figures alone"),
        ("uy1990", "crude_and_net-death", "Nothing competes with this event"),
        ("late_entry", "kaplan_meier-illness", "With late entry"),
        ("many", "rates-birth_9", "8 of the 10 events"),
    ],
)
def test_a_figure_that_is_left_out_has_a_reason(name, missing, reason):
    assert missing not in charts(name)
    assert reason in prose(name)


def test_what_is_not_checked_does_not_look_passed():
    assert blocks(cohorts.run("uy1990"), Paragraph)[0].tone == "good"
    survey = cohorts.run("education_survey")
    assert blocks(survey, Paragraph)[0].tone == "caution"
    assert blocks(survey, Table)[-1].rows[-1][1].startswith("Not checked. A survey")


def test_the_life_table_is_the_runs():
    run = cohorts.run("uy1990")
    excerpt, whole = (table for table in blocks(run, Table) if table.columns[0] == "Age")
    assert len(whole.rows) == len(run.tables["life_table"])
    row = run.tables["life_table"].iloc[60]
    for table in (excerpt, whole):
        [cells] = (dict(zip(table.columns, r, strict=True)) for r in table.rows if r[0] == "60")
        assert cells["qₓ"] == f"{row['qx']:.5f}"
        assert cells["lₓ"] == f"{row['lx']:,.0f}"
        assert (cells["eₓ"], cells["Exact eₓ"]) == (f"{row['ex']:.2f}", f"{row['ex_exact']:.2f}")


@pytest.mark.parametrize("name", ["uy1990", "riskpaths", "uranga"])
def test_spanish_has_no_decimal_points(name):
    run = cohorts.run(name)
    texts = [block.text for block in blocks(run, Paragraph, "es")]
    texts += [cell for table in blocks(run, Table, "es") for row in table.rows for cell in row]
    assert any(re.search(r"\d,\d", text) for text in texts)
    assert not [text for text in texts if re.search(r"\d\.\d", text)]


def test_markup_stays_text_in_the_page(markup_folder):
    page = (markup_folder / "report.html").read_text(encoding="utf-8")
    assert "<script" not in page
    assert "<img src=x" not in page
    assert "\x1b" not in page
    assert cohorts.TITLE in html.unescape(page)
    assert cohorts.EVENT in html.unescape(page)


def test_markup_stays_text_in_the_figures(markup_folder):
    svg = ElementTree.parse(markup_folder / "figures/life_lines.svg")
    assert cohorts.EVENT in [element.text for element in svg.iter()]
    for file in (markup_folder / "figures").iterdir():
        assert not [e for e in ElementTree.parse(file).iter() if e.tag.endswith("script")]


def test_markup_stays_text_in_the_csv_files(markup_folder):
    cells = set()
    for file in markup_folder.glob("*.csv"):
        cells.update(*csv.reader(file.read_text(encoding="utf-8").splitlines()))
    assert f"'{cohorts.EVENT}" in cells
    assert not [cell for cell in cells if cell.startswith("=")]


def test_the_page_holds_its_figures_and_links_to_nothing(markup_folder):
    page = (markup_folder / "report.html").read_text(encoding="utf-8")
    embedded = {base64.b64decode(data) for data in re.findall(r'src="data:[^,]+,([^"]+)"', page)}
    assert embedded == {file.read_bytes() for file in (markup_folder / "figures").iterdir()}
    assert not re.findall(r'(?:src|href)="(?!data:|#)|url\(|@import', page)
