"""A model's exact curves and measures, for the cohort and for each group."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from cohortsim.exact.chains import Chain, Path
from cohortsim.exact.dependent import check_solvable
from cohortsim.exact.markov import solve_markov
from cohortsim.exact.mesh import is_stepwise, mesh_for, subdivided
from cohortsim.exact.mixture import MixtureComponents, NoExactValue, mixture_components
from cohortsim.model.ages import age_grid
from cohortsim.model.copulas import Gaussian
from cohortsim.model.course import Model
from cohortsim.model.questions import (
    end_of_history,
    expectancy_name,
    first_of,
    has_final_states,
    in_group,
)
from cohortsim.support.arrays import Floats

_MOST_KINDS_ON_A_FINE_MESH = 200
_MOST_SECONDS = 40.0
_NUMBERS_AT_A_TIME = 2**19


@dataclass(frozen=True, eq=False)
class Curves:
    """Values at `ages`, among those who are at risk when observation begins."""

    measures: Mapping[str, float]
    occupied: Floats
    """By age and state."""
    years: Floats
    """Lived from each age to the next, by state. After the last age come all that remain."""
    flows: Floats
    """The events in those same intervals, by event."""
    crude: Floats
    """The cumulative incidence of each event's first occurrence, by age and event."""
    net: Floats
    """The same, were nothing to compete with the event."""


@dataclass(frozen=True, eq=False)
class Exact:
    ages: Floats
    by_group: Mapping[str | None, Curves]
    """The whole cohort is under None."""
    error: float
    """A bound on the measures' error from the mesh: 0 where the steps are exact."""

    @property
    def measures(self) -> dict[str, float]:
        return {
            in_group(name, group): value
            for group, curves in self.by_group.items()
            for name, value in curves.measures.items()
        }


def solve(model: Model, size: int, ages: Floats) -> Exact:
    """Raises NoExactValue where there is none. `ages` are sorted, and within those observed."""
    check_solvable(model)
    components, stepwise = mixture_components(model, size), is_stepwise(model)
    mesh = mesh_for(model, ages, fine=len(components) <= _MOST_KINDS_ON_A_FINE_MESH or not stepwise)
    if _likely_seconds(model, components, mesh) * (1 if stepwise else 3) > _MOST_SECONDS:
        raise NoExactValue("exact.too_many_kinds")
    by_group = _curves_by_group(model, components, mesh, ages)
    if stepwise:
        return Exact(ages, by_group, 0.0)
    finer = _curves_by_group(model, components, subdivided(mesh, 2), ages)
    changes = [
        abs(finer[group].measures[name] - value)
        for group, curves in by_group.items()
        for name, value in curves.measures.items()
    ]
    best = {group: _extrapolated(by_group[group], finer[group]) for group in finer}
    return Exact(ages, best, max((change for change in changes if change > 0), default=0.0))


def _likely_seconds(model: Model, components: MixtureComponents, mesh: Floats) -> float:
    """From a count of the work, and not from a clock, so that every computer draws one line."""
    nanoseconds = len(mesh) * (1500 + 8 * (len(model.states) + 2) ** 3)
    if cuts := [hazard.duration.ages[-1] for hazard in model.hazards if hazard.duration]:
        cohorts = (np.arange(len(mesh)) - mesh.searchsorted(mesh - max(cuts))).sum()
        nanoseconds = (cohorts + 4 * len(mesh)) * 30 * len(model.moves)
    if model.dependence:
        nanoseconds += len(mesh) * (
            20_000 if isinstance(model.dependence.copula, Gaussian) else 1000
        )
    return 1e-9 * nanoseconds * len(components) * (1 + 2 * len(model.events))


def _extrapolated(coarse: Curves, fine: Curves) -> Curves:
    """Richardson's: the error falls fourfold when the step is halved."""

    def best(rough: Any, better: Any) -> Any:
        return np.maximum(better + (better - rough) / 3, 0)

    measures = {name: float(best(coarse.measures[name], v)) for name, v in fine.measures.items()}
    arrays = ("occupied", "years", "flows", "crude", "net")
    return Curves(measures, *(best(getattr(coarse, name), getattr(fine, name)) for name in arrays))


