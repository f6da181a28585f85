"""Decide which checks a model allows, and where each expected number is to come from."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np

from cohortsim.exact.mixture import NoExactValue
from cohortsim.exact.values import solve
from cohortsim.language import Note
from cohortsim.model.ages import age_grid
from cohortsim.model.covariates import CovariateValues
from cohortsim.model.multistate_model import Model, Risk
from cohortsim.model.transition_hazards import TransitionHazard
from cohortsim.support.arrays import Floats
from cohortsim.validation.composition import (
    CovariateClasses,
    among_survivors,
    classes_of,
    is_selected,
)
from cohortsim.validation.earlier_events import Lookback, lookbacks_for, time_classes


@dataclass(frozen=True, eq=False)
class Given:
    """What is known of histories that were handed in, and not simulated on the spot."""

    covariates: CovariateValues
    """The covariates and frailties that they have a column for."""
    unrecorded: Collection[int] = ()
    """The events that they do not record."""
    has_late_entry: bool = False
    """Whether some women are first seen after the starting age."""
    shows_start: bool = True
    """False if rounding leaves in doubt who was seen at the starting age, and in what state."""
    rounded_to: float = 0.0
    """The unit of their ages in years, or 0 if the ages are exact."""


@dataclass(frozen=True, eq=False)
class Plan:
    """How to check one model. Each event is in one of `rates`, `own` and `unchecked`."""

    model: Model
    given: Given | None
    """None for a simulation's own lives."""
    times: Floats
    """Where each class of time since the last event starts."""
    rates: dict[int, Floats] = field(default_factory=dict)
    """Events expected from tallied exposure, at these rates by state and cell."""
    averaged: list[int] = field(default_factory=list)
    """Those of `rates` that hold only for all the waiting states together."""
    own: list[int] = field(default_factory=list)
    """Events expected from each woman's own cumulative hazard."""
    unchecked: dict[int, Note] = field(default_factory=dict)
    """Events that cannot be checked, each with the reason."""
    lookbacks: dict[int, list[Lookback]] = field(default_factory=dict)
    """How each event that can be checked is set against a woman's past."""
    classes: dict[str, CovariateClasses] = field(default_factory=dict)
    """The covariates whose shares are checked."""
    selected: list[str] = field(default_factory=list)
    """The covariates whose shares among the women seen are not known."""


def plan_for(
    model: Model, size: int, *, adjusted: bool = False, given: Given | None = None
) -> Plan:
    """Plan the checks of a cohort of `size` women.

    `adjusted` says that users' processes may have changed some hazards. `given` describes the
    histories if they were handed in.
    """
    plan = Plan(model, given, time_classes(model, given.rounded_to if given else 0.0))
    _plan_events(plan, size, adjusted)
    for event in [*plan.rates, *plan.own]:
        plan.lookbacks[event] = lookbacks_for(model, event)
    _plan_covariates(plan, size, adjusted)
    return plan


def _plan_events(plan: Plan, size: int, adjusted: bool) -> None:
    model = plan.model
    survived = model.observation.survivors_of
    averaged = []
    for event in range(len(model.events)):
        risks = [risk for risk in model.risks if risk.event == event]
        is_known = all(_is_known(plan, risk) for risk in risks)
        if plan.given and event in plan.given.unrecorded:
            plan.unchecked[event] = Note("unchecked.not_recorded")
        elif event in survived:
            plan.unchecked[event] = Note("unchecked.survivors")
        elif survived and not (is_known and model.is_neutral(survived)):
            plan.unchecked[event] = Note("unchecked.selected")
        elif not is_known and (adjusted or model.recurs(event)):
            plan.unchecked[event] = Note("unchecked.unknown_hazard")
        elif not is_known:
            averaged.append(event)
        elif not plan.given and not adjusted and all(_fits_cells(model, risk) for risk in risks):
            plan.rates[event] = _rates_by_cell(model, risks)
        else:
            plan.own.append(event)
    if averaged:
        try:
            plan.rates.update(_averaged_rates(model, size, averaged))
            plan.averaged.extend(averaged)
        except NoExactValue:
            plan.unchecked.update(dict.fromkeys(averaged, Note("unchecked.unknown_hazard")))


