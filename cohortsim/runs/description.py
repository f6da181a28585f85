"""What went into a run, written out so that a report needs no model."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from cohortsim.analysis.design import design_of
from cohortsim.engines.streams import Block
from cohortsim.hazards.surface import LexisSurface
from cohortsim.model.ages import age_grid
from cohortsim.model.covariates import Shares
from cohortsim.model.multistate_model import Model, Risk
from cohortsim.model.transition_hazards import Clock, TransitionHazard
from cohortsim.scenario.loading import ResolvedScenario
from cohortsim.scenario.schema import Event

_DRAWS_SHOWN = 5
_POINTS_OF_A_LAW = 120
_LONGEST_DURATION = 100.0
_HIGHEST_RATE = 1e100  # JSON holds no infinity.
_NEARLY_ALL = 5.0  # Fewer than one woman in a hundred outlasts this cumulative hazard.


def hazard_table(model: Model, oldest: float) -> pd.DataFrame:
    """Tabulate each age schedule, for a woman whose ratios, frailty and other factors are 1.

    Rates by age and year are those of the middle date of birth. A fixed wait has empty cells.
    """
    grid = age_grid(model)
    start = model.start_age
    end = max(min(oldest, grid.ages[-1], model.observation.horizon), start)
    tables = []
    for risk in model.risks:
        for names, hazard in _distinct_hazards(model, risk):
            schedule = hazard.schedule(_middle_birth(model))
            if schedule.is_stepwise:
                points = grid.ages
            else:
                points = grid.cell_starts
            ages = np.unique(np.union1d(points, schedule.breaks).clip(start, end))
            cumulative = hazard.scale * (schedule.H(ages) - schedule.H(start))
            with np.errstate(invalid="ignore"):
                rates = hazard.scale * schedule.h(ages)
            if hazard.wait is not None:
                rates = cumulative = np.full(len(ages), np.nan)
            columns = {"age": ages, "hazard": rates, "cumulative": cumulative}
            tables.append(pd.DataFrame(names | columns))
    table = pd.concat(tables, ignore_index=True)
    # From rates of all orders, it would be a share who stay childless.
    is_hidden = table["event"].isin(model.graph.event_names(model.all_orders))
    return table.assign(survival=np.exp(-table["cumulative"]).mask(is_hidden))


def _middle_birth(model: Model) -> float:
    return float(np.mean(model.births or 0.0))


def _distinct_hazards(
    model: Model, risk: Risk
) -> Iterator[tuple[dict[str, Any], TransitionHazard]]:
    """Name each of a risk's hazards by event, and by state and group where it differs by them."""
    event = model.events[risk.event]
    for state, hazards in _hazards_by_state(model, risk).items():
        for level, hazard in enumerate(hazards):
            if risk.grouped_by and risk.grouped_by.levels:
                group = f"{risk.grouped_by.name}={risk.grouped_by.levels[level]}"
            elif risk.name != event:
                group = "V"  # The dependent part, under partial independence.
            else:
                group = None
            yield {"event": event, "state": state, "group": group}, hazard


def _hazards_by_state(model: Model, risk: Risk) -> dict[str | None, tuple[TransitionHazard, ...]]:
    """Give a risk's hazards in each state of the domains that change them, or else under None.

    Combinations are not listed. One domain varies at a time, and the rest stay at `_reference`.
    """
    domains = model.domains
    reference = _reference(model, risk)
    by_state: dict[str | None, tuple[TransitionHazard, ...]] = {}
    for domain in _domains_changing(model, risk):
        places = domains.places[reference].tolist()
        for place in range(domains.shape[domain]):
            places[domain] = place
            state = int(domains.combine(places))
            if state in risk.hazards:
                by_state[domains.states[domains.members[state, domain]]] = risk.hazards[state]
    return by_state or {None: risk.hazards[reference]}


def _domains_changing(model: Model, risk: Risk) -> list[int]:
    """List the domains between whose states a risk's hazard differs."""
    numbers = model.hazard_numbers[:, model.risks.index(risk)]
    return sorted(model.domains.telling_apart(numbers, among=risk.hazards))


def _reference(model: Model, risk: Risk) -> int:
    """Find the first combined state in which a risk's hazard is above zero, or else its first."""
    for state, hazards in risk.hazards.items():
        if any(hazard.scale and hazard.age.H(np.inf) > 0 for hazard in hazards):
            return state
    return next(iter(risk.hazards))


def description(scenario: ResolvedScenario, seed: int) -> dict[str, Any]:
    """Describe the model in plain values, with its texts in both languages."""
    model, spec = scenario.model, scenario.spec
    first_women = Block(seed, 0, _DRAWS_SHOWN, range(spec.replicate, spec.replicate + 1))
    own_risks = model.risks[: len(model.events)]
    return spec.model_dump(include={"title", "labels", "basis", "notes", "sources", "values"}) | {
        "states": model.domains.states,
        "domains": spec.domains,
        "starting_shares": _starting_shares(model),
        "events": [_describe_event(scenario, risk, first_women) for risk in own_risks],
        "groups": model.groups,
        "start_age": model.start_age,
        "oldest_start_age": model.population.ages[1],
        "births": model.births,
        "first_age_observed": model.origin,
        "last_age_observed": model.observation.horizon,
        "survivors_only": bool(model.observation.survivors_of),
    }


