"""Decide which checks a model allows, and where each expected number is to come from."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, field
from functools import lru_cache, partial

import numpy as np

from cohortsim.exact.chains import REACHED
from cohortsim.exact.mixture import NoExactValue
from cohortsim.exact.values import Solution, solve
from cohortsim.language import Note
from cohortsim.model.ages import age_grid
from cohortsim.model.covariates import Covariate, CovariateValues
from cohortsim.model.multistate_model import Model, Risk
from cohortsim.model.transition_hazards import TransitionHazard
from cohortsim.support.arrays import Floats
from cohortsim.validation.breakdowns import Breakdown, ByCohort, breakdowns_for
from cohortsim.validation.calendar_years import Calendar, TriangleRates, calendar_of
from cohortsim.validation.composition import (
    CovariateClasses,
    among_survivors,
    classes_of,
    is_selected,
)
from cohortsim.validation.earlier_events import Lookback, lookbacks_for, time_classes
from cohortsim.validation.exposures import schedule_of
from cohortsim.validation.waits import EXACT_AGES

FINE_ROUNDING = 0.01
"""Ages in this unit, or a smaller one, are nearly as good as exact."""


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
    precision: float = EXACT_AGES
    """How far the time between two of their ages may be from the true one, in years."""
    unseen: Collection[int] = ()
    """The events that they neither record nor show by a change of state."""
    has_vague_births: bool = False
    """Whether their dates of birth are too coarse to place an event in calendar time."""


@dataclass(frozen=True, eq=False)
class Plan:
    """How to check one model. Each event is in one of `rates`, `own`, `waits` and `unchecked`."""

    model: Model
    given: Given | None
    """None for a simulation's own lives."""
    times: Floats
    """Where each class of time since the last event starts."""
    calendar: Calendar | None
    """The classes of dates, if women are born on different ones and these are known."""
    rates: dict[int, Floats] = field(default_factory=dict)
    """Events expected from tallied exposure, at these rates by each domain's states and cell."""
    averaged: list[int] = field(default_factory=list)
    """Those of `rates` that hold only for all the waiting states together."""
    own: list[int] = field(default_factory=list)
    """Events expected from each woman's own cumulative hazard."""
    triangles: dict[int, TriangleRates] = field(default_factory=dict)
    """Those of `own` that a tally on the Lexis diagram can serve as well."""
    waits: dict[int, Risk] = field(default_factory=dict)
    """Events that come after a fixed wait."""
    breakdowns: dict[int, list[Breakdown]] = field(default_factory=dict)
    """The further classes in which each of `own` is checked."""
    unchecked: dict[int, Note] = field(default_factory=dict)
    """Events that cannot be checked, each with the reason."""
    lookbacks: dict[int, list[Lookback]] = field(default_factory=dict)
    """How each event that can be checked is set against a woman's past."""
    classes: dict[str, CovariateClasses] = field(default_factory=dict)
    """The covariates whose shares are checked."""
    selected: list[str] = field(default_factory=list)
    """The covariates whose shares among the women seen are not known."""

    @property
    def tolerance(self) -> float:
        """How far from its due age a fixed wait may seem to end, in years."""
        if self.given:
            return self.given.precision
        return EXACT_AGES


def plan_for(
    model: Model, size: int, *, adjusted: bool = False, given: Given | None = None
) -> Plan:
    """Plan the checks of a cohort of `size` women.

    `adjusted` says that users' processes may have changed some hazards. `given` describes the
    histories if they were handed in.
    """
    calendar = None
    if _is_given(model, given, model.population.birth):
        calendar = calendar_of(model)
    plan = Plan(model, given, time_classes(model, given.rounded_to if given else 0.0), calendar)
    _plan_events(plan, size, adjusted)
    for event in [*plan.rates, *plan.own]:
        plan.lookbacks[event] = lookbacks_for(model, event)
    for event in plan.own:
        [risk, *others] = [risk for risk in model.risks if risk.event == event]
        plan.breakdowns[event] = breakdowns_for(model, risk)
        if calendar:
            plan.breakdowns[event].append(ByCohort(calendar.cohorts))
            if not (given or adjusted or others) and (rates := TriangleRates.of(model, risk)):
                plan.triangles[event] = rates
    _plan_covariates(plan, size, adjusted)
    return plan