def _plan_covariates(plan: Plan, size: int, adjusted: bool) -> None:
    model, given = plan.model, plan.given
    survived = _events_survived(model, given)
    misses_some = model.observation.entry is not None or model.observation.interview is not None
    enters_as_stated = not (given and given.has_late_entry) or model.observation.entry is not None
    for covariate in model.covariates:
        if given and covariate.name not in given.covariates:
            continue
        classes = classes_of(covariate, size, given.covariates[covariate.name] if given else None)
        if classes is None:
            continue
        skips_rows_of_file = misses_some and isinstance(covariate.source, np.ndarray)
        if skips_rows_of_file or (adjusted and survived):
            classes = None
        elif is_selected(model, covariate, survived):
            if enters_as_stated:
                classes = among_survivors(model, classes)
            else:
                classes = None
        if classes is None:
            plan.selected.append(covariate.name)
        else:
            plan.classes[covariate.name] = classes


def _events_survived(model: Model, given: Given | None) -> set[int]:
    """The events that keep a woman out of the histories if they come early enough."""
    entry = model.observation.entry
    if (entry and entry.high > model.start_age) or (given and given.has_late_entry):
        return set(model.endings)
    survived = set(model.observation.survivors_of)
    if given:  # Histories that record no deaths are most likely those of the living.
        survived |= model.endings.intersection(given.unrecorded)
    return survived


def _is_known(plan: Plan, risk: Risk) -> bool:
    """Whether each woman's own hazard can be worked out from her history."""
    model = plan.model
    if model.dependence and model.risks.index(risk) in model.dependence.risks:
        return False
    if plan.given is None:
        return True
    return all(covariate.name in plan.given.covariates for covariate in risk.covariates)


def _fits_cells(model: Model, risk: Risk) -> bool:
    """Whether the hazard is the same for everyone in a state and a cell of age."""
    cell_starts = age_grid(model).cell_starts

    def fits(hazard: TransitionHazard) -> bool:
        breaks = hazard.age.breaks
        inside = breaks[(breaks > model.start_age) & (breaks < model.observation.horizon)]
        return hazard.age.is_stepwise and bool(np.isin(inside, cell_starts).all())

    same_for_all = not risk.covariates and not risk.has_duration
    if len(model.domains) > 1:  # A tally has no combined states.
        return False
    return same_for_all and all(fits(hazard) for [hazard] in risk.hazards.values())


def _rates_by_cell(model: Model, risks: list[Risk]) -> Floats:
    """The sum of the hazards of `risks`, by state and cell of age."""
    ages = np.maximum(age_grid(model).cell_starts, model.start_age)
    rates = np.zeros((len(model.states), len(ages)))
    for risk in risks:
        for state, [hazard] in risk.hazards.items():
            rates[state] += hazard.scale * hazard.age.h(ages)
    return rates


def _averaged_rates(model: Model, size: int, events: list[int]) -> dict[int, Floats]:
    """The exact rate of each event among all who still wait for it, by state and cell of age.

    That is its hazard to someone who knows nothing else of a woman.
    """
    starts = np.clip(age_grid(model).cell_starts, model.origin, model.observation.horizon)
    ages, cell = np.unique(starts, return_inverse=True)
    curves = solve(model, size, ages).by_group[None]
    averaged = {}
    for event in events:
        waiting = np.isin(np.arange(len(model.states)), list(model.graph.first_of([event]).states))
        years = curves.years[:, waiting].sum(axis=1)
        rates = curves.flows[:, event] / np.maximum(years, 1e-300)
        averaged[event] = np.outer(waiting, rates[cell])
    return averaged