def _starting_shares(model: Model) -> dict[str, float]:
    """Find the share who start in each state. The shares of each domain add up to 1."""
    population = model.population
    found: dict[str, float] = {}
    for states, start in zip(model.domains.by_name.values(), population.states, strict=True):
        if start.covariate is None:
            by_level = np.ones(1)
        elif isinstance(start.covariate.source, Shares):
            by_level = np.asarray(start.covariate.source.shares.probabilities)
        else:
            rows = np.asarray(start.covariate.source)
            by_level = np.bincount(rows, population.weights, len(start.places)).astype(float)
        shares = np.bincount(start.places, by_level / by_level.sum(), len(states))
        found |= {state: share for state, share in zip(states, shares, strict=True) if share > 0}
    return found


def _describe_event(scenario: ResolvedScenario, risk: Risk, first_women: Block) -> dict[str, Any]:
    model = scenario.model
    design = design_of(model)
    keys = scenario.spec.events[risk.name]
    schedules = scenario.schedules.get(risk.name, [])
    hazards = list(_distinct_hazards(model, risk))
    _, first_hazard = hazards[0]
    budgets = -np.log(first_women.uniforms("event", risk.name))
    start = np.full(len(budgets), model.start_age)
    by_age = TransitionHazard(first_hazard.schedule(_middle_birth(model)), first_hazard.scale)
    notes = {str(note): note for schedule in schedules for note in schedule.notes}
    domain_names = list(model.domains.by_name)
    reference = model.domains.members[_reference(model, risk)]
    every_hazard = [hazard for row in risk.distinct_hazards for hazard in row]
    return keys.model_dump(include={"by_count", "period"}) | {
        "name": risk.name,
        "moves": model.graph.named_moves()[risk.name],
        "ends_history": risk.event in model.endings,
        "recurs": model.recurs(risk.event),
        "all_orders": risk.event in model.all_orders,
        "net_may_be_biased": risk.event in design.dependent,
        "net_depends_on_path": risk.event in design.path_dependent,
        "has_age_schedule": bool(schedules),
        "has_surface": any(isinstance(hazard.age, LexisSurface) for hazard in every_hazard),
        "scale": keys.scale,
        "wait": risk.wait,
        "differs_by": _covariates_of(risk),
        "reference": {
            domain_names[domain]: model.domains.states[reference[domain]]
            for domain in _domains_changing(model, risk)
        },
        "clocks": [_describe_clock(scenario, keys, clock) for clock in risk.clocks],
        "durations": [
            names | _describe_duration(model, hazard, is_factor=bool(schedules))
            for names, hazard in hazards
            if hazard.duration
        ],
        "notes": [note.to_json() for note in notes.values()],
        "basis": list(dict.fromkeys(span for schedule in schedules for span in schedule.basis)),
        "draws": {"budgets": budgets, "ages": by_age.dues(start, start, start, budgets)},
    }


def _covariates_of(risk: Risk) -> list[str]:
    """Name the covariates that change a hazard, but for those described with a count or a date."""
    covariates = [*(effect.covariate for effect in risk.effects), risk.grouped_by]
    return [covariate.name for covariate in covariates if covariate]


def _describe_clock(scenario: ResolvedScenario, keys: Event, clock: Clock) -> dict[str, Any]:
    """Name the events that restart a clock. There are none if it is just her time in the state."""
    model = scenario.model
    states = model.domains.states
    if keys.origins:
        domain, _ = model.domains.locate(keys.origins[0])
        states = list(model.domains.by_name.values())[domain]
    entering = [name for name, event in scenario.spec.events.items() if event.to in states]
    since = model.graph.event_names(clock.restarted_by)
    has_one_domain = keys.origins or len(model.domains) == 1
    if has_one_domain and since == entering and not clock.stopped_in:
        since = []
    return {"since": since, "runs_from_start": not clock.stopped_in}


def _describe_duration(model: Model, hazard: TransitionHazard, is_factor: bool) -> dict[str, Any]:
    """Tabulate a duration at its breaks or, if it is a law, as far as anyone is likely to wait."""
    duration = hazard.duration
    assert duration is not None
    if hazard.law is None:
        factors = duration.h(duration.breaks)
        return {"years": duration.breaks, "rates": hazard.scale * factors, "factors": factors}
    longest = min(model.observation.horizon - model.start_age, _LONGEST_DURATION)
    if hazard.scale and not is_factor:
        longest = min(longest, float(duration.H_inverse(np.array(_NEARLY_ALL / hazard.scale))))
    years = np.linspace(0, longest, _POINTS_OF_A_LAW + 1)
    years[0] = years[1] / 10  # Some laws are infinite at 0.
    with np.errstate(over="ignore"):
        factors = np.minimum(duration.h(years), _HIGHEST_RATE)
        cumulative = np.minimum(duration.H(years), _HIGHEST_RATE)
    return {
        "years": years,
        "rates": hazard.scale * factors,
        "factors": factors,
        "cumulative": hazard.scale * cumulative,
    }
