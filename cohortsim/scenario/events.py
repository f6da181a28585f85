"""Turn a scenario's events into risks."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

from cohortsim.errors import CohortsimError, choices_for
from cohortsim.hazards import Exponential, Hazard, Piecewise
from cohortsim.model.covariates import CountEffect, Covariate, Effect
from cohortsim.model.domains import Domains
from cohortsim.model.graph import END
from cohortsim.model.multistate_model import Risk
from cohortsim.model.population import Population
from cohortsim.model.transition_hazards import TransitionHazard
from cohortsim.readers.rates.regions import LexisRegion
from cohortsim.scenario.checking import KeyedError, named, under
from cohortsim.scenario.covariate_keys import level_names, ratio_effects
from cohortsim.scenario.durations import Clocks, factor_by_duration
from cohortsim.scenario.hazard_schema import HazardSpec
from cohortsim.scenario.schedules import Schedule, Use, schedule_of
from cohortsim.scenario.schema import MOST_COUNTED, ByCount, Event, Intensity, ScenarioSpec
from cohortsim.scenario.surface_keys import region_of

_MOST_SCHEDULES = 1_000
_SHORTEST_WAIT = 1e-6
_ONE = Exponential(1.0)


@dataclass
class RiskBuilder:
    """Builds risks, and keeps each event's schedules for their notes."""

    spec: ScenarioSpec
    domains: Domains
    covariates: Mapping[str, Covariate]
    countable: Mapping[str, tuple[int, ...]]
    """The events that the name of each event, and of each total, stands for."""
    population: Population
    horizon: float
    schedules: dict[str, list[Schedule]] = field(default_factory=dict)

    def risk(self, name: str, latent: list[Covariate]) -> Risk:
        """Build the risk of one event. `latent` holds the frailties that act on it."""
        event = self.spec.events[name]
        targets = self._targets(event)
        grouped_by = self._grouping(event)
        if event.after is None:
            hazards = self._hazards_by_state(name, list(targets), grouped_by)
        else:
            hazards = dict.fromkeys(targets, (self._fixed_wait(name),))
        by_count = []
        for counted, keys in event.by_count.items():
            with under("by_count", counted):
                by_count.append(self._count_effect(counted, keys))
        effects = (*ratio_effects(event, self.covariates), *map(Effect, latent))
        [number] = self.countable[name]
        return self._with_birth(
            Risk(name, number, targets, hazards, grouped_by, effects, tuple(by_count))
        )

    def _with_birth(self, risk: Risk) -> Risk:
        """Name her date of birth among a risk's covariates, if it matters."""
        birth = self.population.birth
        matters = any(each.depends_on_birth for row in risk.distinct_hazards for each in row)
        if matters and isinstance(birth, Covariate):
            return replace(risk, birth=birth)
        return replace(risk, birth=None)

    def _hazards_by_state(
        self, name: str, origins: list[int], grouped_by: Covariate | None
    ) -> dict[int, tuple[TransitionHazard, ...]]:
        """Build an event's hazards in each combined state in which it can happen."""
        event = self.spec.events[name]
        use = Use(event.ends_history, bool(event.origins), self.horizon, event.shift)
        period = self._period(event)
        clocks = Clocks(self.spec, self.domains, self.countable)

        # The event's own keys stand under None, and those of `in_state` under their state.
        schedules = {}
        durations = {}
        parts: list[tuple[str | None, Intensity]] = [(None, event), *event.in_state.items()]
        for state, own in parts:
            keys: tuple[str, ...] = ()
            if state is not None:
                keys = ("in_state", state)
            if own.hazard or state is None:
                with under(*keys, "hazard"):
                    schedules[state] = self.hazards(name, own.hazard, grouped_by, use)
            if own.duration:
                with under(*keys, "duration"):
                    clock = clocks.of(name, own.duration.since, state)
                    durations[state] = factor_by_duration(own.duration), clock

        def build(states: tuple[str, ...]) -> tuple[TransitionHazard, ...]:
            by_age = next((state for state in states if state in schedules), None)
            by_duration = next((state for state in states if state in durations), None)
            has_hazard = bool(by_age or event.hazard)
            if not (has_hazard or by_duration in durations):
                raise KeyedError(("hazard",), "is required. Give a number, a rate file or a law.")
            duration, clock = durations.get(by_duration, (None, None))
            scale = event.scale * math.prod(event.in_state[state].scale for state in states)
            # A duration that is itself the hazard leaves none until its clock starts.
            before_clock = float(has_hazard)
            return tuple(
                TransitionHazard(age, scale, duration, clock, before_clock, period)
                for age in schedules[by_age]
            )

        hazards = {}
        built: dict[tuple[str, ...], tuple[TransitionHazard, ...]] = {}
        for origin, members in zip(origins, self.domains.members[origins].tolist(), strict=True):
            hers = (self.domains.states[member] for member in members)
            states = tuple(state for state in hers if state in event.in_state)
            if states not in built:
                built[states] = build(states)
            hazards[origin] = built[states]
        return hazards

    def _fixed_wait(self, name: str) -> TransitionHazard:
        event = self.spec.events[name]
        assert event.after is not None
        for key in ("hazard", "duration", "in_state", "ratios", "by_count", "period", "shift"):
            if getattr(event, key):
                raise KeyedError(
                    (key,), "does not go with `after`, a fixed wait. Remove one of them."
                )
        if event.scale not in (0, 1):
            raise KeyedError(("scale",), "cannot change a fixed wait. Change `after` itself.")
        for frailty, keys in self.spec.frailty.items():
            if name in keys.events:
                problem = f"is a fixed wait, which the frailty '{frailty}' cannot change."
                raise KeyedError(("after",), f"{problem} Take the event out of its `events`.")
        if event.after < _SHORTEST_WAIT:
            raise KeyedError(("after",), f"must be at least {_SHORTEST_WAIT:f} years. Raise it.")
        if event.scale == 0:
            return TransitionHazard(_ONE, 0.0)
        with under("after"):
            clock = Clocks(self.spec, self.domains, self.countable).of(name, None, None)
        return TransitionHazard(_ONE, clock=clock, wait=event.after)

    def _period(self, event: Event) -> Piecewise | None:
        if event.period is None:
            return None
        with under("period"):
            if self.population.births is None:
                raise CohortsimError(
                    "goes by calendar year, so it needs `cohort.birth_year`. Add it."
                )
            years, rates = event.period.years, event.period.rates
            if len(years) != len(rates) or not years or sorted(set(years)) != years:
                raise CohortsimError(
                    "needs `years` in increasing order, and one of `rates` for each."
                )
            if years[0] > 0:
                return Piecewise([0, *years], [1, *rates])
            return Piecewise(years, rates)

    def _count_effect(self, counted: str, keys: ByCount) -> CountEffect:
        events = frozenset(named(counted, self.countable, "event or total"))
        ending = [event.ends_history for event in self.spec.events.values()]
        if all(ending[event] for event in events):
            raise CohortsimError("ends the history, so nobody has had it before. Count another.")
        scales = keys.scales or [1.0]
        if (keys.reaches is None) != (keys.then is None) or not (keys.scales or keys.reaches):
            raise CohortsimError(
                "needs a list of factors, such as [1, 0.8, 0.3], or a covariate and a factor, "
                "such as `{reaches: wanted, then: 0.1}`."
            )
        if keys.reaches is None or keys.then is None:
            return CountEffect(events, (tuple(scales),))
        with under("reaches"):
            covariate = named(keys.reaches, self.covariates, "covariate")
            numbers = covariate.levels or ("",)
            if not all(number in range(MOST_COUNTED) for number in numbers):
                raise CohortsimError(
                    f"'{covariate.name}' must be a whole number from 0 to {MOST_COUNTED - 1}, with "
                    "few different values, as in `{shares: {1: 0.2, 2: 0.5, 3: 0.3}}`."
                )
        scales = [*scales, *[scales[-1]] * (int(max(numbers)) + 1 - len(scales))]
        rows = []
        for number in map(int, numbers):
            rows.append((*scales[:number], *(scale * keys.then for scale in scales[number:])))
        return CountEffect(events, tuple(rows), covariate)

    def dependent_part(self, risk: Risk, spec: HazardSpec) -> Risk:
        """Build the part V of partial independence: a second way to the same event."""
        [hazard] = self.hazards(risk.name, spec, None, Use(True, False, self.horizon))
        hazards = dict.fromkeys(risk.hazards, (TransitionHazard(hazard),))
        # The name picks its random numbers, so "\nV" is part of every stored seed.
        return self._with_birth(Risk(f"{risk.name}\nV", risk.event, risk.targets, hazards))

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

    @cached_property
    def _region(self) -> LexisRegion | None:
        women = self.spec.cohort.women
        return region_of(self.spec, women.columns if women else None)

    def _hazard(self, event: str, spec: HazardSpec, use: Use) -> Hazard:
        use = replace(use, births=self.population.births, region=self._region, event=event)
        schedule = schedule_of(spec, use)
        self.schedules.setdefault(event, []).append(schedule)
        return schedule.hazard

    def _targets(self, event: Event) -> dict[int, int]:
        """Where the event leads from each state in which it can happen."""
        if event.to and event.repeats:
            raise KeyedError(("repeats",), "keeps her in her state. Remove it, or remove `to`.")
        if event.to and not event.origins:
            raise KeyedError(("to",), "needs `from`: the state or states that she leaves.")
        self._check_in_state(event)
        places = self.domains.places
        if not event.origins:
            origins = list(range(len(places)))
        else:
            own = map(self.domains.combined_with, event.origins)
            origins = sorted(frozenset().union(*own))
        if event.repeats:
            return {state: state for state in origins}
        if not event.to:
            return dict.fromkeys(origins, END)
        domain, place = self.domains.locate(event.to)
        moved = places[origins]
        moved[:, domain] = place
        return dict(zip(origins, self.domains.combine(list(moved.T)).tolist(), strict=True))

    def _check_in_state(self, event: Event) -> None:
        """Refuse a state in which the event cannot happen, and two states that replace one key."""
        possible = list(self.domains.states)
        if event.origins:
            domain, _ = self.domains.locate(event.origins[0])
            others = [state for state in possible if self.domains.locate(state)[0] != domain]
            possible = [*event.origins, *others]
        for state in event.in_state:
            if state not in possible:
                problem = f"is not a state in which it happens. {choices_for(state, possible)}"
                raise KeyedError(("in_state", state), problem)
        for key in ("hazard", "duration"):
            replacing = [state for state, own in event.in_state.items() if getattr(own, key)]
            for state in replacing:
                if self.domains.locate(state)[0] != self.domains.locate(replacing[0])[0]:
                    raise KeyedError(
                        ("in_state", state, key),
                        f"is also given for '{replacing[0]}', and a woman can be in both states. "
                        "Keep it for one domain, and give the other a `scale`.",
                    )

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
