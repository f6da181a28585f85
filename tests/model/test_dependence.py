"""Frailty and copulas, against their closed forms. Each check errs less than once in 10,000."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import cohortsim as cs
from cohortsim.model.copulas import FAMILIES
from tests.models import by_default, scenario, two_causes

COPULAS = [(family, tau) for family in FAMILIES for tau in (0.2, 0.6, 0.95)]
COPULAS += [("frank", -0.5), ("gaussian", -0.5), ("frank", -0.95)]


def latent_times(family, tau, size=20_000):
    copula = {"family": family, "tau": tau, "events": ["a", "b"]}
    model = two_causes(1, 1, size=size, copula=copula, keep_latent=True)
    return cs.simulate(model, engine="compiled").people()


@pytest.mark.parametrize(("family", "tau"), COPULAS)
def test_each_copula_gives_its_tau_its_margins_and_its_joint_survival(family, tau):
    women = latent_times(family, tau)
    a, b = women["latent_a"], women["latent_b"]
    most_error = (2 * (1 - tau**2) / len(a)) ** 0.5  # Daniels and Kendall's bound.
    assert stats.kendalltau(a, b).statistic == pytest.approx(tau, abs=3 * most_error)
    assert min(stats.kstest(times, "expon").pvalue for times in (a, b)) > 1e-5
    assert_allclose(women["exit"], np.minimum(a, b))
    both = np.exp(-FAMILIES[family](tau).joint(np.array([[0.4], [0.7]])))[0]
    assert stats.binomtest(int(((a > 0.4) & (b > 0.7)).sum()), len(a), both).pvalue > 1e-5


def test_joint_survival_by_the_textbook_formulas():
    u, v = 0.7, 0.4
    spent = -np.log([[u], [v]])
    normal = stats.multivariate_normal(cov=[[1, 0.5**0.5], [0.5**0.5, 1]])
    theta = 5.736282707  # Frank's, for a tau of one half.
    formulas = {
        "clayton": (u**-2 + v**-2 - 1) ** -0.5,
        "gumbel": np.exp(-np.hypot(np.log(u), np.log(v))),
        "frank": -np.log1p(np.expm1(-theta * u) * np.expm1(-theta * v) / np.expm1(-theta)) / theta,
        "gaussian": normal.cdf(stats.norm.ppf([u, v])),
    }
    for family, value in formulas.items():
        assert np.exp(-FAMILIES[family](0.5).joint(spent)) == pytest.approx(value, abs=1e-8)


@pytest.mark.parametrize("variance", by_default([0.05, 0.5, 3], 0.5))
def test_gamma_frailty_gives_its_population_survival(variance):
    frailty = {"z": {"variance": variance, "events": "death"}}
    death = {"hazard": {"gompertz": {"a": 0.001, "b": 0.08}}}
    model = scenario({"death": death}, size=50_000, frailty=frailty)

    def dead(age):
        return 1 - (1 + variance * 0.001 / 0.08 * np.expm1(0.08 * age)) ** (-1 / variance)

    exact = cs.expected(model, ages=[10, 50, 80, 120]).incidence
    assert_allclose(exact["crude"], dead(exact["age"]), atol=1e-7)
    assert stats.kstest(cs.simulate(model, engine="compiled").people()["death"], dead).pvalue > 1e-4


@pytest.mark.parametrize("distribution", ["gamma", "lognormal"])
def test_frailties_are_hidden_unless_kept(distribution):
    frailty = {"z": {"distribution": distribution, "variance": 0.25, "events": ["a", "b"]}}
    assert "frailty_z" not in cs.simulate(two_causes(frailty=frailty)).episodes
    kept = two_causes(size=100_000, frailty=frailty, keep_latent=True)
    z = cs.simulate(kept, engine="compiled").episodes["frailty_z"]
    assert (z.mean(), z.var()) == pytest.approx((1, 0.25), abs=0.01)


def test_a_shared_gamma_frailty_is_claytons_copula():
    shared = two_causes(
        size=20_000, frailty={"z": {"variance": 2, "events": ["a", "b"]}}, keep_latent=True
    )
    women = cs.simulate(shared, engine="compiled").people()
    assert stats.kendalltau(women["latent_a"], women["latent_b"]).statistic == pytest.approx(
        0.5, abs=0.026
    )


def test_partial_independence_keeps_both_dependent_parts():
    copula = {"family": "clayton", "tau": 0.6, "parts": {"a": 0.5, "b": 0.4}}
    women = cs.simulate(two_causes(size=20_000, copula=copula, keep_latent=True)).people()
    assert stats.kendalltau(women["v_a"], women["v_b"]).statistic == pytest.approx(0.6, abs=0.024)
    assert (women["latent_a"] <= women["v_a"]).all()
    assert stats.kstest(women["latent_a"], stats.expon(scale=1 / 0.8).cdf).pvalue > 1e-4
    assert_allclose(women["exit"], women[["latent_a", "latent_b"]].min(axis=1))
