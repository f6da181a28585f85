import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import cohortsim as cs
from cohortsim.engines import philox
from cohortsim.engines.streams import Block
from tests.models import shipped

# The known-answer vectors that Random123 publishes for Philox4x32-10: counter, key, result.
VECTORS = [
    ("0 0 0 0", "0 0", "6627e8d5 e169c58d bc57ac4c 9b00dbd8"),
    ("ffffffff " * 4, "ffffffff " * 2, "408f276d 41c83b0e a20bc7c6 6d5451fd"),
    (
        "243f6a88 85a308d3 13198a2e 03707344",
        "a4093822 299f31d0",
        "d16cfe09 94fdcceb 5001e420 24126ea1",
    ),
]


@pytest.mark.parametrize("vector", VECTORS)
def test_philox_gives_its_published_vectors(vector):
    counter, key, result = ([int(word, 16) for word in part.split()] for part in vector)
    assert list(philox.philox(*map(np.uint64, [*counter, key[0] | key[1] << 32]))) == result


@pytest.mark.parametrize(
    ("first", "size"), [(0, 0), (0, 1), (1, 1), (3, 6), (4, 7), (2**33 + 1, 50)]
)
def test_a_block_of_draws_equals_single_draws(first, size):
    key, draws = np.uint64(7), np.empty(size)
    philox.fill_uniforms(draws, key, first, 2)
    assert draws.tolist() == [philox.one_uniform(key, first + i, 2, 0) for i in range(size)]


def test_the_vectorised_logarithm_equals_numpys():
    uniforms, budgets = np.empty((2, 1_000_000))
    philox.fill_uniforms(uniforms, np.uint64(1), 0, 0)
    philox.fill_budgets(budgets, np.uint64(1), 0, 0)
    assert_allclose(budgets, -np.log(uniforms), rtol=1e-15)
    extremes = [2.0**-53, 1 - 2.0**-53, 0.5, 0.5**0.5]
    assert_allclose([philox._minus_log(u) for u in extremes], -np.log(extremes), rtol=1e-15)


def test_streams_are_uniform_and_unrelated():
    size = 50_000
    streams = np.array(
        [
            Block(1, 0, size).uniforms("event", "death"),
            Block(1, 1, size).uniforms("event", "death"),
            Block(2, 0, size).uniforms("event", "death"),
            Block(1, 0, size, range(1, 2)).uniforms("event", "death"),
            Block(1, 0, size).uniforms("event", "birth"),
            Block(1, 0, size).uniforms("trait", "death"),
            np.exp([-Block(1, 0, size).later_budget("death", woman, 1) for woman in range(size)]),
        ]
    )
    assert min(stats.kstest(stream, "uniform").pvalue for stream in streams) > 1e-5
    assert abs(np.corrcoef(streams) - np.eye(len(streams))).max() < 5 / size**0.5


@pytest.mark.parametrize("engine", ["simpy", "compiled"])
def test_a_seed_gives_the_histories_that_it_always_gave(engine):
    """Published results name a seed. If this fails, the random streams have changed."""
    births = cs.simulate(shipped("uy1990"), size=3, engine=engine).episodes
    assert_allclose(births["exit"], UY1990, rtol=1e-12)
    repeats = cs.simulate(shipped("uy2011_parity"), size=40, replicate=3, engine=engine).people()
    assert_allclose(repeats["later_birth_2"].dropna(), LATER_BIRTHS, rtol=1e-12)
    survey = cs.simulate(shipped("education_survey"), size=4, engine=engine).people()
    assert_array_equal((12 * survey["censoring_age"]).round(), INTERVIEW_MONTHS)
    assert survey["education"].tolist() == EDUCATION


UY1990 = [
    28.78418222596,
    86.9022659371,
    20.74743637756,
    100.628626257,
    36.06266039353,
    103.04928476781,
]
LATER_BIRTHS = [33.51244150109, 36.50848510011]
INTERVIEW_MONTHS = [362, 371, 247, 504]
EDUCATION = ["low", "low", "high", "low"]
