"""Solve many hybrids side by side, each with its own mixture of two models' rates by age.

The model is one from `Hybrids.with_both_rates`. A hybrid is given by its `shares`: for each band of
age and each event, how much of the hazard is the destination's.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from cohortsim.exact.chains import Chain, Path
from cohortsim.exact.mesh import mesh_for
from cohortsim.exact.mixture import MixtureComponents
from cohortsim.exact.solvers import Refinement, Solver
from cohortsim.exact.values import Solution
from cohortsim.model.multistate_model import Model
from cohortsim.support.arrays import Floats, Ints


class MixedRefinement(Refinement):
    """The equations of a model with two sets of rates. Its first steps are whole years or so."""

    def __init__(self, model: Model, size: int, edges: Floats, seconds: float) -> None:
        ages = np.clip(edges, model.origin, model.observation.horizon)
        super().__init__(model, size, np.unique(ages[np.isfinite(ages)]), seconds)
        self.mixed_chains: dict[Chain, Chain] = {}

    @cached_property
    def first_mesh(self) -> Floats:
        """The ages between which matrix exponentials step, before any halving."""
        return mesh_for(self.model, self.ages, fine=False)


class MixedSolver(Solver):
    """Solves some hybrids on one set of steps, as if each were a further group of the cohort.

    Args:
        refinement: The equations.
        level: How many times the steps are halved.
        edges: The edges of the bands of age.
        shares: By hybrid, band and event.
    """

    refinement: MixedRefinement

    def __init__(self, refinement: MixedRefinement, level: int, edges: Floats, shares: Floats):
        super().__init__(refinement, level)
        self.edges = edges
        self.shares = shares

    def solution(self, hybrid: int, group: str | None) -> Solution:
        """Give the solution of one hybrid, for a group or for all its women."""
        groups = [None, *self.model.groups]
        return Solution(self, hybrid * len(groups) + groups.index(group))

    @cached_property
    def components(self) -> MixtureComponents:
        """The cohort's components, once for each hybrid."""
        plain = self.refinement.solver(self.level).components
        hybrid, original = np.divmod(np.arange(len(self.shares) * len(plain)), len(plain))
        weights = np.kron(np.eye(len(self.shares)), plain.weights).astype(float)
        repeated = replace(plain[original.tolist()], weights=weights)
        return _MixedComponents(
            **_fields_of(repeated), solver=self, hybrid=hybrid, original=original
        )

    def component_paths(self, chain: Chain) -> Iterator[tuple[MixtureComponents, Path]]:
        """Solve a chain for a few components at a time, each with its hybrid's rates."""
        chains = self.refinement.mixed_chains
        if chain not in chains:
            chains[chain] = _MixedChain(**_fields_of(chain))
        return super().component_paths(chains[chain])


@dataclass(frozen=True, eq=False)
class _MixedComponents(MixtureComponents):
    """Components that know their hybrid."""

    solver: MixedSolver
    hybrid: Ints
    original: Ints
    """The component of the cohort that each repeats."""

    def __getitem__(self, rows: slice | list[int]) -> _MixedComponents:
        columns = _fields_of(self)
        del columns["model"], columns["solver"]
        return replace(self, **{name: column[rows] for name, column in columns.items()})

    def shares_by_step(self, ages: Floats) -> Floats:
        """Find the share of the destination's hazard, by component, step and event."""
        edges, shares = self.solver.edges, self.solver.shares
        since, until = ages[:, :-1], ages[:, 1:]
        first = np.clip(edges.searchsorted(since, "right") - 1, 0, len(edges) - 2)
        last = np.clip(edges.searchsorted(until) - 1, first, len(edges) - 2)
        # A step of the lattice may straddle an edge.
        in_last = np.divide(
            until - edges[last], until - since, out=np.zeros(since.shape), where=last > first
        )
        early = shares[self.hybrid[:, None], first]
        late = shares[self.hybrid[:, None], last]
        return early + in_last[..., None] * (late - early)


class _MixedChain(Chain):
    """A chain whose hazards are mixed before any copula acts on them."""

    def latent_increments(self, components: MixtureComponents, ages: Floats) -> Floats:
        assert isinstance(components, _MixedComponents)
        shares = components.shares_by_step(ages)[..., self.source_events]
        _, rows, repeats = np.unique(components.original, return_index=True, return_inverse=True)
        distinct = components[rows.tolist()]
        if len(ages) > 1:
            ages = ages[rows]
        later_levels = distinct.levels.copy()
        for index, risk in enumerate(self.model.risks):
            later_levels[:, index] += len(risk.distinct_hazards[0]) // 2
        before = super().latent_increments(distinct, ages)
        after = super().latent_increments(replace(distinct, levels=later_levels), ages)
        return (1 - shares) * before[repeats] + shares * after[repeats]


def _fields_of(instance: Chain | MixtureComponents) -> dict[str, Any]:
    return {field.name: getattr(instance, field.name) for field in fields(instance)}
