"""Newton's method, which finds the maximum and says which coefficients have none."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cohortsim.errors import CohortsimError
from cohortsim.estimators.regression.coefficients import Unestimated, listed
from cohortsim.estimators.regression.partial_likelihood import Derivatives, Likelihood, RiskSets
from cohortsim.support.arrays import Flags, Floats, Ints

MOST_ITERATIONS = 80
_MOST_HALVINGS = 30
# Steps are measured by how far they move a row's log hazard, so units do not matter.
_SETTLED = 1e-8
_STILL_MOVING = 0.05
_LONGEST_STEP = 20.0
_BEYOND_BELIEF = 25.0
# Gains are measured in log likelihood per unit of mean weight.
_FLAT = 1e-8
_FLAT_PER_EVENT = 1e-12
_LOST_IN_ROUNDING = 1e-18
_FLAT_STEPS = 3
_COLLINEAR = 1e-11


@dataclass(frozen=True)
class Problem:
    """Causes whose likelihoods add up. Column j of cause c has the coefficient `slots[c][j]`."""

    causes: Sequence[RiskSets]
    slots: Sequence[Ints]
    names: Sequence[str]

    def gather(self, parts: Sequence[Floats]) -> Floats:
        """Add up the causes' vectors or matrices, each in its coefficients' places."""
        total = np.zeros((len(self.names),) * parts[0].ndim)
        for slots, part in zip(self.slots, parts, strict=True):
            total[slots if part.ndim == 1 else np.ix_(slots, slots)] += part
        return total

    @cached_property
    def reach(self) -> Floats:
        """The most that a unit of each coefficient moves a log hazard."""
        reach = np.zeros(len(self.names))
        for slots, sets in zip(self.slots, self.causes, strict=True):
            if sets.clock is None:
                clock = 1.0
            else:
                clock = np.abs(sets.clock).max(axis=0)
            reach[slots] = np.maximum(reach[slots], sets.sample.reach * clock)
        return np.where(reach > 0, reach, 1.0)


class Point:
    """The likelihood of all causes at one vector of coefficients."""

    def __init__(self, problem: Problem, coef: Floats) -> None:
        self.problem = problem
        self.coef = coef
        self.causes = [
            Likelihood(sets, coef[slots])
            for sets, slots in zip(problem.causes, problem.slots, strict=True)
        ]
        self.value = sum(cause.value for cause in self.causes)

    @cached_property
    def derivatives(self) -> Derivatives:
        parts = [cause.derivatives() for cause in self.causes]
        return Derivatives(*map(self.problem.gather, zip(*parts, strict=True)))

    def score_residuals(self, by: Sequence[Floats] | None = None) -> Floats:
        """Each row's weighted part in the score, with cause c's steps multiplied by `by[c]`."""
        scores = np.zeros((len(self.problem.causes[0].sample), len(self.coef)), order="F")
        for number, cause in enumerate(self.causes):
            residuals = cause.residuals(None if by is None else by[number])
            for slot, column in zip(self.problem.slots[number], residuals.T[1:], strict=True):
                scores[:, slot] += column
        return scores


@dataclass(frozen=True)
class Maximum:
    """Where the search ended.

    Attributes:
        coef: One last, tiny step on from `point`. An aliased coefficient is zero, and one that
            runs to infinity is far enough along for the rest to have reached their limits.
        inverse_information: It has zeros for the aliased coefficients.
        null_value: The log likelihood with every coefficient at zero. So too `null_derivatives`.
    """

    coef: Floats
    point: Point
    inverse_information: Floats
    iterations: int
    null_value: float
    null_derivatives: Derivatives
    unestimated: Unestimated


def inverse(matrix: Floats) -> Floats:
    """The inverse of a positive definite matrix, whatever the units of its rows."""
    scale = 1 / np.sqrt(matrix.diagonal())
    root = np.linalg.inv(np.linalg.cholesky(matrix * scale * scale[:, None])) * scale
    return root.T @ root


def inverse_among(matrix: Floats, chosen: Flags) -> Floats:
    """The inverse of the `chosen` rows and columns, with zeros in the others."""
    result = np.zeros_like(matrix)
    result[np.ix_(chosen, chosen)] = inverse(matrix[np.ix_(chosen, chosen)])
    return result


def maximise(problem: Problem) -> Maximum:
    """Climb from zero to the maximum of the likelihood, or as far as it goes on rising."""
    with np.errstate(all="ignore"):  # A step too far overflows, and is then halved.
        point = Point(problem, np.zeros(len(problem.names)))
        null_value, null_derivatives = point.value, point.derivatives
        aliases = _aliases(null_derivatives)
        free = aliases.diagonal() == 0
        weights = problem.causes[0].event_weights
        flat = max(_FLAT, _FLAT_PER_EVENT * len(weights))
        flat_variances: list[Floats] = []

        for iteration in range(MOST_ITERATIONS):
            try:
                covariance = inverse_among(point.derivatives.information, free)
            except np.linalg.LinAlgError:
                break
            step = covariance @ point.derivatives.score
            gain = step @ point.derivatives.score / weights.mean()
            moves = np.abs(step) * problem.reach
            moving = moves > _STILL_MOVING
            if gain < flat and moving.any():
                flat_variances.append(covariance.diagonal())
            else:
                flat_variances = []

            settled = (moves < _SETTLED).all() or (gain < _LOST_IN_ROUNDING and not moving.any())
            running = np.zeros(len(step), dtype=bool)
            if len(flat_variances) >= _FLAT_STEPS:
                # On the way to infinity a variance grows e times a step. If none does, it is only
                # a wild value that makes a negligible step look like a move.
                running = flat_variances[-1] > 2 * flat_variances[-_FLAT_STEPS]
                settled = settled or gain < 100 * _LOST_IN_ROUNDING
            if settled or running.any():
                _check_precision(point, free & ~running)
                return Maximum(
                    coef=point.coef + step * ~running,
                    point=point,
                    inverse_information=covariance,
                    iterations=iteration,
                    null_value=null_value,
                    null_derivatives=null_derivatives,
                    unestimated=Unestimated(aliases, np.where(step > 0, 1.0, -1.0) * running),
                )

            longest = max(_LONGEST_STEP, (np.abs(point.coef) * problem.reach).max())
            better = _climb(point, step * min(1, longest / moves.max()))
            if better is None:
                break
            point = better
    raise _no_convergence(point)


def _climb(point: Point, step: Floats) -> Point | None:
    """The first of step, step / 2, ... that does not lower the likelihood."""
    rounding = 1e-12 * (abs(point.value) + point.problem.causes[0].event_weights.sum())
    for halvings in range(_MOST_HALVINGS):
        trial = Point(point.problem, point.coef + step / 2**halvings)
        if point.value - rounding <= trial.value < np.inf:
            return trial
    return None


def _aliases(null: Derivatives) -> Floats:
    """Find each column that adds nothing to those before it, as `Unestimated.aliases`."""
    if not np.isfinite(null.information).all():
        raise CohortsimError("The covariates or weights are too large to square. Rescale them.")
    scale = np.sqrt(null.second_moments.diagonal())
    scale = np.where(scale > 0, scale, 1.0)
    information = null.information / scale / scale[:, None]
    unexplained = information.copy()
    aliases = np.zeros_like(information)
    kept: list[int] = []
    for j in range(len(scale)):
        if unexplained[j, j] >= _COLLINEAR:
            rest = unexplained[j + 1 :, j]
            unexplained[j + 1 :, j + 1 :] -= np.outer(rest, rest / unexplained[j, j])
            kept.append(j)
            continue
        aliases[j, j] = 1.0
        if information[j, j] >= _COLLINEAR:
            recipe = np.linalg.solve(information[np.ix_(kept, kept)], information[kept, j])
            recipe[np.abs(recipe) < 1e-6 * np.abs(recipe).max()] = 0.0
            aliases[j, kept] = -recipe * scale[j] / scale[kept]
    return aliases


def _check_precision(point: Point, estimated: Flags) -> None:
    """Refuse a fit in which a wild value has left no digits for the other rows' information."""
    _, information, moments = point.derivatives
    lost = estimated & (information.diagonal() < _COLLINEAR * moments.diagonal())
    if lost.any():
        names = listed([point.problem.names[j] for j in np.flatnonzero(lost).tolist()])
        raise CohortsimError(
            f"A value of {names} is too far from the rest for the fit to be accurate. "
            "Is it a code for a missing value?"
        )


def _no_convergence(point: Point) -> CohortsimError:
    huge = np.abs(point.coef) * point.problem.reach > _BEYOND_BELIEF
    if not huge.any():
        return CohortsimError(
            "The fit did not converge, so it has no estimates. Look for extreme values in the "
            "covariates, or fit fewer terms."
        )
    names = [
        f"{point.problem.names[j]} (to {'+' if point.coef[j] > 0 else '-'}infinity)"
        for j in np.flatnonzero(huge).tolist()
    ]
    return CohortsimError(
        f"The fit did not converge. A coefficient seems to run to infinity: {listed(names)}. "
        "Either the covariate puts the events in perfect order, or it has an extreme value, such "
        "as a code for a missing one. Correct it, or drop the term."
    )
