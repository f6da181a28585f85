"""A cohort as a mixture of components, each a class of women who have the same hazards."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cohortsim.errors import CohortsimError
from cohortsim.language import Note
from cohortsim.model.covariates import Covariate
from cohortsim.model.multistate_model import Model
from cohortsim.support.arrays import Floats, Ints

_MOST_COMBINATIONS = 2_000_000


class NoExactValue(CohortsimError):
    """The model has no exact values. `note` says why."""

    def __init__(self, key: str) -> None:
        self.note = Note(key)
        super().__init__(str(self.note))


@dataclass(frozen=True, eq=False)
class MixtureComponents:
    """A row for each component. `multipliers` and `levels` have a column for each risk."""

    weights: Floats
    """The share of the cohort in each component; then a column for each group, with its part."""
    multipliers: Floats
    levels: Ints

    def __len__(self) -> int:
        return len(self.weights)

    def __getitem__(self, rows: slice) -> MixtureComponents:
        return MixtureComponents(self.weights[rows], self.multipliers[rows], self.levels[rows])


def mixture_components(model: Model, size: int) -> MixtureComponents:
    """Divide a cohort of `size` women into components, merging those with equal hazards."""
    covariates, weights = _combinations(model, size)
    count = len(weights)
    with np.errstate(over="ignore", invalid="ignore"):
        multipliers = [
            np.minimum(risk.multiplier(covariates, count), 1e100) for risk in model.risks
        ]
    levels = [risk.level(covariates, count) for risk in model.risks]
    likely = weights > 1e-22
    table = np.column_stack([*multipliers, *levels])[likely]
    distinct, component = np.unique(table, axis=0, return_inverse=True)

    shares = np.zeros((len(distinct), 1 + len(model.groups)))
    np.add.at(shares[:, 0], component.ravel(), weights[likely])
    if model.by:
        group = model.group_of(covariates)[likely]
        np.add.at(shares, (component.ravel(), 1 + group), weights[likely])
    risks = len(model.risks)
    return MixtureComponents(
        shares, distinct[:, :risks].astype(float), distinct[:, risks:].astype(np.intp)
    )


def _combinations(model: Model, size: int) -> tuple[dict[str, NDArray[Any]], Floats]:
    """Every combination of the covariates that matter, and the share of the cohort in each.

    A continuous covariate stands for its quadrature nodes, and a file of women for its rows.
    """
    acting = [covariate for risk in model.risks for covariate in risk.covariates]
    relevant = dict.fromkeys([*acting, *model.by])
    values = {each.name: each.source for each in relevant if isinstance(each.source, np.ndarray)}
    weights = np.ones(1)
    if values:
        rows = len(next(iter(values.values())))
        weights = (size // rows + (np.arange(rows) < size % rows)) / size
    for covariate in relevant:
        if isinstance(covariate.source, np.ndarray):
            continue
        nodes, chances = covariate.source.nodes(_steepest_slope(model, covariate))
        if len(weights) * len(nodes) > _MOST_COMBINATIONS:
            raise NoExactValue("exact.too_many_kinds")
        values = {name: column.repeat(len(nodes)) for name, column in values.items()}
        values[covariate.name] = np.tile(nodes, len(weights))
        weights = np.outer(weights, chances).ravel()
    return values, weights


def _steepest_slope(model: Model, covariate: Covariate) -> float:
    """The most that the log of any hazard changes with one unit of the covariate."""
    effects = [effect for risk in model.risks for effect in risk.effects]
    ratios = [effect.ratio for effect in effects if effect.covariate is covariate]
    return max((abs(math.log(ratio)) for ratio in ratios if isinstance(ratio, float)), default=0.0)