def _plan_events(plan: Plan, size: int, adjusted: bool) -> None:
    model = plan.model
    survived = model.observation.survivors_of
    is_plain = not (plan.given or adjusted or plan.calendar)
    averaged = []
    for event in range(len(model.events)):
        risks = [risk for risk in model.risks if risk.event == event]
        is_known = all(_is_known(plan, risk) for risk in risks)
        if plan.given and event in plan.given.unrecorded:
            plan.unchecked[event] = Note("unchecked.not_recorded")
        elif event in survived:
            plan.unchecked[event] = Note("unchecked.survivors")
        elif risks[0].wait and is_known:
            plan.waits[event] = risks[0]
        elif risks[0].wait:
            plan.unchecked[event] = Note("unchecked.unknown_clock")
        elif any(_is_blurred(plan, risk) for risk in risks):
            plan.unchecked[event] = Note("unchecked.too_coarse")
        elif survived and not (is_known and model.is_neutral(survived)):
            plan.unchecked[event] = Note("unchecked.selected")
        elif not is_known and (adjusted or model.recurs(event)):
            plan.unchecked[event] = Note("unchecked.unknown_hazard")
        elif not is_known:
            averaged.append(event)
        elif is_plain and all(_fits_cells(model, risk) for risk in risks):
            plan.rates[event] = _rates_by_cell(model, risks)
        else:
            plan.own.append(event)
    if averaged:
        rates = _averaged_rates(model, size, averaged)
        plan.rates.update(rates)
        plan.averaged.extend(rates)
        for event in averaged:
            if event not in rates:
                plan.unchecked[event] = Note("unchecked.unknown_hazard")


def _plan_covariates(plan: Plan, size: int, adjusted: bool) -> None:
    model, given = plan.model, plan.given
    survived = _events_survived(model, given)
    misses_some = model.observation.entry is not None or model.observation.interview is not None
    enters_as_stated = not (given and given.has_late_entry) or model.observation.entry is not None
    for covariate in model.covariates:
        if given and covariate.name not in given.covariates:
            continue
        values = given.covariates[covariate.name] if given else None
        classes = classes_of(model, covariate, size, values)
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
    watched = [clock.restarted_by for clock in risk.clocks]
    watched += [effect.events for effect in risk.by_count]
    if any(events.intersection(plan.given.unseen) for events in watched):
        return False
    return all(_is_given(model, plan.given, covariate) for covariate in risk.covariates)


def _is_given(model: Model, given: Given | None, source: Covariate | float | None) -> bool:
    """Whether the histories tell something of each woman. They need not if all share it."""
    if given is None or not isinstance(source, Covariate):
        return True
    if source is model.population.birth and given.has_vague_births:
        return False
    return source.name in given.covariates


def _is_blurred(plan: Plan, risk: Risk) -> bool:
    """Whether ages are rounded too coarsely for exact ones to be drawn under this hazard."""
    model, given = plan.model, plan.given
    if given is None or not given.rounded_to:
        return False
    is_coarse = given.rounded_to > FINE_ROUNDING
    if is_coarse and not _is_given(model, given, model.population.age):
        return True
    if given.rounded_to == 1 and any(own.law for row in risk.distinct_hazards for own in row):
        return True
    # The ages that are drawn do not keep the length of a fixed wait, or of a very short one.
    sudden = [
        index
        for index, other in enumerate(model.risks)
        if (other.wait and is_coarse) or _usual_hazard(model, other) * given.rounded_to > 1
    ]
    own = model.risks.index(risk)
    if own in sudden or any(model.risks[index].event in model.endings for index in sudden):
        return True
    return bool(model.resets[:, sudden, own].any())


