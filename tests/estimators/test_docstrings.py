"""The examples in the estimators' docstrings run, and every argument is explained."""

import doctest
import inspect
import re
from importlib import import_module

import pytest

from cohortsim import estimators as est

ON_ARRAYS = [
    estimator
    for estimator in (getattr(est, name) for name in est.__all__)
    if not re.search(r"\.(regression|law_fits)\.", estimator.__module__)
]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("module", sorted({estimator.__module__ for estimator in ON_ARRAYS}))
def test_examples_run(module):
    failed, attempted = doctest.testmod(import_module(module))
    assert attempted > 0
    assert failed == 0


@pytest.mark.parametrize("estimator", list(filter(inspect.isfunction, ON_ARRAYS)))
def test_every_argument_is_explained(estimator):
    explained = re.findall(r"^    ([\w, *]+):", inspect.getdoc(estimator), re.M)
    assert set(re.findall(r"\w+", " ".join(explained))) == set(
        inspect.signature(estimator).parameters
    )
