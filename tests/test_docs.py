"""The examples in the README and the manual run, and their links lead somewhere."""

import json
import re
import shlex
import shutil
import tomllib

import matplotlib
import pytest

import cohortsim as cs
from cohortsim.readers.documents import parse_value
from scripts.guides import GUIDES
from tests.models import ROOT, SCENARIOS

README = ROOT / "README.md"
PAGES = [README, *sorted((ROOT / "docs").rglob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


def pages_with(language):
    """The pages with such blocks, but for the guides, which test_guides.py follows."""
    pages = [page for page in PAGES if blocks(page, language) and page not in GUIDES]
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    shutil.copytree(SCENARIOS, tmp_path / "scenarios")
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")
    yield tmp_path
    from matplotlib import pyplot

    pyplot.close("all")


@pytest.mark.verify
@pages_with("python")
def test_python_examples_run(page, scratch):
    namespace = {}
    for block in blocks(page, "python"):
        exec(compile(block, page.name, "exec"), namespace)


@pytest.mark.verify
@pages_with("console")
def test_commands_run(page, scratch, command):
    """A `console` block holds commands that need nothing but the shipped scenarios."""
    lines = [line for block in blocks(page, "console") for line in block.splitlines()]
    commands = [
        shlex.split(line, comments=True)[1:] for line in lines if line.startswith("cohortsim")
    ]
    assert commands
    for words in commands:
        assert command(*words)[0] == 0, words


def test_the_manuals_scenarios_load():
    for block in blocks(ROOT / "docs" / "scenarios.md", "yaml"):
        assert cs.expected(cs.build_scenario(parse_value(block), base=SCENARIOS))


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@each_page
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(encoding="utf-8"), flags=re.S)
    for path, anchor in re.findall(r"\]\((?!https?:)([^)# ]*)#?([^) ]*)[^)]*\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), anchor


def test_the_readme_and_the_site_list_every_page():
    readme = README.read_text(encoding="utf-8")
    table = readme[readme.index("## Manual") :]
    navigation = (ROOT / "mkdocs.yml").read_text(encoding="utf-8")
    for page in PAGES[1:]:
        name = page.relative_to(ROOT / "docs").as_posix()
        assert f"(docs/{name})" in table
        assert f" {name}\n" in navigation


def test_the_page_on_scenarios_names_every_key():
    schema = json.loads((ROOT / "cohortsim" / "scenario.schema.json").read_text(encoding="utf-8"))
    parts = [schema, *(schema["$defs"][name] for name in ("CohortSpec", "Event", "Observe"))]
    page = (ROOT / "docs" / "scenarios.md").read_text(encoding="utf-8")
    assert [key for part in parts for key in part["properties"] if f"`{key}`" not in page] == []


def test_the_glossarys_spanish_is_that_of_the_results():
    catalog = [
        tomllib.loads(file.read_text(encoding="utf-8"))
        for file in (ROOT / "cohortsim" / "language" / "catalog").glob("*.toml")
    ]
    sentences = json.dumps(catalog, ensure_ascii=False).lower()
    glossary = (ROOT / "docs" / "glossary.md").read_text(encoding="utf-8")
    terms = re.findall(r"^\| (?!English)[^|]+ \| ([^|]+) \|", glossary, re.M)
    assert len(terms) > 40
    terms.remove("Suavizado")  # The results have only the verb.
    assert [term for term in terms if term.lower() not in sentences] == []


def test_the_citation_is_of_this_version():
    citation = parse_value((ROOT / "CITATION.cff").read_text(encoding="utf-8"))
    assert citation["version"] == cs.__version__
