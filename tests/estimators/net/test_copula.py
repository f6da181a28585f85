import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad

from cohortsim import estimators as est
from cohortsim.errors import CohortsimError
from cohortsim.estimators.net.copula import generator

N, GRID = 10_000, np.array([0.5, 1, 1.5])


def uniforms(copula, tau, draw):
    """By frailties (Marshall and Olkin), which share no formula with the estimator."""
    spent = draw.exponential(size=(2, N))
    if copula == "clayton":
        return (1 + spent / draw.gamma(0.5, size=N)) ** -0.5
    if copula == "gumbel":
        return np.exp(-np.sqrt(spent * 2 * draw.normal(size=N) ** 2))
    theta = 5.736283  # Kendall's tau is one half.
    strength = -np.expm1(-theta)
    u, v = -np.log1p(-strength * np.exp(-spent / draw.logseries(strength, N))) / theta
    return np.array([u, v if tau > 0 else 1 - v])


@pytest.mark.parametrize(
    ("copula", "tau"), [("clayton", 0.5), ("gumbel", 0.5), ("frank", 0.5), ("frank", -0.5)]
)
def test_the_true_tau_recovers_the_curve_and_independence_misses_it(copula, tau):
    draw = np.random.default_rng(21)
    latent = -np.log(uniforms(copula, tau, draw)) / 0.5
    latent = np.vstack([draw.exponential(8, N), latent])
    fit = est.copula_graphic(
        latent.min(axis=0), latent.argmin(axis=0), copula=copula, tau=[0, tau], resamples=60, seed=1
    )
    right, classic = fit.at(GRID, tau=tau), fit.at(GRID, tau=0)
    assert (abs(right.estimate - np.exp(-GRID / 2)) < 4 * right.se).all()
    assert (abs(classic.estimate - np.exp(-GRID / 2)) > 6 * classic.se).any()


def test_clayton_by_hand():
    """With tau = 1/3, phi(u) = 1/u - 1."""
    fit = est.copula_graphic([1, 2, 3, 4], [2, 1, 1, 2], tau=1 / 3, resamples=0)
    rises = np.cumsum([0, 1 / 0.5 - 1 / 0.75, 1 / 0.25 - 1 / 0.5, 0])
    assert_allclose(fit.table.estimate, 1 / (1 + rises))
    assert_allclose(fit.bounds(3), [[3, 0.25, 0.5]])


@pytest.mark.parametrize("copula", ["clayton", "frank", "gumbel"])
@pytest.mark.parametrize("tau", [-0.6, -0.004, 0.004, 0.006, 0.3, 0.9])
def test_each_generator_has_its_tau(copula, tau):
    """tau = 1 + 4 times the integral of phi / phi' (Genest and MacKay)."""
    tau = abs(tau) if copula == "gumbel" else tau
    phi = generator(copula, tau)

    def phi_over_slope(u):
        step = 1e-4 * u * (1 - u)
        return 2 * step / np.diff(phi.log(np.array([u - step, u + step])))[0]

    with np.errstate(divide="ignore"):
        assert_allclose(1 + 4 * quad(phi_over_slope, 0, 1, epsabs=1e-7)[0], tau, atol=1e-6)
        assert_allclose(phi.inverse(phi.log(np.array([1e-6, 0.5, 0.999]))), [1e-6, 0.5, 0.999])


def test_bad_options():
    with pytest.raises(CohortsimError, match="gumbel copula must be from 0"):
        est.copula_graphic([1], [1], copula="gumbel", tau=-0.2)
    with pytest.raises(CohortsimError, match="Did you mean 'clayton'"):
        est.copula_graphic([1], [1], copula="Clayton")
    with pytest.raises(CohortsimError, match=r"one of 0, 0\.25"):
        est.copula_graphic([1], [1], resamples=0).at(1)
