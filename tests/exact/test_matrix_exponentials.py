"""The short cuts for one node, and for steps in which nothing moves, against SciPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm

from cohortsim.exact.markov import _exponential_and_mean


@pytest.mark.parametrize("nodes", [1, 3])
def test_each_step_is_the_matrix_exponential(nodes):
    sizes = np.array([0, 1e-12, 1e-5, 0.06, 0.07, 1, 0, 40])
    width = nodes + 1
    shape = np.zeros((width, width))
    shape[:nodes] = np.random.default_rng(1).random((nodes, width)) / width
    shape[range(nodes), range(nodes)] = -1
    generators = sizes[:, None, None, None] * shape

    moved, mean = _exponential_and_mean(generators)

    for step, [generator] in enumerate(generators):
        both = expm(np.block([[generator, np.eye(width)], [np.zeros((width, 2 * width))]]))
        assert_allclose(moved[step, 0], both[:width, :width], rtol=1e-11, atol=1e-15)
        assert_allclose(mean[step, 0], both[:width, width:], rtol=1e-11, atol=1e-15)
