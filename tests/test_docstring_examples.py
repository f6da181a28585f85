"""Every example in the package's docstrings runs, and prints what it says."""

import doctest
from importlib import import_module
from pathlib import Path

import matplotlib
import pytest
from matplotlib import pyplot

import cohortsim

PACKAGE = Path(cohortsim.__file__).parent


def modules_with_examples():
    for file in sorted(PACKAGE.rglob("*.py")):
        if ">>> " in file.read_text(encoding="utf-8"):
            parts = file.relative_to(PACKAGE.parent).with_suffix("").parts
            yield ".".join(parts).removesuffix(".__init__")


@pytest.fixture
def scratch_folder(tmp_path, monkeypatch):
    """Let examples write files, and draw figures without a screen."""
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")
    yield
    pyplot.close("all")


@pytest.mark.usefixtures("scratch_folder")
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("module", list(modules_with_examples()))
def test_examples_run(module):
    failed, attempted = doctest.testmod(import_module(module))
    assert attempted > 0
    assert failed == 0
