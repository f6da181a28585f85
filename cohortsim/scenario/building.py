"""Assemble a model from a checked scenario, and refuse one that makes no sense."""

from __future__ import annotations

import math
from dataclasses import replace

from cohortsim.errors import CohortsimError, choices_for
from cohortsim.model.copulas import FAMILIES
from cohortsim.model.covariates import Covariate, Uniform
from cohortsim.model.graph import END
from cohortsim.model.multistate_model import Dependence, Model, Risk
from cohortsim.model.observation import Observation
from cohortsim.model.population import Population
from cohortsim.scenario.checking import KeyedError, named, under
from cohortsim.scenario.covariate_keys import (
    covariates_of,
    frailties_of,
    grouping_of,
    level_names,
    uniform_on,
)
from cohortsim.scenario.domain_keys import domains_of
from cohortsim.scenario.events import RiskBuilder
from cohortsim.scenario.schedules import Schedule, Use, schedule_of
from cohortsim.scenario.schema import Copula, Observe, ScenarioSpec
from cohortsim.scenario.slips import death_is_no_state, deaths_into_states
from cohortsim.scenario.starting import population_of
from cohortsim.scenario.value_keys import valuations_of
from cohortsim.support.units import UNITS_PER_YEAR

_OWN_WINDOWS = "when women start at different ages, or `until_year` stops them at different ages"


def build_model(spec: ScenarioSpec) -> tuple[Model, dict[str, list[Schedule]]]:
    """Build a scenario's model. Also returns each event's age schedules, with their notes."""
    events = {name: number for number, name in enumerate(spec.events)}
    domains = domains_of(spec)
    covariates = covariates_of(spec)
    population, drawn = population_of(spec, domains, covariates)
    covariates |= drawn
    latent = frailties_of(spec)
    totals = {}
    for name, counted in spec.totals.items():
        with under("totals", name):
            if name in events:
                raise CohortsimError("is the name of an event. Choose another.")
            totals[name] = tuple({named(event, events, "event") for event in counted})
    countable = {name: (number,) for name, number in events.items()} | totals
    with under("observe"):
        observation = _observation(spec, events, population)
    builder = RiskBuilder(spec, domains, covariates, countable, population, observation.horizon)
    risks = []
    for name in spec.events:
        with under("events", name):
            risks.append(builder.risk(name, latent[name]))
    hidden = dict.fromkeys(frailty for acting in latent.values() for frailty in acting)
    for frailty in hidden:
        if frailty.name in covariates:
            problem = "is the name of a latent column. Choose another."
            raise KeyedError(("covariates", frailty.name), problem)
    model = Model(
        domains=domains,
        events=tuple(events),
        risks=tuple(risks),
        population=population,
        covariates=(*covariates.values(), *hidden),
        observation=observation,
        keep_latent=spec.keep_latent,
        by=grouping_of(spec, covariates, only_if_asked=drawn),
        totals=totals,
        all_orders=frozenset(events[name] for name, own in spec.events.items() if own.all_orders),
        values=valuations_of(spec, domains, countable),
    )
    for event in model.all_orders - model.graph.recurring:
        problem = "is for an event that can happen again. Add `repeats: true`, or remove it."
        raise KeyedError(("events", model.events[event], "all_orders"), problem)
    if spec.copula:
        with under("copula"):
            model = _with_copula(model, spec.copula, builder)
    if not (spec.cohort.state or spec.domains or population.states[0].covariate):
        _refuse_unreachable(model)
    _refuse_endless(model, spec)
    if net := spec.net_survival:
        with under("net_survival"):
            if model.has_own_windows:
                raise CohortsimError(f"cannot be estimated {_OWN_WINDOWS}. Remove it.")
            named(net.of, events, "event")
            if net.given:
                level_names(named(net.given, covariates, "covariate"))
    return model, builder.schedules


def _observation(spec: ScenarioSpec, events: dict[str, int], population: Population) -> Observation:
    """Build the design of the study from the keys of `observe`."""
    observe = spec.observe
    if observe.until is None:
        until = math.inf
    else:
        until = observe.until
    if observe.until_year is not None:
        if population.births is None:
            raise KeyedError(("until_year",), "needs `cohort.birth_year`. Add it.")
        until = min(until, observe.until_year - population.births[0])
    seen = Observation(until, units_per_year=UNITS_PER_YEAR.get(observe.round or ""))
    seen = _with_own_windows(seen, observe, population)
    if survey := observe.survey:
        endings = [name for name, event in spec.events.items() if event.ends_history]
        with under("survey"):
            fatal = {name: events[name] for name in endings}
            if survey.survivors_of is None:
                names = endings
            else:
                names = survey.survivors_of
            survivors_of = {named(name, fatal, "history-ending event") for name in names}
            interview = uniform_on(survey.ages)
            if survivors_of and interview.high > until:
                raise CohortsimError(f"interviews women past age {until:g}, where `until` stops.")
            seen = replace(seen, interview=interview, survivors_of=frozenset(survivors_of))
    if observe.entry:
        with under("entry"):
            seen = replace(seen, entry=uniform_on(observe.entry))
    if observe.loss:
        with under("loss"):
            use = Use(True, False, seen.horizon)
            seen = replace(seen, loss=schedule_of(observe.loss, use).hazard)
    _, first = population.ages
    if seen.entry:
        first = max(first, seen.entry.low)
    if seen.horizon <= first:
        raise CohortsimError(
            f"stops at age {seen.horizon:g}, but begins at {first:g}. Make it stop later."
        )
    return seen


