"""What a woman is born with: covariates, frailties, and whether she is ever at risk.

A distribution turns uniform draws into values for the engines, and gives quadrature nodes
with their weights for the exact values. `slope` is how fast a log hazard changes with the
value, which sets how close the nodes must be.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special

from cohortsim.hazards import Discrete
from cohortsim.support.arrays import Floats

CovariateValues: TypeAlias = Mapping[str, NDArray[Any]]
"""An array for each covariate, with an entry per woman: a number, or the index of a level."""

# Survival is smooth in the log of a hazard ratio, so the trapezoid rule with this step there
# has an error near exp(-pi^2 / step), or 3e-9.
_LOG_STEP = 0.5


class Continuous(Protocol):
    """The distribution of a covariate that has no levels."""

    def quantile(self, u: Floats) -> Floats: ...

    def cdf(self, values: Floats) -> Floats: ...

    def nodes(self, slope: float) -> tuple[Floats, Floats]: ...


@dataclass(frozen=True)
class Shares:
    """The distribution of a covariate with levels. Its values are the positions of the levels."""

    shares: Discrete

    def quantile(self, u: Floats) -> NDArray[Any]:
        return self.shares.index(u)

    def nodes(self, slope: float) -> tuple[NDArray[Any], Floats]:
        return np.arange(len(self.shares.values)), self.shares.probabilities


@dataclass(frozen=True)
class Uniform:
    """The uniform distribution from `low` to `high`."""

    low: float
    high: float

    def quantile(self, u: Floats) -> Floats:
        return self.low + (self.high - self.low) * u

    def cdf(self, values: Floats) -> Floats:
        return np.clip((values - self.low) / (self.high - self.low), 0, 1)

    def nodes(self, slope: float) -> tuple[Floats, Floats]:
        points, weights = special.roots_legendre(8 + math.ceil(3 * slope * (self.high - self.low)))
        return self.quantile((points + 1) / 2), weights / 2


@dataclass(frozen=True)
class Normal:
    """The normal distribution."""

    mean: float
    sd: float

    def quantile(self, u: Floats) -> Floats:
        return self.mean + self.sd * special.ndtri(u)

    def cdf(self, values: Floats) -> Floats:
        return special.ndtr((values - self.mean) / self.sd)

    def nodes(self, slope: float) -> tuple[Floats, Floats]:
        spread = slope * self.sd
        step = 1 / math.hypot(1 / 0.9, spread / _LOG_STEP)
        reach = math.ceil((6.3 + spread) / step)
        z = step * np.arange(-reach, reach + 1)
        return self.mean + self.sd * z, special.softmax(-(z**2) / 2)


@dataclass(frozen=True)
class LogNormalFrailty:
    """A lognormal frailty with a mean of 1."""

    variance: float

    @property
    def _log(self) -> Normal:
        variance = math.log1p(self.variance)
        return Normal(-variance / 2, math.sqrt(variance))

    def quantile(self, u: Floats) -> Floats:
        return np.exp(self._log.quantile(u))

    def cdf(self, values: Floats) -> Floats:
        return self._log.cdf(np.log(values))

    def nodes(self, slope: float) -> tuple[Floats, Floats]:
        logs, weights = self._log.nodes(1.0)
        return np.exp(logs), weights


@dataclass(frozen=True)
class GammaFrailty:
    """A gamma frailty with a mean of 1."""

    variance: float

    def quantile(self, u: Floats) -> Floats:
        return self.variance * special.gammaincinv(1 / self.variance, u)

    def cdf(self, values: Floats) -> Floats:
        return special.gammainc(1 / self.variance, values / self.variance)

    def nodes(self, slope: float) -> tuple[Floats, Floats]:
        step = 1 / math.hypot(1 / _LOG_STEP, 1 / (0.8 * math.sqrt(self.variance)))
        rarest, rare, top = self.quantile(np.array([1e-20, 1e-10, 1 - 1e-12]))
        # Under a constant hazard the least frail, few as they are, live long enough to matter.
        low, high = np.log([np.clip(max(rarest, 1e-10), 1e-300, max(rare, 1e-300)), top])
        logs = np.arange(low, high + step, step)
        return np.exp(logs), special.softmax((logs - np.exp(logs)) / self.variance)


@dataclass(frozen=True)
class BetaFrailty:
    """A beta distribution with the shapes `a` and `b`, divided by its mean."""

    a: float
    b: float

    @property
    def _highest(self) -> float:
        return (self.a + self.b) / self.a

    def quantile(self, u: Floats) -> Floats:
        return self._highest * special.betaincinv(self.a, self.b, u)

    def cdf(self, values: Floats) -> Floats:
        return special.betainc(self.a, self.b, np.clip(values / self._highest, 0, 1))

    def nodes(self, slope: float) -> tuple[Floats, Floats]:
        # In its logit the density is smooth, and the low values are spaced as their logs are.
        step = 1 / math.hypot(1 / _LOG_STEP, 1 / (0.8 * math.sqrt(1 / self.a + 1 / self.b)))
        lowest = max(special.betaincinv(self.a, self.b, 1e-10), 1e-300)
        short_of_one = max(special.betaincinv(self.b, self.a, 1e-10), 1e-300)
        logits = np.arange(special.logit(lowest), step - special.logit(short_of_one), step)
        log_density = self.a * special.log_expit(logits) + self.b * special.log_expit(-logits)
        # Values that differ by less than this act alike, and are merged into one component.
        shares = np.where(logits > 16, 1.0, special.expit(logits))
        return self._highest * shares, special.softmax(log_density)


@dataclass(frozen=True, eq=False)
class Covariate:
    """Something that differs between women and is fixed for life."""

    name: str
    source: Shares | Continuous | NDArray[Any]
    """A distribution to draw from, or a column of a file of women, whose rows go in turn."""
    levels: tuple[Any, ...] | None = None
    latent: bool = False
    """Whether real data would not show it, as they do not show a frailty."""

    def values(self, stored: NDArray[Any]) -> NDArray[Any]:
        """Turn what is stored for each woman into her number or level."""
        if self.levels is None:
            return stored
        return np.asarray(self.levels)[stored]


@dataclass(frozen=True)
class Effect:
    """How one covariate multiplies a hazard."""

    covariate: Covariate
    ratio: float | tuple[float, ...] | None = None
    """A ratio per unit, or one for each level. With None the factor is her value itself."""

    def factor(self, covariates: CovariateValues) -> Floats:
        """What the covariate multiplies each woman's hazard by."""
        stored = covariates[self.covariate.name]
        if isinstance(self.ratio, tuple):
            return np.array(self.ratio)[stored]
        values = self.covariate.values(stored).astype(float)
        if self.ratio is None:
            return values
        return self.ratio**values

    @property
    def can_be_zero(self) -> bool:
        """Whether it switches the hazard off for some women."""
        factors = self.covariate.levels if self.ratio is None else self.ratio
        return isinstance(factors, tuple) and 0 in factors


@dataclass(frozen=True)
class CountEffect:
    """How the number of some events that she has had since her start multiplies a hazard."""

    events: frozenset[int]
    factors: tuple[tuple[float, ...], ...]
    """By row, and by her number from 0 up. The last holds for any higher number."""
    covariate: Covariate | None = None
    """Her level of it picks the row. Without it there is one row."""

    @property
    def highest(self) -> int:
        """The number above which the factor no longer changes."""
        return len(self.factors[0]) - 1

    def row(self, covariates: CovariateValues, size: int) -> NDArray[Any]:
        """Find which row of `factors` applies to each woman."""
        if self.covariate:
            return covariates[self.covariate.name]
        return np.zeros(size, np.intp)

    def factor(self, row: ArrayLike, count: ArrayLike) -> Floats:
        """Look up the factor of women with these rows and these numbers of events."""
        return np.array(self.factors)[np.asarray(row), np.minimum(count, self.highest)]
