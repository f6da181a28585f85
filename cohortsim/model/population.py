"""How women start: in which state, at what age, and born when."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cohortsim.model.covariates import Covariate, CovariateValues, Shares, Uniform
from cohortsim.support.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class StartingState:
    """Where women start in one domain. States are positions within the domain."""

    places: tuple[int, ...] = (0,)
    """The state for each level of `covariate`, or the one state of all the women."""
    covariate: Covariate | None = None

    @property
    def possible(self) -> list[int]:
        """The states in which some women do start."""
        if self.covariate and isinstance(self.covariate.source, Shares):
            levels = np.flatnonzero(self.covariate.source.shares.probabilities)
            return sorted({self.places[level] for level in levels})
        return sorted(set(self.places))

    def of(self, covariates: CovariateValues, size: int) -> Ints:
        """Find each woman's state."""
        if self.covariate is None:
            return np.full(size, self.places[0])
        return np.array(self.places)[covariates[self.covariate.name]]


@dataclass(frozen=True, eq=False)
class Population:
    """The starting population. Whatever differs between its women is one of their covariates."""

    states: tuple[StartingState, ...] = (StartingState(),)
    """One for each domain."""
    age: float | Covariate = 0.0
    birth: float | Covariate | None = None
    """The date of birth, in which 1990.5 is the middle of 1990. None if the scenario gives none."""
    weights: Floats | None = None
    """The share that each row of a file of women stands for. Rows are then drawn, by weight."""

    @property
    def ages(self) -> tuple[float, float]:
        """The youngest and the oldest starting age."""
        return _range_of(self.age)

    @property
    def births(self) -> tuple[float, float] | None:
        """The first and the last date of birth."""
        if self.birth is None:
            return None
        return _range_of(self.birth)

    @property
    def first_start(self) -> float:
        """The first date on which any woman starts."""
        return self._starting_dates[0]

    @property
    def last_start(self) -> float:
        """The last date on which any woman starts."""
        return self._starting_dates[1]

    @property
    def _starting_dates(self) -> tuple[float, float]:
        assert self.births
        age, birth = self.age, self.birth
        extremes = self.births[0] + self.ages[0], self.births[1] + self.ages[1]
        if not (isinstance(age, Covariate) and isinstance(birth, Covariate)):
            return extremes
        if isinstance(age.source, np.ndarray) and isinstance(birth.source, np.ndarray):
            dates = age.values(age.source) + birth.values(birth.source)
            return float(dates.min()), float(dates.max())
        return extremes

    def age_of(self, covariates: CovariateValues, size: int) -> Floats:
        """Find each woman's starting age."""
        return _numbers_of(self.age, covariates, size)

    def birth_of(self, covariates: CovariateValues, size: int) -> Floats:
        """Find each woman's date of birth, which is 0 if the scenario gives none."""
        return _numbers_of(self.birth or 0.0, covariates, size)


def _numbers_of(source: float | Covariate, covariates: CovariateValues, size: int) -> Floats:
    if isinstance(source, Covariate):
        return np.asarray(source.values(covariates[source.name]), float)
    return np.full(size, float(source))


def _range_of(source: float | Covariate) -> tuple[float, float]:
    if not isinstance(source, Covariate):
        return float(source), float(source)
    if isinstance(source.source, Uniform):
        return source.source.low, source.source.high
    assert isinstance(source.source, np.ndarray)
    values = source.values(source.source)
    return float(values.min()), float(values.max())
