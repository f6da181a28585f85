"""Decide, for each event, where its expected number can come from."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np

from cohortsim.exact.mixture import NoExactValue
from cohortsim.exact.values import solve
from cohortsim.language import Note
from cohortsim.model.ages import age_grid
from cohortsim.model.course import Model, Risk
from cohortsim.model.transition_hazards import TransitionHazard
from cohortsim.support.arrays import Floats


@dataclass(frozen=True, eq=False)
class Plan:
    """Each event is in one of `rates`, `own` and `unchecked`."""

    model: Model
    rates: dict[int, Floats] = field(default_factory=dict)
    """Expected from tallied exposure, at these rates by state and cell."""
    averaged: list[int] = field(default_factory=list)
    """Those of `rates` that hold only for all the waiting states together."""
    own: list[int] = field(default_factory=list)
    """Expected from each woman's own cumulative hazard."""
    unchecked: dict[int, Note] = field(default_factory=dict)


def plan_for(
    model: Model,
    size: int,
    *,
    hidden: Collection[str] = (),
    adjusted: bool = False,
    tallies_suffice: bool = True,
    skipped: Collection[int] = (),
) -> Plan:
    """`hidden` names the traits that the histories lack; `adjusted`, that processes acted."""
    plan, joined = Plan(model), model.dependence.risks if model.dependence else ()
    averaged = []
    for event in range(len(model.events)):
        risks = [risk for risk in model.risks if risk.event == event]
        is_known = not any(
            covariate.name in hidden for risk in risks for covariate in risk.covariates
        )
        is_known &= not any(model.risks[index] in risks for index in joined)
        if event in skipped:
            plan.unchecked[event] = Note("unchecked.not_recorded")
        elif event in model.observation.survivors_of:
            plan.unchecked[event] = Note("unchecked.survivors")
        elif model.observation.survivors_of and not (is_known and _survival_is_neutral(model)):
            plan.unchecked[event] = Note("unchecked.selected")
        elif not is_known and (adjusted or model.recurs(event)):
            plan.unchecked[event] = Note("unchecked.unknown_hazard")
        elif not is_known:
            averaged.append(event)
        elif tallies_suffice and not adjusted and all(_fits_cells(model, risk) for risk in risks):
            plan.rates[event] = _given_rates(model, risks)
        else:
            plan.own.append(event)
    if averaged:
        try:
            plan.rates.update(_averaged_rates(model, size, averaged))
            plan.averaged.extend(averaged)
        except NoExactValue:
            plan.unchecked.update(dict.fromkeys(averaged, Note("unchecked.unknown_hazard")))
    return plan


def _survival_is_neutral(model: Model) -> bool:
    """Whether living to the interview says nothing of a woman's path, given her traits."""
    return all(
        risk.has_one_schedule and len(risk.hazards) == len(model.states)
        for risk in model.risks
        if risk.event in model.observation.survivors_of
    )


def _fits_cells(model: Model, risk: Risk) -> bool:
    """Whether the hazard is the same for everyone in a state and a cell."""
    starts, horizon = age_grid(model).cell_starts, model.observation.horizon

    def fits(hazard: TransitionHazard) -> bool:
        breaks = hazard.age.breaks
        inside = breaks[(breaks > model.start_age) & (breaks < horizon)]
        return hazard.age.is_stepwise and bool(np.isin(inside, starts).all())

    same_for_all = not risk.covariates and not risk.has_duration
    return same_for_all and all(fits(hazard) for [hazard] in risk.hazards.values())


def _given_rates(model: Model, risks: list[Risk]) -> Floats:
    ages = np.maximum(age_grid(model).cell_starts, model.start_age)
    rates = np.zeros((len(model.states), len(ages)))
    for risk in risks:
        for state, [hazard] in risk.hazards.items():
            rates[state] += hazard.scale * hazard.age.h(ages)
    return rates


def _averaged_rates(model: Model, size: int, events: list[int]) -> dict[int, Floats]:
    """The exact rate among all who still wait for an event: its hazard to one who knows no more."""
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
