"""A cohort as a mixture of kinds of women, each with hazards of her own."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cohortsim.errors import CohortsimError
from cohortsim.language import Note
from cohortsim.model.course import Model
from cohortsim.model.covariates import Covariate
from cohortsim.support.arrays import Floats, Ints

_MOST_COMBINATIONS = 2_000_000


class NoExactValue(CohortsimError):
    def __init__(self, key: str) -> None:
        self.note = Note(key)
        super().__init__(str(self.note))


@dataclass(frozen=True, eq=False)
class MixtureComponents:
    """A row per kind. `multipliers` and `levels` have a column per risk."""

    weights: Floats
    """Each kind's share of the cohort; then, a column per group, its share that is in the group."""
    multipliers: Floats
    levels: Ints

    def __len__(self) -> int:
        return len(self.weights)

    def __getitem__(self, rows: slice) -> MixtureComponents:
        return MixtureComponents(self.weights[rows], self.multipliers[rows], self.levels[rows])


def mixture_components(model: Model, size: int) -> MixtureComponents:
    """Every combination of the traits that matter, with those of equal hazards merged."""
    relevant = dict.fromkeys(
        [*(covariate for risk in model.risks for covariate in risk.covariates), *model.by]
    )
    columns = {t.name: t.source for t in relevant if isinstance(t.source, np.ndarray)}
    covariates: dict[str, NDArray[Any]] = dict(columns)
    weights = np.ones(1)
    if columns:
        rows = len(next(iter(columns.values())))
        weights = (size // rows + (np.arange(rows) < size % rows)) / size
    for covariate in relevant:
        if isinstance(covariate.source, np.ndarray):
            continue
        nodes, chances = covariate.source.nodes(_steepest_slope(model, covariate))
        if len(weights) * len(nodes) > _MOST_COMBINATIONS:
            raise NoExactValue("exact.too_many_kinds")
        covariates = {name: values.repeat(len(nodes)) for name, values in covariates.items()}
        covariates[covariate.name] = np.tile(nodes, len(weights))
        weights = np.outer(weights, chances).ravel()

    count, risks = len(weights), len(model.risks)
    with np.errstate(over="ignore", invalid="ignore"):
        table = [np.minimum(risk.multiplier(covariates, count), 1e100) for risk in model.risks]
    levels = [risk.level(covariates, count) for risk in model.risks]
    likely = weights > 1e-22
    distinct, kind = np.unique(
        np.column_stack([*table, *levels])[likely], axis=0, return_inverse=True
    )
    shares = np.zeros((len(distinct), 1 + len(model.groups)))
    for column in [
        np.zeros(count, np.intp),
        *([1 + model.group_of(covariates)] if model.by else []),
    ]:
        np.add.at(shares, (kind.ravel(), column[likely]), weights[likely])
    return MixtureComponents(
        shares, distinct[:, :risks].astype(float), distinct[:, risks:].astype(np.intp)
    )


def _steepest_slope(model: Model, covariate: Covariate) -> float:
    ratios = (e.ratio for risk in model.risks for e in risk.effects if e.covariate is covariate)
    return max((abs(math.log(r)) for r in ratios if isinstance(r, float)), default=0.0)