def _curves_by_group(
    model: Model, components: MixtureComponents, mesh: Floats, ages: Floats
) -> dict[str | None, Curves]:
    solved: dict[object, Path] = {}

    def paths(chain: Chain) -> Path:
        if chain.transitions not in solved:
            solved[chain.transitions] = _mixed(chain, components, mesh)
        return solved[chain.transitions]

    whole = Chain.of(model, end_of_history(model))
    questions = [first_of(model, event) for event in range(len(model.events))]
    crude = [paths(Chain.of(model, question)) for question in questions]
    net = [paths(Chain.of(model, question, net=True)) for question in questions]
    first = int(mesh.searchsorted(model.origin))
    return {
        group: _read(
            whole,
            mesh[first:],
            ages,
            _from_step(paths(whole), row, first),
            [_from_step(path, row, first) for path in crude],
            [_from_step(path, row, first) for path in net],
        )
        for row, group in enumerate([None, *model.groups])
    }


def _mixed(chain: Chain, components: MixtureComponents, mesh: Floats) -> Path:
    """The weighted sum of the kinds' paths: over all of them, and then within each group."""
    solver = solve_markov
    if any(chain.durations):
        from cohortsim.exact.semi_markov import solve_semi_markov as solver
    at_a_time = max(_NUMBERS_AT_A_TIME // (len(mesh) * (len(chain.model.states) + 2) ** 2), 1)
    totals: list[Any] = [0.0, 0.0, 0.0]
    for start in range(0, len(components), at_a_time):
        some = components[start : start + at_a_time]
        path = solver(chain, mesh, chain.increments(some, mesh))
        totals = [
            t + np.einsum("kg,k...->g...", some.weights, p)
            for t, p in zip(totals, path, strict=True)
        ]
    return Path(*totals)


def _from_step(path: Path, row: int, first: int) -> Path:
    """One group's path from a step on, given that a woman is still in some state by then."""
    present = path.occupied[row, first, :-2].sum()
    later = Path(*(part[row, first:] / (present or math.nan) for part in path))
    later.occupied[0, -2:] = 0
    return later


def _read(
    chain: Chain, mesh: Floats, ages: Floats, whole: Path, crude: list[Path], net: list[Path]
) -> Curves:
    model = chain.model
    of_event = np.eye(len(model.events))[[model.risks[t.risk].event for t in chain.transitions]]
    flows, years = whole.flows @ of_event, whole.years[:, :-2]
    measures = {expectancy_name(model): _converged_sum(model, mesh, years.sum(axis=1))}
    incidences = [
        [np.minimum(p.occupied[:, -2].cumsum(), 1) for p in kind] for kind in (crude, net)
    ]
    for event, name in enumerate(model.events):
        share, path = incidences[0][event][-1], crude[event]
        ages_at_event = mesh[1:] * path.occupied[1:, -2] - path.years[:, -2]
        measures |= {
            f"{name}.probability": share,
            f"{name}.net_probability": incidences[1][event][-1],
            f"{name}.mean_age": _converged_sum(model, mesh, ages_at_event) / (share or math.nan),
            f"{name}.median_age": _median(mesh, incidences[1][event], net[event].years[:, -2]),
        }
    for name, events in model.counts.items():
        measures[f"{name}.mean_count"] = _converged_sum(model, mesh, flows[:, events].sum(axis=1))
    if has_final_states(model):
        final = zip(model.states, whole.occupied[-1], strict=False)
        measures |= {f"{state}.share": share for state, share in final}

    at = mesh.searchsorted(ages)
    years, flows = (
        np.add.reduceat(np.vstack([part, np.zeros(part.shape[1])]), at) for part in (years, flows)
    )
    crude_at, net_at = (np.column_stack(curves)[at] for curves in incidences)
    floats = {name: float(value) for name, value in measures.items()}
    return Curves(floats, whole.occupied[at, :-2], years, flows, crude_at, net_at)


def _converged_sum(model: Model, mesh: Floats, terms: Floats) -> float:
    """NaN if absurd ages still add to the sum, as when frailty makes a mean infinite."""
    grid = age_grid(model)
    absurd = mesh[1:] > grid.start + 1e6 * grid.step * grid.steps
    return terms.sum() if abs(terms[absurd].sum()) <= 1e-6 * terms.sum() else math.nan


def _median(mesh: Floats, incidence: Floats, years_after: Floats) -> float:
    """Where the incidence reaches a half, on the parabola that fits its step's ends and area."""
    if not incidence[-1] >= 0.5:
        return math.nan
    step = int(incidence.searchsorted(0.5)) - 1
    width, rise = mesh[step + 1] - mesh[step], incidence[step + 1] - incidence[step]
    short, slope = (0.5 - incidence[step]) / rise, 6 * years_after[step] / (width * rise) - 2
    root = math.sqrt(max(slope**2 + 4 * (1 - slope) * short, 0))
    return mesh[step] + width * 2 * short / (slope + root)