def _with_own_windows(seen: Observation, observe: Observe, population: Population) -> Observation:
    """Let a date stop women at different ages, and refuse what cannot go with their own ages."""
    youngest, oldest = population.ages
    date = observe.until_year
    if date is not None and population.births and date - population.births[1] < seen.until:
        seen = replace(seen, until_year=date)
        # A range of birth dates stops short of its end, where a file's dates do not.
        birth = population.birth
        is_range = isinstance(birth, Covariate) and isinstance(birth.source, Uniform)
        if population.last_start > date or (population.last_start == date and not is_range):
            problem = f"must come after every woman's start, the last at {population.last_start:g}."
            raise KeyedError(("until_year",), f"{problem} Make it later, or leave her out.")
    if youngest < oldest or seen.until_year < math.inf:
        for key in ("loss", "survey", "entry", "round"):
            if getattr(observe, key) is not None:
                raise KeyedError((key,), f"cannot be used {_OWN_WINDOWS}. Remove it.")
    return seen


def _with_copula(model: Model, spec: Copula, builder: RiskBuilder) -> Model:
    """Join some of the model's risks by a copula, or add the dependent parts that it joins."""
    if (spec.events is None) == (spec.parts is None):
        raise CohortsimError("needs either `events` or `parts`.")
    known = {risk.name: risk for risk in model.risks}
    joined = [
        named(name, known, "event") for name in dict.fromkeys(spec.events or spec.parts or ())
    ]
    if len(joined) < 2:
        raise CohortsimError("needs two or more different events.")
    for risk in joined:
        if risk.wait is not None:
            raise CohortsimError(f"'{risk.name}' comes after a fixed wait, so it cannot be joined.")
        if model.recurs(risk.event):
            raise CohortsimError(f"'{risk.name}' can recur, so it has no one latent time to join.")
    if spec.tau < 0 and (len(joined) > 2 or spec.family not in ("frank", "gaussian")):
        raise KeyedError(("tau",), "can be negative only for two events, with frank or gaussian.")
    if spec.parts:
        parts = []
        for risk in joined:
            with under("parts", risk.name):
                if risk.event not in model.endings or not model.graph.starts <= set(risk.hazards):
                    raise CohortsimError("must end the history, and act from the start.")
                parts.append(builder.dependent_part(risk, spec.parts[risk.name]))
        model = replace(model, risks=(*model.risks, *parts))
        joined = parts
    if abs(spec.tau) < 1e-9:
        return model
    indices = tuple(map(model.risks.index, joined))
    return replace(model, dependence=Dependence(FAMILIES[spec.family](spec.tau), indices))


def _refuse_unreachable(model: Model) -> None:
    """Refuse a `from` that no woman can be in, which is most likely mistyped."""
    reachable = model.reachable
    for state, event in model.moves:
        everywhere = len(model.origins(event)) == len(model.states)
        if state not in reachable and not everywhere:
            name = model.states[state]
            others = [model.states[other] for other in sorted(reachable)]
            raise KeyedError(
                ("events", model.events[event], "from"),
                f"no woman can reach '{name}' from '{model.states[0]}', where all start "
                f"(`cohort.state` sets that). {choices_for(name, others)}",
            )


def _refuse_endless(model: Model, spec: ScenarioSpec) -> None:
    """Refuse a model in which a history could go on for ever."""
    if model.observation.horizon < math.inf:
        return
    ends = {END}  # And, working backwards, the states from which she is sure to get there.
    sure_moves = [move for risk in model.risks for move in _sure_moves(risk)]
    while earlier := {state for state, target in sure_moves if target in ends} - ends:
        ends |= earlier
    endless = [model.states[state] for state in sorted(model.reachable - ends)]
    for event, state in deaths_into_states(spec):
        if state in endless:  # An age limit would let it run, and give wrong figures.
            raise death_is_no_state(event, state)
    if endless:
        raise KeyedError(
            ("events",),
            f"a woman could stay '{endless[0]}' for ever, as no event is sure to end "
            "her history. Add `observe: {until: AGE}`, or an event such as death.",
        )


def _sure_moves(risk: Risk) -> list[tuple[int, int]]:
    """List each (state, target) where the risk is sure to strike every woman who waits."""
    spares_some = any(effect.can_be_zero for effect in risk.effects)
    if spares_some or any(0 in row for effect in risk.by_count for row in effect.factors):
        return []
    sure = {row for row in risk.distinct_hazards if all(hazard.is_certain for hazard in row)}
    return [(state, risk.targets[state]) for state, row in risk.hazards.items() if row in sure]
