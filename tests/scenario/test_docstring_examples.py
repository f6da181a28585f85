"""The examples in the docstrings of scenarios, validation and processes run."""

import doctest
from importlib import import_module

import pytest


@pytest.mark.parametrize(
    "name", ["scenario.loading", "scenario.percentages", "validation.verdict", "engines.processes"]
)
def test_examples_run(name):
    results = doctest.testmod(import_module(f"cohortsim.{name}"))
    assert results.attempted
    assert not results.failed
