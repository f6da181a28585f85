"""Turn a scenario's events into states and risks."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from cohortsim.errors import CohortsimError, choices_for
from cohortsim.hazards import Exponential, Hazard, Piecewise
from cohortsim.model.covariates import Covariate, Effect
from cohortsim.model.graph import END
from cohortsim.model.multistate_model import Risk
from cohortsim.model.transition_hazards import TransitionHazard
from cohortsim.scenario.checking import KeyedError, named, under
from cohortsim.scenario.covariate_keys import level_names, ratio_effects
from cohortsim.scenario.hazard_schema import HazardSpec
from cohortsim.scenario.schedules import Schedule, Use, schedule_of
from cohortsim.scenario.schema import MOST_STATES, Duration, Event, Intensity, ScenarioSpec

_MOST_SCHEDULES = 1_000
_ONE = Exponential(1.0)


def states_of(spec: ScenarioSpec) -> dict[str, int]:
    """Number the states that the events name, with the starting state first."""
    origins = [state for event in spec.events.values() for state in event.origins or ()]
    start = spec.start_state
    mentioned: list[str] = []
    for event in spec.events.values():
        mentioned += event.origins or []
        if event.to:
            mentioned.append(event.to)
    if origins and start not in mentioned:
        problem = f"no event starts from '{start}'. {choices_for(start, dict.fromkeys(origins))}"
        raise KeyedError(("cohort", "state"), problem)
    states = list(dict.fromkeys([start, *mentioned]))
    if len(states) > MOST_STATES:
        raise KeyedError(("events",), f"name {len(states)} states; the limit is {MOST_STATES}.")
    return {state: number for number, state in enumerate(states)}


@dataclass
class RiskBuilder:
    """Builds risks, and keeps each event's schedules for their notes."""

    states: Mapping[str, int]
    covariates: Mapping[str, Covariate]
    horizon: float
    schedules: dict[str, list[Schedule]] = field(default_factory=dict)

    def risk(self, name: str, number: int, event: Event, latent: list[Covariate]) -> Risk:
        """Build the risk of one event. `latent` holds the frailties that act on it."""
        targets = self._targets(event)
        grouped_by = self._grouping(event)
        use = Use(event.ends_history, bool(event.origins), self.horizon, event.shift)
        with under("hazard"):
            usual = self.hazards(name, event.hazard, grouped_by, use)
        duration = _duration(event.duration)
        hazards = {}
        for state, index in self.states.items():
            if index not in targets:
                continue
            own = event.in_state.get(state, Intensity())
            if not (event.hazard or event.duration or own.hazard or own.duration):
                raise KeyedError(("hazard",), "is required. Give a number, a rate file or a law.")
            with under("in_state", state):
                own_duration = _duration(own.duration) or duration
                with under("hazard"):
                    if own.hazard:
                        ages = self.hazards(name, own.hazard, grouped_by, use)
                    else:
                        ages = usual
            hazards[index] = tuple(
                TransitionHazard(age, event.scale * own.scale, own_duration) for age in ages
            )
        effects = (*ratio_effects(event, self.covariates), *map(Effect, latent))
        return Risk(name, number, targets, hazards, grouped_by, effects)

    def dependent_part(self, risk: Risk, spec: HazardSpec) -> Risk:
        """Build the part V of partial independence: a second way to the same event."""
        [hazard] = self.hazards(risk.name, spec, None, Use(True, False, self.horizon))
        hazards = dict.fromkeys(risk.hazards, (TransitionHazard(hazard),))
        # The name picks its random numbers, so "\nV" is part of every stored seed.
        return replace(risk, name=f"{risk.name}\nV", hazards=hazards, grouped_by=None, effects=())

    def hazards(
        self, event: str, spec: HazardSpec | None, grouped_by: Covariate | None, use: Use
    ) -> list[Hazard]:
        """The age schedule for each level of `grouped_by`."""
        levels = level_names(grouped_by) if grouped_by else [""]
        if len(levels) > _MOST_SCHEDULES:
            raise CohortsimError(f"has {len(levels):,} groups; the limit is {_MOST_SCHEDULES:,}.")
        if spec is None:
            return [_ONE] * len(levels)
        if spec.groups is None or grouped_by is None:
            return [self._hazard(event, spec, use)] * len(levels)
        for level in spec.groups:
            if level not in levels:
                raise KeyedError(("groups", level), f"is not a level. {choices_for(level, levels)}")
        hazards = []
        for level in levels:
            with under("groups", level):
                if level not in spec.groups:
                    raise CohortsimError(f"is required, as each level of '{spec.by}' needs one.")
                hazards.append(self._hazard(event, spec.groups[level], use))
        return hazards

    def _hazard(self, event: str, spec: HazardSpec, use: Use) -> Hazard:
        schedule = schedule_of(spec, use)
        self.schedules.setdefault(event, []).append(schedule)
        return schedule.hazard

    def _targets(self, event: Event) -> dict[int, int]:
        """Where the event leads from each state in which it can happen."""
        if event.to and event.repeats:
            raise KeyedError(("repeats",), "keeps her in her state. Remove it, or remove `to`.")
        if event.to and not event.origins:
            raise KeyedError(("to",), "needs `from`: the state or states that she leaves.")
        origins = {state: self.states[state] for state in event.origins or self.states}
        for state in event.in_state:
            if state not in origins:
                problem = f"is not a state in which it happens. {choices_for(state, origins)}"
                raise KeyedError(("in_state", state), problem)
        if event.repeats:
            return {state: state for state in origins.values()}
        return dict.fromkeys(origins.values(), self.states[event.to] if event.to else END)

    def _grouping(self, event: Event) -> Covariate | None:
        """The covariate whose level picks the event's age schedule, if there is one."""
        hazards = [event.hazard, *(own.hazard for own in event.in_state.values())]
        names = sorted({hazard.by for hazard in hazards if hazard and hazard.by})
        with under("hazard", "by"):
            if len(names) > 1:
                raise CohortsimError(f"one event can go by one covariate, not by {names}.")
            if not names:
                return None
            return named(names[0], self.covariates, "covariate")


def _duration(duration: Duration | None) -> Piecewise | None:
    with under("duration"):
        if not duration:
            return None
        return Piecewise(duration.years, duration.rates)
