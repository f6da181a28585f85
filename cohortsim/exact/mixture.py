"""A cohort as a mixture of components, each a class of women who have the same hazards."""

from __future__ import annotations

import math
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cohortsim.errors import CohortsimError
from cohortsim.exact.mesh import subdivided
from cohortsim.language import Note
from cohortsim.model.covariates import Covariate, Shares
from cohortsim.model.multistate_model import Model
from cohortsim.support.arrays import Floats, Ints

_MOST_COMBINATIONS = 2_000_000
_BY_SHARES = -1


class NoExactValue(CohortsimError):
    """The model has no exact values. `note` says why."""

    def __init__(self, key: str) -> None:
        self.note = Note(key)
        super().__init__(str(self.note))


@dataclass(frozen=True, eq=False)
class MixtureComponents:
    """A row for each component."""

    model: Model
    weights: Floats
    """The share of the cohort in each component; then a column for each group, with its part."""
    multipliers: Floats
    """A column for each risk."""
    levels: Ints
    """A column for each row of `Model.levels`."""
    places: Ints
    """A column for each domain, with her starting state in it, or _BY_SHARES."""
    start_ages: Floats
    last_ages: Floats
    births: Floats

    def __len__(self) -> int:
        return len(self.weights)

    def __getitem__(self, rows: slice | list[int]) -> MixtureComponents:
        columns = [getattr(self, column.name)[rows] for column in fields(self)[1:]]
        return MixtureComponents(self.model, *columns)

    def own_ages(self, mesh: Floats) -> Floats:
        """Cut a mesh to the ages of each component. If they share those, there is one row."""
        if not self.model.has_own_windows:
            return mesh[None]
        return np.clip(mesh, self.start_ages[:, None], self.last_ages[:, None])

    def share_starting_in(self, state: int) -> Floats:
        """Find the share of each component's women who start in a combined state."""
        shares = np.ones(len(self))
        places = self.model.domains.places[state]
        for own, starts, place in zip(
            self.model.population.states, self.places.T, places, strict=True
        ):
            if starts[0] == _BY_SHARES:
                assert own.covariate and isinstance(own.covariate.source, Shares)
                shares *= own.covariate.source.shares.probabilities[own.places.index(place)]
            else:
                shares *= starts == place
        return shares


def mixture_components(model: Model, size: int, births_per_year: int = 1) -> MixtureComponents:
    """Divide a cohort of `size` women into components, merging those whose lives follow one law.

    A range of birth dates stands for the midpoints of `births_per_year` equal parts of each year.
    """
    covariates, weights = _combinations(model, size, births_per_year)
    count = len(weights)
    population = model.population
    with np.errstate(over="ignore", invalid="ignore"):
        multipliers = [
            np.minimum(risk.multiplier(covariates, count), 1e100) for risk in model.risks
        ]
    places = []
    for own in population.states:
        if own.covariate and own.covariate.name not in covariates:
            places.append(np.full(count, _BY_SHARES))
        else:
            places.append(own.of(covariates, count))
    if model.depends_on_birth:
        births, last_ages = (
            population.birth_of(covariates, count),
            model.last_ages(covariates, count),
        )
    else:
        births, last_ages = np.zeros(count), np.full(count, model.observation.horizon)
    times = [population.age_of(covariates, count), last_ages, births]
    parts = [multipliers, list(model.levels(covariates, count)), places, times]

    likely = weights > 1e-22
    table = np.column_stack([column for part in parts for column in part])[likely]
    distinct, component = np.unique(table, axis=0, return_inverse=True)
    shares = np.zeros((len(distinct), 1 + len(model.groups)))
    np.add.at(shares[:, 0], component.ravel(), weights[likely])
    if model.by:
        group = model.group_of(covariates)[likely]
        np.add.at(shares, (component.ravel(), 1 + group), weights[likely])
    ratios, levels, starts, own_times = np.hsplit(distinct, np.cumsum([*map(len, parts[:-1])]))
    return MixtureComponents(
        model, shares, ratios, levels.astype(np.intp), starts.astype(np.intp), *own_times.T
    )


def _combinations(
    model: Model, size: int, births_per_year: int
) -> tuple[dict[str, NDArray[Any]], Floats]:
    """Every combination of the covariates that matter, and the share of the cohort in each.

    A continuous covariate stands for its quadrature nodes, and a file of women for its rows.
    """
    population = model.population
    acting = [covariate for risk in model.risks for covariate in risk.covariates]
    of_the_start = [population.age]
    if model.depends_on_birth:
        of_the_start.append(population.birth or 0.0)
    for own in population.states:  # Shares need no components of their own.
        if own.covariate and isinstance(own.covariate.source, np.ndarray):
            of_the_start.append(own.covariate)
    varying = [each for each in of_the_start if isinstance(each, Covariate)]
    relevant = dict.fromkeys([*acting, *model.by, *varying])
    values = {each.name: each.source for each in relevant if isinstance(each.source, np.ndarray)}
    weights = np.ones(1)
    if values and population.weights is not None:
        weights = population.weights
    elif values:
        rows = len(next(iter(values.values())))
        weights = (size // rows + (np.arange(rows) < size % rows)) / size
    for covariate in relevant:
        if isinstance(covariate.source, np.ndarray):
            continue
        if covariate is population.birth and model.depends_on_birth and model.births:
            nodes, chances = _birth_nodes(*model.births, births_per_year)
        else:
            nodes, chances = covariate.source.nodes(_steepest_slope(model, covariate))
        if len(weights) * len(nodes) > _MOST_COMBINATIONS:
            raise NoExactValue("exact.too_many_kinds")
        values = {name: column.repeat(len(nodes)) for name, column in values.items()}
        values[covariate.name] = np.tile(nodes, len(weights))
        weights = np.outer(weights, chances).ravel()
    return values, weights


def _birth_nodes(first: float, last: float, per_year: int) -> tuple[Floats, Floats]:
    """Give the midpoint rule's nodes and weights, with no part that straddles a new year."""
    edges = subdivided(np.union1d([first, last], np.arange(math.ceil(first), last)), per_year)
    return (edges[1:] + edges[:-1]) / 2, np.diff(edges) / (last - first)


def _steepest_slope(model: Model, covariate: Covariate) -> float:
    """The most that the log of any hazard changes with one unit of the covariate."""
    effects = [effect for risk in model.risks for effect in risk.effects]
    ratios = [effect.ratio for effect in effects if effect.covariate is covariate]
    return max((abs(math.log(ratio)) for ratio in ratios if isinstance(ratio, float)), default=0.0)
