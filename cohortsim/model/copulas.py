"""Copulas between the latent times of events, each set by Kendall's tau.

A copula joins survival probabilities: P(T1 > t1, T2 > t2) = C(S1(t1), S2(t2)). Everything here
is on the scale of budgets, E = -log S, which keeps its precision far into the tails.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from cohortsim.support.archimedean import frank_theta, log_complement
from cohortsim.support.arrays import Floats


@dataclass(frozen=True)
class Copula(ABC):
    """The dependence between the budgets of some events, with Kendall's `tau`."""

    tau: float

    def budgets(self, own: Floats, shared: Floats) -> Floats:
        """Dependent unit exponentials, from uniforms: a row of `own` per event, two `shared`."""
        budgets = self._positive_budgets(own, shared)
        if self.tau < 0:  # Turning one of a pair round, U to 1 - U, changes the sign of tau.
            budgets[1] = -log_complement(budgets[1])
        return budgets

    @abstractmethod
    def _positive_budgets(self, own: Floats, shared: Floats) -> Floats:
        """Given a shared factor the budgets are independent (Marshall and Olkin, 1988)."""

    @abstractmethod
    def joint(self, spent: Floats) -> Floats:
        """-log P(each budget is above its row of `spent`)."""


class Clayton(Copula):
    """Clayton's copula, under which late times are the most dependent."""

    @property
    def theta(self) -> float:
        return 2 * self.tau / (1 - self.tau)

    def _positive_budgets(self, own: Floats, shared: Floats) -> Floats:
        # Gamma(k) is Gamma(k + 1) U^(1/k), whose log does not underflow for a small k.
        log_factor = np.log(special.gammaincinv(1 / self.theta + 1, shared[0]))
        log_factor += self.theta * np.log(shared[1])
        return np.logaddexp(0, np.log(-np.log(own)) - log_factor) / self.theta

    def joint(self, spent: Floats) -> Floats:
        scaled = self.theta * spent
        top = scaled.max(axis=0)
        total = np.exp(scaled - top).sum(axis=0) - (len(spent) - 1) * np.exp(-top)
        return (top + np.log(total)) / self.theta


class Gumbel(Copula):
    """Gumbel's copula, under which early times are the most dependent."""

    def _positive_budgets(self, own: Floats, shared: Floats) -> Floats:
        # The factor is positive stable, by Kanter's representation; this is its alpha-th power.
        alpha = 1 - self.tau
        angle = math.pi * shared[0]
        power = np.sin(alpha * angle) ** alpha / np.sin(angle)
        power *= (np.sin(self.tau * angle) / -np.log(shared[1])) ** self.tau
        return (-np.log(own)) ** alpha / power

    def joint(self, spent: Floats) -> Floats:
        top = np.maximum(spent.max(axis=0), 1e-300)
        return top * ((spent / top) ** (1 / (1 - self.tau))).sum(axis=0) ** (1 - self.tau)


class Frank(Copula):
    """Frank's copula, which treats early and late times alike."""

    @cached_property
    def theta(self) -> float:
        return frank_theta(self.tau)

    def _positive_budgets(self, own: Floats, shared: Floats) -> Floats:
        # The factor is logarithmic: a geometric count whose parameter is itself drawn.
        theta = abs(self.theta)
        factor = np.floor(1 + np.log(shared[0]) / log_complement(theta * shared[1]))
        return -np.log(-log_complement(-np.log(own) / factor - log_complement(theta)) / theta)

    def joint(self, spent: Floats) -> Floats:
        theta = self.theta
        survival = np.exp(-spent)
        if theta < 0:
            product = np.expm1(-theta * survival).prod(axis=0) / math.expm1(-theta)
            return _minus_log(np.log1p(product) / -theta)
        logs = log_complement(theta * survival).sum(axis=0)
        logs -= (len(spent) - 1) * log_complement(theta)
        return _minus_log(log_complement(-logs) / -theta)


class Gaussian(Copula):
    """The Gaussian copula, with one correlation for every pair of events."""

    @property
    def rho(self) -> float:
        return math.sin(math.pi * self.tau / 2)

    def _positive_budgets(self, own: Floats, shared: Floats) -> Floats:
        rho = abs(self.rho)
        z = math.sqrt(rho) * special.ndtri(shared[0]) + math.sqrt(1 - rho) * special.ndtri(own)
        return -special.log_ndtr(z)

    def joint(self, spent: Floats) -> Floats:
        rho = abs(self.rho)
        loadings = np.full(len(spent), math.sqrt(rho))
        if self.rho < 0:
            loadings[1:] *= -1
        limits = special.ndtri_exp(-spent)
        factors = np.arange(-9, 9, 0.5 * math.sqrt((1 - rho) / len(spent)))
        total = np.zeros(spent.shape[1])
        for factor, weight in zip(factors, special.softmax(-(factors**2) / 2), strict=True):
            given = special.ndtr((limits - factor * loadings[:, None]) / math.sqrt(1 - rho))
            total += weight * given.prod(axis=0)
        return _minus_log(total)


FAMILIES: dict[str, type[Copula]] = {
    "clayton": Clayton,
    "gumbel": Gumbel,
    "frank": Frank,
    "gaussian": Gaussian,
}


def _minus_log(probability: Floats) -> Floats:
    return -np.log(np.clip(probability, 1e-300, 1))
