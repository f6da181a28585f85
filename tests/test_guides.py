"""The guides and the tutorial print what they show, and the site can be searched offline."""

import json
import re
import shlex
import shutil
import subprocess
import sys

import matplotlib
import pytest
import typer

from cohortsim.cli import app
from scripts.guides import DOCS, GUIDES, blocks_of, figures_of, follow, is_excerpt, needs_r

TUTORIAL = DOCS / "tutorial.ipynb"
each_guide = pytest.mark.parametrize("guide", GUIDES, ids=lambda page: page.name)


@pytest.fixture(scope="module")
def commands():
    return typer.main.get_command(app).commands


@each_guide
def test_a_guides_commands_and_flags_exist(guide, commands):
    blocks = [block for block in blocks_of(guide) if block.language == "console"]
    for line in "".join(block.text for block in blocks).splitlines():
        program, verb, *words = shlex.split(line, comments=True)
        options = commands[verb].params
        flags = {flag for option in options for flag in option.opts + option.secondary_opts}
        assert program == "cohortsim"
        assert {word for word in words if word.startswith("--")} <= flags, line


@each_guide
def test_a_guide_shows_output_and_a_small_figure(guide):
    assert "text" in [block.language for block in blocks_of(guide)]
    sizes = [figure.stat().st_size for figure in figures_of(guide)]
    assert sizes
    assert max(sizes) < 100_000


@pytest.mark.parametrize(
    ("shown", "fits"),
    [
        ("a 1\nb 2\nc 3\n", True),
        ("...\nb 2\n...\n", True),
        ("a 1\n...\nc 3\n", True),
        ("a 1\nc 3\n", False),
        ("...\nb 2\n", False),
        ("...\nb 3\n...\n", False),
        ("...\nb\n...\n", False),
        ("...\nc 3\n...\na 1\n...\n", False),
    ],
)
def test_an_excerpt_has_whole_lines_in_order_and_marks_its_gaps(shown, fits):
    assert is_excerpt(shown, "a 1  \nb 2\nc 3\n") is fits


@pytest.mark.verify
@each_guide
def test_following_a_guide_gives_what_it_shows(guide, tmp_path):
    if needs_r(guide) and not shutil.which("Rscript"):
        pytest.skip("R is not installed")
    matplotlib.use("agg")
    for shown, printed in follow(guide, tmp_path):
        assert is_excerpt(shown, printed), f"It now prints:\n{printed}"
    for made in figures_of(guide).values():
        assert (tmp_path / made).exists()


def cells_of(notebook, kind):
    cells = json.loads(notebook.read_text(encoding="utf-8"))["cells"]
    return [cell for cell in cells if cell["cell_type"] == kind]


def outputs_of(notebook):
    """What each cell prints, and how many figures it draws."""
    return [
        (
            "".join(line for output in cell["outputs"] for line in output.get("text", [])),
            sum("image/png" in output.get("data", {}) for output in cell["outputs"]),
        )
        for cell in cells_of(notebook, "code")
    ]


def test_the_tutorial_says_everything_in_both_languages():
    for cell in cells_of(TUTORIAL, "markdown"):
        assert re.search(r"\*\*English\.\*\* .+\n\n\*\*Español\.\*\* .+", "".join(cell["source"]))


def executed_tutorial(folder, lang):
    pytest.importorskip("nbclient")
    from scripts.make_figures import execute_notebook

    copy = folder / TUTORIAL.name
    text = TUTORIAL.read_text(encoding="utf-8")
    copy.write_text(text.replace(r"LANG = \"en\"", rf"LANG = \"{lang}\""), encoding="utf-8")
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("MPLBACKEND", raising=False)
        execute_notebook(copy)
    return outputs_of(copy)


@pytest.mark.verify
def test_the_tutorial_gives_the_outputs_stored_in_it(tmp_path):
    assert executed_tutorial(tmp_path, "en") == outputs_of(TUTORIAL)


@pytest.mark.verify
def test_the_tutorial_runs_in_spanish(tmp_path):
    texts, figures = zip(*executed_tutorial(tmp_path, "es"), strict=True)
    assert "Validación superada" in "".join(texts)
    assert sum(figures) == 3


@pytest.mark.verify
def test_the_readmes_table_is_what_its_run_prints(command):
    _, printed, _ = command("run", DOCS.parent / "scenarios" / "uy1990.yaml", "--no-report")
    readme = (DOCS.parent / "README.md").read_text(encoding="utf-8")
    rows = re.findall(r"\| ([\d.]+) \| ([\d.]+ \S [\d.]+) \| ([\d.]+) \|", readme)
    assert len(rows) == 4
    for row in rows:
        assert " ".join(row) in " ".join(printed.split())


@pytest.mark.verify
def test_the_site_builds_and_is_searched_with_no_other_host(tmp_path):
    pytest.importorskip("mkdocs")
    sync_api = pytest.importorskip("playwright.sync_api")
    chromium = shutil.which("chromium") or pytest.skip("chromium is not on the PATH")
    build = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path]
    subprocess.run(build, cwd=DOCS.parent, check=True)

    fetched = []
    with sync_api.sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium).new_page(offline=True)
        page.on("request", lambda request: fetched.append(request.url))
        page.goto((tmp_path / "index.html").as_uri())
        page.get_by_role("textbox", name="Search").press_sequentially("fine_gray")
        page.locator(".md-search-result a[href*='estimators.fine_gray']").first.click()
        page.wait_for_url(re.compile("reference/estimators.html"))
        assert "censoring_groups" in page.inner_text("article")
    assert [url for url in fetched if not url.startswith(("file:", "data:"))] == []
