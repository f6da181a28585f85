"""Assemble a model from a checked scenario, and refuse one that makes no sense."""

from __future__ import annotations

import math
from dataclasses import replace

from cohortsim.errors import CohortsimError, choices_for
from cohortsim.model.copulas import FAMILIES
from cohortsim.model.graph import END
from cohortsim.model.multistate_model import Dependence, Model, Risk
from cohortsim.model.observation import Observation
from cohortsim.scenario.checking import KeyedError, named, under
from cohortsim.scenario.covariate_keys import (
    covariates_of,
    frailties_of,
    grouping_of,
    level_names,
    uniform_on,
)
from cohortsim.scenario.events import RiskBuilder, states_of
from cohortsim.scenario.schedules import Schedule, Use, schedule_of
from cohortsim.scenario.schema import Copula, ScenarioSpec
from cohortsim.scenario.slips import death_is_no_state, deaths_into_states
from cohortsim.support.units import UNITS_PER_YEAR


def build_model(spec: ScenarioSpec) -> tuple[Model, dict[str, list[Schedule]]]:
    """Build a scenario's model. Also returns each event's age schedules, with their notes."""
    events = {name: number for number, name in enumerate(spec.events)}
    states = states_of(spec)
    covariates = covariates_of(spec)
    latent = frailties_of(spec)
    with under("observe"):
        observation = _observation(spec, events)
    builder = RiskBuilder(states, covariates, observation.horizon)
    risks = []
    for name, event in spec.events.items():
        with under("events", name):
            risks.append(builder.risk(name, events[name], event, latent[name]))
    totals = {}
    for name, counted in spec.totals.items():
        with under("totals", name):
            if name in events:
                raise CohortsimError("is the name of an event. Choose another.")
            totals[name] = tuple({named(event, events, "event") for event in counted})
    hidden = dict.fromkeys(frailty for acting in latent.values() for frailty in acting)
    for frailty in hidden:
        if frailty.name in covariates:
            problem = "is the name of a latent column. Choose another."
            raise KeyedError(("covariates", frailty.name), problem)
    model = Model(
        states=tuple(states),
        events=tuple(events),
        risks=tuple(risks),
        start_age=spec.cohort.start_age,
        covariates=(*covariates.values(), *hidden),
        observation=observation,
        keep_latent=spec.keep_latent,
        by=grouping_of(spec, covariates),
        totals=totals,
    )
    if spec.copula:
        with under("copula"):
            model = _with_copula(model, spec.copula, builder)
    if spec.cohort.state is None:
        _refuse_unreachable(model)
    _refuse_endless(model, spec)
    if net := spec.net_survival:
        with under("net_survival"):
            named(net.of, events, "event")
            if net.given:
                level_names(named(net.given, covariates, "covariate"))
    return model, builder.schedules


def _observation(spec: ScenarioSpec, events: dict[str, int]) -> Observation:
    """Build the design of the study from the keys of `observe`."""
    observe = spec.observe
    if observe.until is None:
        until = math.inf
    else:
        until = observe.until
    if observe.until_year is not None:
        if spec.cohort.birth_year is None:
            raise KeyedError(("until_year",), "needs `cohort.birth_year`. Add it.")
        until = min(until, observe.until_year - spec.cohort.birth_year)
    seen = Observation(until, units_per_year=UNITS_PER_YEAR.get(observe.round or ""))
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
    first = spec.cohort.start_age
    if seen.entry:
        first = max(first, seen.entry.low)
    if seen.horizon <= first:
        raise CohortsimError(
            f"stops at age {seen.horizon:g}, but begins at {first:g}. Make it stop later."
        )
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
        if model.recurs(risk.event):
            raise CohortsimError(f"'{risk.name}' can recur, so it has no one latent time to join.")
    if spec.tau < 0 and (len(joined) > 2 or spec.family not in ("frank", "gaussian")):
        raise KeyedError(("tau",), "can be negative only for two events, with frank or gaussian.")
    if spec.parts:
        parts = []
        for risk in joined:
            with under("parts", risk.name):
                if risk.event not in model.endings or 0 not in risk.hazards:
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
    for _ in model.states:
        ends |= {
            state
            for risk in model.risks
            for state, target in risk.targets.items()
            if target in ends and _is_certain(risk, state)
        }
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


def _is_certain(risk: Risk, state: int) -> bool:
    """Whether the risk is sure to strike every woman who waits in `state`."""
    spares_some = any(effect.can_be_zero for effect in risk.effects)
    return not spares_some and all(hazard.is_certain for hazard in risk.hazards[state])
