"""The estimators' docstrings explain every argument, and give an example."""

import inspect
import re
import sys

import pytest

from cohortsim import estimators as est

ON_ARRAYS = [
    estimator
    for estimator in (getattr(est, name) for name in est.__all__)
    if not re.search(r"\.(regression|law_fits)\.", estimator.__module__)
]


@pytest.mark.parametrize("estimator", list(filter(inspect.isfunction, ON_ARRAYS)))
def test_every_argument_is_explained(estimator):
    explained = re.findall(r"^    ([\w, *]+):", inspect.getdoc(estimator), re.M)
    assert set(re.findall(r"\w+", " ".join(explained))) == set(
        inspect.signature(estimator).parameters
    )


@pytest.mark.parametrize("module", sorted({estimator.__module__ for estimator in ON_ARRAYS}))
def test_there_is_an_example(module):
    assert ">>> " in inspect.getsource(sys.modules[module])
