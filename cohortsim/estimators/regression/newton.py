"""Newton's method, which either finds the maximum or says which term is at fault."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cohortsim.errors import CohortsimError
from cohortsim.estimators.regression.partial_likelihood import Derivatives, Likelihood, RiskSets
from cohortsim.support.arrays import Flags, Floats, Ints

MOST_ITERATIONS = 60
_MOST_HALVINGS = 30
# Steps are measured by how far they move a row's log hazard, so units do not matter.
_SETTLED = 1e-8
_STILL_MOVING = 0.05
_LONGEST_STEP = 20.0
_BEYOND_BELIEF = 25.0
# Gains are measured in log likelihood per unit of mean weight.
_FLAT = 1e-8
_LOST_IN_ROUNDING = 1e-18
_COLLINEAR = 1e-11
_MOST_NAMED = 8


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
            total[slots if part.ndim == 1 else (slots[:, None], slots)] += part
        return total

    @cached_property
    def reach(self) -> Floats:
        """The most that a unit of each coefficient moves a log hazard."""
        reach = np.zeros(len(self.names))
        for slots, sets in zip(self.slots, self.causes, strict=True):
            clock = 1.0 if sets.clock is None else np.abs(sets.clock).max(axis=0)
            reach[slots] = np.maximum(reach[slots], sets.sample.reach * clock)
        return reach


class Point:
    """The likelihood of all causes at one vector of coefficients."""

    def __init__(self, problem: Problem, coef: Floats) -> None:
        self.problem, self.coef = problem, coef
        self.causes = [
            Likelihood(sets, coef[slots])
            for sets, slots in zip(problem.causes, problem.slots, strict=True)
        ]
        self.value = sum(cause.value for cause in self.causes)

    @cached_property
    def derivatives(self) -> Derivatives:
        parts = [cause.derivatives() for cause in self.causes]
        return Derivatives(*map(self.problem.gather, zip(*parts, strict=True)))

    def score_residuals(self) -> Floats:
        """Each row's part in the score."""
        scores = np.zeros((len(self.problem.causes[0].sample), len(self.coef)), order="F")
        for slots, cause in zip(self.problem.slots, self.causes, strict=True):
            for slot, column in zip(slots, cause.residuals().T[1:], strict=True):
                scores[:, slot] += column
        return scores


@dataclass(frozen=True)
class Maximum:
    """`coef` is one last, tiny step on from `point`."""

    coef: Floats
    point: Point
    inverse_information: Floats
    iterations: int
    null_value: float
    null_derivatives: Derivatives


def inverse(matrix: Floats) -> Floats:
    """The inverse of a positive definite matrix, whatever the units of its rows."""
    scale = 1 / np.sqrt(matrix.diagonal())
    root = np.linalg.inv(np.linalg.cholesky(matrix * scale * scale[:, None])) * scale
    return root.T @ root


def maximise(problem: Problem) -> Maximum:
    with np.errstate(all="ignore"):  # A step too far overflows, and is then halved.
        point = Point(problem, np.zeros(len(problem.names)))
        null = point.value, point.derivatives
        _check_identified(point.derivatives, problem.names)
        unit = problem.causes[0].event_weights.mean()
        flat_steps = 0
        for iteration in range(MOST_ITERATIONS):
            try:
                covariance = inverse(point.derivatives.information)
            except np.linalg.LinAlgError:
                break
            step = covariance @ point.derivatives.score
            gain, moves = step @ point.derivatives.score / unit, np.abs(step) * problem.reach
            moving = moves > _STILL_MOVING
            if (moves < _SETTLED).all() or (gain < _LOST_IN_ROUNDING and not moving.any()):
                return Maximum(point.coef + step, point, covariance, iteration, *null)
            flat_steps = flat_steps + 1 if gain < _FLAT and moving.any() else 0
            if flat_steps == 3:
                raise _infinite(problem.names, moving, step)
            longest = max(_LONGEST_STEP, (np.abs(point.coef) * problem.reach).max())
            if (better := _climb(point, step * min(1, longest / moves.max()))) is None:
                break
            point = better
    if (huge := np.abs(point.coef) * problem.reach > _BEYOND_BELIEF).any():
        raise _infinite(problem.names, huge, point.coef)
    raise CohortsimError(
        "The fit did not converge, so it has no estimates. Look for extreme values in the "
        "covariates, or fit fewer terms."
    )


def _climb(point: Point, step: Floats) -> Point | None:
    """The first of step, step / 2, ... that does not lower the likelihood."""
    rounding = 1e-12 * (abs(point.value) + point.problem.causes[0].event_weights.sum())
    for halvings in range(_MOST_HALVINGS):
        trial = Point(point.problem, point.coef + step / 2**halvings)
        if point.value - rounding <= trial.value < np.inf:
            return trial
    return None


def _infinite(names: Sequence[str], running: Flags, direction: Floats) -> CohortsimError:
    which = [
        f"{names[j]} (to {'+' if direction[j] > 0 else '-'}infinity)"
        for j in np.flatnonzero(running).tolist()
    ]
    return CohortsimError(
        f"The fit did not converge, because a coefficient runs to infinity: {_listed(which)}. "
        "A group has no events, or all of its events come first. Merge it with another, or "
        "drop the term."
    )


def _check_identified(null: Derivatives, names: Sequence[str]) -> None:
    """Name the first term that adds nothing to those before it."""
    if not np.isfinite(null.information).all():
        raise CohortsimError("The covariates or weights are too large to square. Rescale them.")
    scale = np.sqrt(null.second_moments.diagonal())
    information = np.nan_to_num(null.information / scale / scale[:, None])
    left = information.copy()
    for j, name in enumerate(names):
        if information[j, j] < _COLLINEAR:
            raise CohortsimError(
                f"The term {name} is constant among those at risk at each event (within each "
                "stratum, if there are strata), so it has no effect to estimate. Drop it."
            )
        if left[j, j] < _COLLINEAR:
            recipe = np.abs(np.linalg.solve(information[:j, :j], information[:j, j]))
            others = [names[i] for i in np.flatnonzero(recipe > 1e-6 * recipe.max()).tolist()]
            raise CohortsimError(
                f"The term {name} is collinear with {_listed(others)}, so their effects cannot "
                "be told apart. Drop one of them."
            )
        left[j + 1 :, j + 1 :] -= np.outer(left[j + 1 :, j], left[j, j + 1 :] / left[j, j])


def _listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(names[:_MOST_NAMED]) + more
