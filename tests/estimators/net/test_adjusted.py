"""Recovery is within four bootstrap errors: a false alarm about once in 3,000 for each curve."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from cohortsim import estimators as est
from cohortsim.errors import CohortsimError
from cohortsim.estimators.net import bootstrap

N, GRID = 10_000, np.array([0.5, 1, 2])
FORMS = [{}, {"method": "actuarial", "ages": np.arange(0, 41) / 10}]
QUICK = {"resamples": 60, "seed": 1}


def first_of(latent, stop):
    time = np.minimum(latent.min(axis=0), stop)
    return time, np.where(time < stop, latent.argmin(axis=0) + 1, 0)


def uranga(generator, size=N):
    z = generator.integers(0, 2, size)
    latent = generator.exponential(1 / np.where(z, [[0.1], [0.9]], [[0.9], [0.1]]))
    return (*first_of(latent, generator.exponential(8, size)), z)


def errors(fit, truth):
    read = fit.at(GRID)
    return np.abs(read.estimate - truth).to_numpy() / read.se.to_numpy()


@pytest.mark.parametrize("form", FORMS)
def test_conditional_independence_recovers_urangas_curve_and_the_classic_misses_it(form):
    time, cause, z = uranga(np.random.default_rng(11))
    truth = (np.exp(-0.1 * GRID) + np.exp(-0.9 * GRID)) / 2
    assert errors(est.net_survival(time, cause, given=z, **form, **QUICK), truth).max() < 4
    classic = est.net_survival(time, cause, **form, **QUICK)
    assert errors(classic, np.exp(-0.5 * GRID)).max() < 4
    assert errors(classic, truth)[-1] > 10


@pytest.mark.parametrize("form", FORMS)
def test_shares_of_levels_are_those_at_the_origin_under_delayed_entry(form):
    generator = np.random.default_rng(12)
    z, entry = generator.integers(0, 2, 2 * N), generator.uniform(-1, 3, 2 * N).clip(0)
    time, cause = first_of(generator.exponential(np.where(z, 1.0, 10.0), (2, 2 * N)), np.inf)
    seen = time > entry
    fit = est.net_survival(
        time[seen], cause[seen], given=z[seen], entry=entry[seen], **form, **QUICK
    )
    assert z[seen].mean() < 0.35
    assert errors(fit, (np.exp(-GRID) + np.exp(-0.1 * GRID)) / 2).max() < 4


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("of", "rate"), [(1, 0.2), (2, 0.3)])
def test_partial_independence_recovers_the_curve_and_the_classic_misses_it(form, of, rate):
    generator = np.random.default_rng(13)
    v = generator.exponential(size=(2, N)) / generator.exponential(size=N)  # P(V > t) = 1/(1 + t)
    u = generator.exponential([[1 / 0.2], [1 / 0.3]], (2, N))
    time, cause = first_of(np.minimum(u, v), generator.exponential(8, N))
    truth, options = np.exp(-rate * GRID) / (1 + GRID), {"of": of, **form, **QUICK}
    fit = est.net_survival(time, cause, dependent_times=v, **options)
    assert errors(fit, truth).max() < 4
    assert errors(est.net_survival(time, cause, **options), truth)[1] > 6
    assert "assuming partial independence" in repr(fit)


@pytest.mark.parametrize("form", [{}, {"method": "actuarial"}])
def test_with_no_independent_part_the_answer_is_the_share_of_v_that_is_later(form):
    v = np.array([[1, 2, 2, 5, np.inf, 3, 6], [4, 1, 2, 3, 6, 3, 7]]) + 0.5
    fit = est.net_survival(
        v.min(axis=0), [1, 2, 1, 2, 2, 1, 1], dependent_times=v, resamples=0, **form
    )
    grid = np.arange(8.0)
    assert_allclose(fit.at(grid).estimate, (v[0] > grid[:, None]).mean(axis=1))


def test_global_crude_and_net_side_by_side():
    fit = est.net_survival([1, 2, 3, 4], [2, 1, 2, 1], resamples=0)
    assert_allclose(
        fit.probabilities([0, 2, 4]), [[0, 0, 0, 0], [2, 0.5, 0.25, 1 / 3], [4, 1, 0.5, 1]]
    )
    assert fit.assumption == "independence"
    assert fit.at(2)[["se", "lower", "upper"]].isna().all(axis=None)
    binned = est.net_survival(
        [1, 2, 3, 4], [2, 1, 2, 1], method="actuarial", ages=[0, 3], resamples=0
    )
    assert_allclose(binned.probabilities(3), [[3, 0.5, 0.25, 1 / 3.5]])


@pytest.mark.parametrize("weight_type", [None, "frequency", "sampling"])
def test_bootstrap_error_matches_the_formula(weight_type):
    """With 800 resamples an error is itself good to 2.5%, so 10% is four times that."""
    generator = np.random.default_rng(14)
    time, cause, _ = uranga(generator, 500)
    weights = {"weights": generator.integers(1, 9, 500), "weight_type": weight_type}
    options = weights if weight_type else {}
    ours = est.net_survival(time, cause, resamples=800, seed=2, **options).at(GRID)
    formula = est.kaplan_meier(time, cause == 1, **options).at(GRID)
    assert_allclose(ours.estimate, formula.estimate)
    assert_allclose(ours.se, formula.se, rtol=0.1)
    assert_allclose(ours.upper - ours.lower, formula.upper - formula.lower, rtol=0.15)


def test_a_drawn_seed_repeats_the_bootstrap():
    time, cause, _ = uranga(np.random.default_rng(15), 50)
    first = est.net_survival(time, cause, resamples=20)
    again, other = (
        est.net_survival(time, cause, resamples=20, seed=first.seed + k) for k in (0, 1)
    )
    pd.testing.assert_frame_equal(first.table, again.table)
    assert not first.table.equals(other.table)


def test_thinned_draws_give_nearly_the_same_band(monkeypatch):
    time, cause, _ = uranga(np.random.default_rng(16), 5000)
    whole = est.net_survival(time, cause, **QUICK).at(GRID)
    monkeypatch.setattr(bootstrap, "_MOST_DRAWS_KEPT", 60_000)
    assert_allclose(est.net_survival(time, cause, **QUICK).at(GRID), whole, atol=1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"given": [1, 2], "dependent_times": ([1, 2], [1, 2])}, "not both"),
        ({"dependent_times": ([1, 1], [3, 3])}, "before the exit time in row 2"),
        ({"dependent_times": ([1, 2],)}, "needs two causes"),
        ({"dependent_times": ([1, 3], [3, 2]), "entry": [0, 0.5]}, "delayed entry"),
        ({"ages": [0, 5]}, "method='actuarial'"),
        ({"resamples": -1}, "whole number"),
        ({"resamples": 1}, "no spread"),
        ({"seed": -1}, "seed"),
        ({"of": 3}, "no cause 3"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(CohortsimError, match=message):
        est.net_survival([1, 2], [1, 2], **options)


@pytest.mark.verify
def test_bootstrap_intervals_cover_urangas_curve():
    """The limits are 95% plus or minus 3.3 binomial errors."""
    generator, truth, covered = np.random.default_rng(17), (np.exp(-0.1) + np.exp(-0.9)) / 2, []
    for seed in range(500):
        time, cause, z = uranga(generator, 500)
        read = est.net_survival(time, cause, given=z, seed=seed).at(1).iloc[0]
        covered.append(read.lower < truth < read.upper)
    assert 0.918 < np.mean(covered) < 0.982
