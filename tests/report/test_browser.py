"""Every kind of run, drawn in full and opened in a real browser."""

import shutil

import pytest

from cohortsim.language import Language
from cohortsim.report.page import Chart, Page, Section, write_page
from cohortsim.report.run.run_page import write_run_report
from tests.report import cohorts

pytestmark = pytest.mark.verify
DESKTOP, PHONE = 1280, 375
BOTH_LANGUAGES = [
    "uy1990",
    "ten_women",
    "no_births",
    "unions_births_work",
    "healthy_life",
    "reproduction",
]
CASES = [(name, "es") for name in cohorts.SHIPPED + cohorts.UNUSUAL]
CASES += [(name, "en") for name in BOTH_LANGUAGES]

# The pieces of text in an SVG file that cross its frame, or each other.
CLASHES = """() => {
  const frame = document.documentElement.getBoundingClientRect();
  const texts = [...document.querySelectorAll("text")].map(t => [t.textContent, t.getBoundingClientRect()]);
  const shared = (a, b, from, to) => Math.min(a[to], b[to]) - Math.max(a[from], b[from]);
  const outside = ([, box]) => shared(box, frame, "left", "right") < box.width - 2
    || shared(box, frame, "top", "bottom") < box.height - 2;
  const overlaps = ([, box], index) => texts.slice(0, index).some(([, other]) =>
    shared(box, other, "left", "right") > 1 && shared(box, other, "top", "bottom") > 4);
  return texts.filter((text, index) => outside(text) || overlaps(text, index)).map(([words]) => words);
}"""  # noqa: E501


@pytest.fixture(scope="module")
def browser():
    api = pytest.importorskip("playwright.sync_api", reason="needs the extra `verify`")
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if not program:
        pytest.skip("there is no `chromium` on PATH")
    with api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.mark.parametrize(("name", "lang"), CASES)
def test_the_page_loads_cleanly_and_nothing_overflows(browser, tmp_path, name, lang):
    write_run_report(cohorts.run(name), tmp_path, Language(lang))
    file, complaints, requests = tmp_path / "report.html", [], []
    assert file.stat().st_size < 2_000_000
    with browser.new_context(offline=True) as context:
        page = context.new_page()
        page.on("console", lambda message: complaints.append(message.text))
        page.on("pageerror", lambda error: complaints.append(str(error)))
        page.on("dialog", lambda dialog: (complaints.append(dialog.message), dialog.dismiss()))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(file.as_uri())
        assert complaints == []
        assert [url for url in requests if not url.startswith("data:")] == [file.as_uri()]
        assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
        for width in (DESKTOP, PHONE):
            page.set_viewport_size({"width": width, "height": 800})
            assert page.evaluate("document.documentElement.scrollWidth") == width
            headlines = page.locator(".table").first
            assert headlines.evaluate("table => table.scrollWidth - table.clientWidth") == 0
        for figure in (tmp_path / "figures").iterdir():
            page.goto(figure.as_uri())
            assert page.evaluate(CLASHES) == [], figure.name


def test_text_that_overlaps_would_be_noticed(browser, tmp_path):
    def draw(ax):
        ax.text(0.5, 0.5, "under")
        ax.text(0.52, 0.5, "over")

    write_page(Page("", "", [Section("", [Chart("clash", "", draw)])]), tmp_path, Language())
    with browser.new_context(offline=True) as context:
        page = context.new_page()
        page.goto((tmp_path / "figures/clash.svg").as_uri())
        assert page.evaluate(CLASHES) == ["over"]
