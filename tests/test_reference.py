"""The API reference lists all that is public, and each entry's docstring explains it."""

import inspect
import re
from pkgutil import resolve_name

import pytest

import cohortsim as cs
from tests.models import ROOT

ENTRY = re.compile(r"^::: (\S+)(?:\n +options:\n +members: \[(.*)\])?", re.M)
ENTRIES = {
    name: re.findall(r"\w+", members)
    for page in sorted((ROOT / "docs" / "reference").glob("*.md"))
    for name, members in ENTRY.findall(page.read_text(encoding="utf-8"))
}
FUNCTIONS = [name for name in ENTRIES if inspect.isfunction(resolve_name(name))]
METHODS = [
    f"{name}.{member}"
    for name, members in ENTRIES.items()
    for member in members
    if inspect.isfunction(getattr(resolve_name(name), member, None))
]
BUILT_BY_USERS = [f"cohortsim.hazards.{name}" for name in cs.hazards.__all__ if name != "Hazard"]


def section(name, heading):
    found = re.search(rf"^{heading}:\n((?: {{4}}.*\n?)+)", inspect.getdoc(resolve_name(name)), re.M)
    return found[1] if found else ""


@pytest.mark.parametrize("module", [cs, cs.estimators, cs.hazards, cs.plots])
def test_every_public_name_is_in_the_reference(module):
    public = [name for name in module.__all__ if callable(getattr(module, name))]
    assert {f"{module.__name__}.{name}" for name in public} <= ENTRIES.keys()


@pytest.mark.parametrize("name", FUNCTIONS + METHODS + BUILT_BY_USERS)
def test_every_argument_is_explained(name):
    explained = " ".join(re.findall(r"^ {4}([\w, *]+): \S", section(name, "Args"), re.M))
    arguments = inspect.signature(resolve_name(name)).parameters
    public = {each for each in arguments if each != "self" and not each.startswith("_")}
    assert set(re.findall(r"\w+", explained)) == public


def test_every_result_is_explained():
    assert [name for name in FUNCTIONS + METHODS if not section(name, "Returns")] == []


def test_every_function_and_method_has_an_example():
    """test_docstring_examples.py runs them."""
    names = FUNCTIONS + METHODS + BUILT_BY_USERS
    assert [name for name in names if ">>> " not in section(name, "Examples")] == []