@lru_cache(maxsize=1024)
def _usual_hazard(model: Model, risk: Risk) -> float:
    """Find roughly how high a hazard is at its usual ages, in a stay that follows another event."""
    ends_first_stay = risk.event in model.endings and model.graph.starts <= risk.hazards.keys()
    if risk.wait or ends_first_stay:
        return 0.0
    highest = 0.0
    for hazards in risk.distinct_hazards:
        for hazard in hazards:
            rates = hazard.age.h(age_grid(model).ages + age_grid(model).step / 2)
            if not rates.any():
                continue
            rate = float(np.median(rates[rates > 0])) * max(factor for *_, factor in hazard.spans)
            if hazard.law:
                median = min(float(hazard.law.H_inverse(np.log(2))), 100.0)
                rate *= float(hazard.law.h(median))
            highest = max(highest, rate)
    return highest


def _fits_cells(model: Model, risk: Risk) -> bool:
    """Whether the hazard is the same for everyone in a state and a cell of age."""
    cell_starts = age_grid(model).cell_starts
    born, _ = model.births or (0.0, 0.0)

    def fits(hazard: TransitionHazard) -> bool:
        schedule = schedule_of(model, hazard)
        breaks = np.append(schedule.breaks, [first - born for first, _, _ in hazard.periods])
        inside = breaks[(breaks > model.start_age) & (breaks < model.observation.horizon)]
        return schedule.is_stepwise and bool(np.isin(inside, cell_starts).all())

    if risk.covariates or risk.has_duration or risk.by_count:
        return False
    if len(model.domains) > 1:  # A tally has no combined states.
        return False
    return all(fits(hazard) for [hazard] in risk.distinct_hazards)


def _rates_by_cell(model: Model, risks: list[Risk]) -> Floats:
    """The sum of the hazards of `risks`, by state and cell of age."""
    ages = np.maximum(age_grid(model).cell_starts, model.start_age)
    born = np.full(len(ages), (model.births or (0.0, 0.0))[0])
    rates = np.zeros((len(model.states), len(ages)))
    for risk in risks:
        for state, [hazard] in risk.hazards.items():
            rates[state] += hazard.rate(ages, born, ages)
    return rates


def _averaged_rates(model: Model, size: int, events: list[int]) -> dict[int, Floats]:
    """The exact rate of each event among all who still wait for it, by state and cell of age.

    That is its hazard to someone who knows nothing else of a woman. An event whose rate cannot be
    worked out is left out.
    """
    starts = np.clip(age_grid(model).cell_starts, model.origin, model.observation.horizon)
    ages, cell = np.unique(starts, return_inverse=True)
    try:
        exact = solve(model, size, ages)
    except NoExactValue:
        return {}
    averaged = {}
    for event in events:
        waiting = np.isin(range(len(model.states)), list(model.graph.first_of([event]).states))
        domain = model.graph.domain_of[event]
        if not model.domains.telling_apart(waiting) <= {domain}:
            continue
        flows, _ = exact.value(partial(_first_occurrences, event=model.events[event]))
        years, _ = exact.value(partial(_years_waiting, event=model.events[event]))
        rates = flows / np.maximum(years, 1e-300)
        if np.isfinite(rates).all():
            states = np.isin(
                range(len(model.domains.states)), model.domains.members[waiting, domain]
            )
            averaged[event] = np.outer(states, rates[cell])
    return averaged


def _first_occurrences(exact: Solution, event: str) -> Floats:
    return exact.by_interval(exact.first(event).path.occupied[1:, REACHED])


def _years_waiting(exact: Solution, event: str) -> Floats:
    in_any_state = exact.first(event).path.years[:, : exact.model.domains.shape[0]]
    return exact.by_interval(in_any_state.sum(axis=1))
