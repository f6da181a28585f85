"""Name each way in which two models differ, other than in their rates by age."""

from __future__ import annotations

import math
from collections import defaultdict
from typing import NamedTuple

from cohortsim.comparisons.parts import Part, Parts, Timing, are_alike, is_column
from cohortsim.model.multistate_model import Model

_KEYS = {
    "women": "cohort.women",
    "window": "observe",
    "start_age": "cohort.start_age",
    "birth_year": "cohort.birth_year",
    "entry": "observe.entry",
    "until": "observe.until",
    "state": "cohort.state",
    "covariate": "covariates.{}",
    "frailty": "frailty.{}",
    "never": "events.{}.never",
    "ratios": "events.{}.ratios",
    "by_count": "events.{}.by_count",
    "duration": "events.{}.duration",
    "after": "events.{}.after",
    "copula": "copula",
    "total": "totals.{}",
    "value": "values.{}",
    "grid": "numerical.error",
}
"""Each kind of factor, in the order in which they are replaced, with the scenario's key for it."""


class Factor(NamedTuple):
    """One way in which two models differ. It has a row of its own in a decomposition."""

    kind: str
    name: str = ""

    @property
    def key(self) -> str:
        """What the row is called, such as `covariates.education`."""
        return _KEYS[self.kind].format(self.name)


GRID = Factor("grid")
"""Stands for a difference that only the steps of age make."""

_WOMEN = Factor("women")


def differing_factors(
    models: tuple[Model, Model], first: Parts, second: Parts
) -> dict[Factor, set[Part]]:
    """Find the factors in which two models differ, each with the parts that it replaces.

    The rates of an event are among them only if they cannot be replaced age by age.
    """
    factors: dict[Factor, set[Part]] = defaultdict(set)
    for part in first:
        if part.kind != "rates" and not are_alike(first[part], second[part]):
            factors[_factor_of(part, models, first, second)].add(part)
            if part.kind == "timing" and _changes_form(first[part], second[part]):
                factors[_factor_of(part, models, first, second)].add(Part("rates", part.name))
    if _only_the_calendar_moves(*models):
        factors.pop(Factor("birth_year"), None)

    for tied in _ties(models):
        differing = [factor for factor in tied if factor in factors]
        if len(differing) > 1:
            joint = _WOMEN if _WOMEN in differing else Factor("window")
            factors[joint] = set().union(*[factors.pop(factor) for factor in differing])
    order = sorted(factors, key=lambda factor: (list(_KEYS).index(factor.kind), factor.name))
    return {factor: factors[factor] for factor in order}


def _factor_of(part: Part, models: tuple[Model, Model], first: Parts, second: Parts) -> Factor:
    """Find the factor to which a part belongs."""
    if part.kind == "timing":
        timings = [*first[part].values(), *second[part].values()]
        if any(timing.wait for timing in timings):
            return Factor("after", part.name)
        return Factor("duration", part.name)
    if part.kind not in ("covariate", "ratio"):
        return Factor(part.kind, part.name)

    name = part.covariate or part.name
    covariates = [each for model in models for each in model.covariates if each.name == name]
    if all(covariate.latent for covariate in covariates):
        kind, _, owner = name.partition("_")
        return Factor("frailty" if kind == "frailty" else "never", owner)
    if part.kind == "ratio":
        return Factor("ratios", part.name)
    if any(map(is_column, covariates)):
        return _WOMEN
    for model in models:
        if model.population.birth in covariates:
            return Factor("birth_year")
        if any(own.covariate in covariates for own in model.population.states):
            return Factor("state")
    return Factor("covariate", name)


def _changes_form(first: dict[int, Timing], second: dict[int, Timing]) -> bool:
    """Tell whether one model has a schedule by age where the other has only a clock.

    One's rates by age with the other's clock would then mean nothing.
    """
    return any(first[state].has_age_schedule != second[state].has_age_schedule for state in first)


def _only_the_calendar_moves(first: Model, second: Model) -> bool:
    """Tell whether dates of birth differ only in a way that the rates by age account for."""
    for model in (first, second):
        birth = model.population.birth
        has_ratio = any(each.covariate is birth for risk in model.risks for each in risk.effects)
        if has_ratio or is_column(birth) or model.observation.until_year < math.inf:
            return False
    if not (first.births and second.births):
        return True
    years = years_between(first.births, second.births)
    return are_alike([date + years for date in first.births], list(second.births))


def years_between(births: tuple[float, float], others: tuple[float, float]) -> float:
    """Find how much later some women are born than others: in whole years, if dates vary."""
    years = (sum(others) - sum(births)) / 2
    if births[0] == births[1] and others[0] == others[1]:
        return years
    return round(years)


def _ties(models: tuple[Model, Model]) -> list[list[Factor]]:
    """List the sets of factors of which one cannot be replaced without the others."""
    from_file = [_WOMEN]
    for model in models:
        population = model.population
        sources = [("start_age", population.age), ("birth_year", population.birth)]
        sources += [("state", own.covariate) for own in population.states]
        for kind, source in sources:
            if is_column(source) and Factor(kind) not in from_file:
                from_file.append(Factor(kind))

    window = [Factor("start_age"), Factor("entry"), Factor("until")]
    has_date = any(model.observation.until_year < math.inf for model in models)
    if has_date:
        window.append(Factor("birth_year"))
    latest_start = max(max(model.population.ages[1], model.origin) for model in models)
    may_be_empty = latest_start >= min(model.observation.horizon for model in models)
    has_entry = any(model.origin > model.start_age for model in models)
    if not (has_date or may_be_empty or (has_entry and any(m.has_own_windows for m in models))):
        return [from_file]
    if set(window) & set(from_file):
        window.append(_WOMEN)
    return [from_file, window]
