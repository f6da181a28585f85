"""Put together hybrids: models that have some parts of one model, and the rest of another."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

from cohortsim.comparisons.alignment import CannotSplit
from cohortsim.comparisons.factors import Factor, differing_factors, years_between
from cohortsim.comparisons.parts import NO_EFFECT, ByLevel, Part, Parts, Rate, completed, parts_of
from cohortsim.comparisons.rescaling import later_period, rescaled
from cohortsim.language import Note
from cohortsim.model.covariates import CountEffect, Covariate, Effect, Uniform
from cohortsim.model.multistate_model import Dependence, Model, Risk
from cohortsim.model.observation import Observation
from cohortsim.model.population import Population, StartingState
from cohortsim.model.transition_hazards import TransitionHazard


class Hybrids:
    """The models on the way from an `origin` to a `destination`, which must be `aligned`.

    Attributes:
        factors: The ways in which they differ, other than in rates by age, in the order in which
            they are replaced.
    """

    def __init__(self, origin: Model, destination: Model) -> None:
        self.origin = origin
        self.destination = destination
        own, other = parts_of(origin), parts_of(destination)
        self._before = completed(own, other)
        self._after = completed(other, own)
        self.factors = differing_factors((origin, destination), self._before, self._after)

    def replacing(self, factors: Collection[Factor]) -> Model:
        """Build the origin with some factors of the destination."""
        return self._assembly([self._parts(factors)]).model()

    def with_both_rates(self) -> Model:
        """Build the destination with the origin's rates by age beside its own.

        Each risk has twice its levels: first the origin's hazards, and then the destination's. The
        model is only for `MixedSolver`, which takes some of each.
        """
        before = self._parts(self.factors)
        rates = {part: value for part, value in self._after.items() if part.kind == "rates"}
        return self._assembly([before, before | rates]).model()

    def _parts(self, factors: Collection[Factor]) -> Parts:
        replaced = {part: self._after[part] for each in factors for part in self.factors[each]}
        return self._before | replaced

    def _assembly(self, sides: list[Parts]) -> _Assembly:
        models = self.origin, self.destination
        risks = {risk.name: risk for model in models for risk in model.risks}
        # Each event's own risk comes first, and then any dependent parts.
        names = [*self.origin.events, *sorted(risks.keys() - self.origin.events)]
        by = [covariate.name for covariate in self.origin.by]
        if by != [covariate.name for covariate in self.destination.by]:
            by = []
        return _Assembly(self.origin, [risks[name] for name in names], by, sides)


class _Assembly:
    """Builds a model from parts. `sides` differ only in their rates, and it gets those of each."""

    def __init__(self, like: Model, risks: list[Risk], by: list[str], sides: list[Parts]) -> None:
        self.like = like
        self.risks = risks
        self.by = by
        self.sides = sides
        self.parts = sides[0]
        self.covariates: dict[str, Covariate] = {
            name: covariate for name, covariate in self._named("covariate").items() if covariate
        }
        self.population = self._population()
        self._rates: dict[tuple[Rate, float], tuple[Any, Any]] = {}

    def model(self) -> Model:
        """Build the model."""
        until, until_year = self.parts[Part("until")]
        entry = None
        if (age := self.parts[Part("entry")]) is not None:
            entry = Uniform(age, age)
        dependence = None
        if self.parts[Part("copula")]:
            copula, names = self.parts[Part("copula")]
            joined = [index for index, risk in enumerate(self.risks) if risk.name in names]
            dependence = Dependence(copula, tuple(joined))
        return Model(
            domains=self.like.domains,
            events=self.like.events,
            risks=tuple(map(self._risk, self.risks)),
            population=self.population,
            covariates=tuple(self.covariates.values()),
            dependence=dependence,
            observation=Observation(until, entry=entry, until_year=until_year),
            by=tuple(self.covariates[name] for name in self.by),
            totals={name: tuple(events) for name, events in self._named("total").items()},
            values=tuple(self._named("value").values()),
        )

    def _named(self, kind: str) -> dict[str, Any]:
        return {part.name: self.parts[part] for part in sorted(self.parts) if part.kind == kind}

    def _population(self) -> Population:
        states = []
        for own in self.parts[Part("state")]:
            covariate = self._covariate(own.covariate)
            states.append(StartingState(self._for_levels(own, covariate), covariate))
        age = self._number_or_covariate("start_age")
        birth = self._number_or_covariate("birth_year")
        return Population(tuple(states), age, birth, self.parts[Part("women")])

    def _number_or_covariate(self, kind: str) -> Any:
        source = self.parts[Part(kind)]
        if isinstance(source, str):
            return self.covariates[source]
        return source

    def _covariate(self, name: str | None) -> Covariate | None:
        """Look up a covariate whose levels something goes by."""
        if name is None:
            return None
        if name not in self.covariates or self.covariates[name].levels is None:
            raise CannotSplit(Note("unsplit.covariate", {"name": name}))
        return self.covariates[name]

    def _for_levels(self, table: ByLevel, covariate: Covariate | None) -> tuple[Any, ...]:
        """List a table's entries for the levels of a covariate."""
        levels = (covariate and covariate.levels) or (None,)
        if table.covariate is None:
            return (table.levels[None],) * len(levels)
        if not (covariate and covariate.name == table.covariate and {*levels} <= {*table.levels}):
            raise CannotSplit(Note("unsplit.covariate", {"name": table.covariate}))
        return tuple(table.levels[level] for level in levels)

    def _risk(self, like: Risk) -> Risk:
        timings = self.parts[Part("timing", like.name)]
        rates: list[Mapping[int, ByLevel]] = [side[Part("rates", like.name)] for side in self.sides]
        names = {table.covariate for side in rates for table in side.values()}
        grouped_by = self._covariate(min(filter(None, names), default=None))
        hazards = {}
        for state in sorted(like.targets):
            own = [rate for side in rates for rate in self._for_levels(side[state], grouped_by)]
            # The exact values take one scale for all the levels of a state.
            scale = max(rate.scale for rate in own)
            duration, clock, before_clock, wait = timings[state]
            hazards[state] = tuple(
                TransitionHazard(age, scale, duration, clock, before_clock, period, wait)
                for age, period in (self._for_these_women(rate, scale) for rate in own)
            )

        birth = self.population.birth
        by_date = any(hazard.depends_on_birth for own in hazards.values() for hazard in own)
        if not (by_date and isinstance(birth, Covariate)):
            birth = None
        if any(timing.wait for timing in timings.values()):  # Nothing multiplies a fixed wait.
            return Risk(like.name, like.event, like.targets, hazards, grouped_by)
        effects = self._effects(like.name)
        counts = self._count_effects(like.name)
        return Risk(
            like.name, like.event, like.targets, hazards, grouped_by, effects, counts, birth
        )

    def _for_these_women(self, rate: Rate, scale: float) -> tuple[Any, Any]:
        """Give a rate's factors by age and by date, to be multiplied by `scale`.

        Its calendar moves with the dates of birth. So it gives these women, at each age, the rate
        that it gave its own.
        """
        if (rate, scale) not in self._rates:
            births = self.population.births
            years = 0.0
            if births and rate.births:
                years = years_between(rate.births, births)
            factor = rate.scale / scale if scale else 1.0
            age = rescaled(rate.age, factor, years, births)
            self._rates[rate, scale] = age, later_period(rate.period, years)
        return self._rates[rate, scale]

    def _effects(self, risk: str) -> tuple[Effect, ...]:
        effects = []
        for part in sorted(self.parts):
            is_own = part.kind == "ratio" and part.name == risk
            ratio = self.parts[part]
            if not is_own or ratio == NO_EFFECT or part.covariate not in self.covariates:
                continue
            covariate = self.covariates[part.covariate]
            if isinstance(ratio, ByLevel):
                self._covariate(covariate.name)
                levels = dict.fromkeys(covariate.levels or (), NO_EFFECT) | ratio.levels
                ratio = self._for_levels(ratio._replace(levels=levels), covariate)
            elif covariate.levels and isinstance(covariate.levels[0], str):
                raise CannotSplit(Note("unsplit.covariate", {"name": covariate.name}))
            effects.append(Effect(covariate, ratio))
        return tuple(effects)

    def _count_effects(self, risk: str) -> tuple[CountEffect, ...]:
        effects = []
        for events, table in self.parts[Part("by_count", risk)]:
            covariate = self._covariate(table.covariate)
            rows = self._for_levels(table, covariate)
            longest = max(map(len, rows))
            rows = tuple(row + row[-1:] * (longest - len(row)) for row in rows)
            effects.append(CountEffect(events, rows, covariate))
        return tuple(effects)
