"""What every fit of a law returns: its parameters, their errors, and the hazard that they give."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cohortsim.errors import warn
from cohortsim.estimators.cautions import LawFitWarning
from cohortsim.estimators.curves import Intervals
from cohortsim.estimators.law_fits.coordinates import Coordinates
from cohortsim.estimators.law_fits.maximising import Maximum
from cohortsim.estimators.results import Result
from cohortsim.hazards.law_base import Law
from cohortsim.language import Caution, Language, Note
from cohortsim.support.arrays import Flags, Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_STEP = 1e-6
_INVOLVED = 1e-3  # How far a quantity may move along an unsettled direction and still be known.


class BoundaryWarning(LawFitWarning):
    """A fitted parameter lies on the edge of its range, as Makeham's c does at 0."""


class NotConvergedWarning(LawFitWarning):
    """The data do not settle some of a law's parameters, or a covariate's coefficient."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LawFit(Result):
    """A law fitted by maximum likelihood.

    Attributes:
        hazard: The fitted law, with any covariates at zero. It can be simulated.
        log_likelihood: The log likelihood at the maximum.
        level: The confidence level of the intervals.
    """

    _rows_at_each_end = 1000  # No coefficient is hidden.

    hazard: Law
    log_likelihood: float
    level: float
    _maximum: Maximum
    _covariance: Floats
    """Of the maximum's coordinates."""
    _reported: Floats
    """The coordinates of `hazard`, and then the covariates' scaled coefficients."""
    _jacobian: Floats
    """How those change with the maximum's coordinates."""
    _columns: Sequence[str] = ()
    _column_scales: Sequence[float] = ()

    @property
    def law(self) -> str:
        """The law's key in a scenario, such as "gompertz"."""
        return self.hazard.key

    @property
    def parameters(self) -> dict[str, float]:
        """The law's parameters, under the names that a scenario uses."""
        return self.hazard.parameters

    @property
    def aic(self) -> float:
        """Akaike's criterion. Among laws fitted to the same data, the lowest is the best."""
        return 2 * len(self._reported) - 2 * self.log_likelihood

    @property
    def converged(self) -> bool:
        """Whether the data settle every parameter and coefficient."""
        return not self._maximum.unsettled.size

    @property
    def table(self) -> pd.DataFrame:
        """term, estimate, se, lower, upper: the law's parameters, then the log hazard ratios.

        A term that is on a boundary, or that did not converge, has no error or limits.
        """
        quantile = NormalDist().inv_cdf(0.5 + self.level / 2)
        own = len(self._coordinates)
        coef = self._reported[own:] / self._column_scales
        coef[self._is_unsettled(self._jacobian)[own:]] = np.nan
        estimates = np.array([*self.parameters.values(), *coef])
        errors = np.sqrt(self._reported_covariance.diagonal()) * np.abs(self._slopes)
        lower = estimates - quantile * errors
        upper = estimates + quantile * errors
        for i, (name, value) in enumerate(self.parameters.items()):
            lower[i], upper[i] = self._coordinates.limits(name, value, quantile * errors[i])
        columns = {"estimate": estimates, "se": errors, "lower": lower, "upper": upper}
        return pd.DataFrame({"term": self._terms, **columns})

    @property
    def se(self) -> pd.Series:
        """The standard error of each term of `table`."""
        return pd.Series(self.table["se"].to_numpy(), self._terms, name="se", copy=True)

    @property
    def covariance(self) -> pd.DataFrame:
        """The covariance matrix of the estimates in `table`."""
        covariance = self._reported_covariance * self._slopes * self._slopes[:, None]
        return pd.DataFrame(covariance, self._terms, self._terms)

    @property
    def cautions(self) -> tuple[Note, ...]:
        """What to know before quoting the fit. Each was also issued as a warning."""
        return tuple(caution.note for caution in self._cautions())

    def warn_of_cautions(self) -> None:
        """Issue each of `cautions` as a warning of its own class."""
        for caution in self._cautions():
            warn(caution)

    def _cautions(self) -> list[Caution]:
        cautions: list[Caution] = []
        for (name, value), held in zip(
            self.parameters.items(), self._maximum.on_boundary, strict=False
        ):
            if held:
                values = {"law": self.law, "name": name, "value": value}
                cautions.append(BoundaryWarning(Note("law_caution.boundary", values)))
        if not self.converged:
            unsettled = self._is_unsettled(self._jacobian)
            names = ", ".join(np.array(self._terms)[unsettled])
            values = {"law": self.law, "names": names}
            if unsettled[len(self._coordinates) :].any():
                cautions.append(NotConvergedWarning(Note("law_caution.infinite_ratio", values)))
            else:
                cautions.append(NotConvergedWarning(Note("law_caution.not_converged", values)))
        return cautions

    @property
    def _coordinates(self) -> Coordinates:
        return self._maximum.likelihood.coordinates

    @property
    def _terms(self) -> list[str]:
        return [*self.parameters, *(term_of(name, type(self.hazard)) for name in self._columns)]

    @property
    def _slopes(self) -> Floats:
        """How fast each term changes with its reported coordinate."""
        own = map(self._coordinates.slope, self.parameters, self._reported.tolist())
        return np.array([*own, *np.reciprocal(self._column_scales)])

    @property
    def _reported_covariance(self) -> Floats:
        covariance = self._jacobian @ self._covariance @ self._jacobian.T
        unknown = self._maximum.on_boundary | self._is_unsettled(self._jacobian)
        covariance[unknown] = covariance[:, unknown] = np.nan
        return covariance

    def _is_unsettled(self, gradients: Floats) -> Flags:
        """Which quantities, given their gradients in rows, change along an unsettled direction."""
        return np.asarray((np.abs(gradients @ self._maximum.unsettled) > _INVOLVED).any(axis=1))

    def _with_errors(self, positive: Callable[[Floats], Floats]) -> tuple[Floats, Floats]:
        """Positive quantities at the maximum's coordinates, and errors by the delta method."""
        point = self._maximum.point.coordinates
        with np.errstate(all="ignore"):
            values = positive(point)
            gradients = np.nan_to_num(jacobian(lambda near: np.log(positive(near)), point))
        variances = (gradients @ self._covariance * gradients).sum(axis=1)
        errors = values * np.sqrt(np.maximum(variances, 0))
        return values, np.where(self._is_unsettled(gradients), np.nan, errors)

    def _band(self, positive: Callable[[Floats], Floats]) -> dict[str, Floats]:
        """estimate, se, lower, upper of positive quantities, with limits on the log scale."""
        return Intervals("log", self.level, math.inf).columns(*self._with_errors(positive))

    def _title(self, say: Language) -> str:
        return say("law_fit.title", law=say(f"law.{self.law}"))

    def _notes(self, say: Language) -> list[str]:
        quality = say("law_fit.quality", log_likelihood=self.log_likelihood, aic=self.aic)
        return [quality, *map(say.note, self.cautions)]


def term_of(column: str, family: type[Law]) -> str:
    """A covariate's name in a table. One that is named as a parameter, like b, takes backticks."""
    if column in family.ranges:
        return f"`{column}`"
    return column


def is_drawn(axes: Axes, heights: pd.Series) -> bool:
    """Whether the axes show these observations already, under another law."""
    return any(np.array_equal(line.get_ydata(), heights, equal_nan=True) for line in axes.lines)


def jacobian(function: Callable[[Floats], Floats], point: Floats) -> Floats:
    """The derivatives of several smooth quantities, a row each, by central differences."""
    steps = _STEP * np.eye(len(point))
    differences = [function(point + step) - function(point - step) for step in steps]
    return np.column_stack(differences) / (2 * _STEP)
