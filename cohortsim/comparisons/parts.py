"""Take a model apart into the parts that a decomposition replaces, and tell which of them differ.

Parts name covariates and levels, and do not hold them. So one model's ratios can act on another
model's covariates.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from cohortsim.hazards import Discrete, Hazard, Piecewise
from cohortsim.model.covariates import Covariate
from cohortsim.model.multistate_model import Model, Risk
from cohortsim.model.transition_hazards import Clock, TransitionHazard

NO_EFFECT = 1.0

_DURATIONS = np.geomspace(1e-6, 1e4, 400)


class Part(NamedTuple):
    """The name of one part of a model."""

    kind: str
    name: str = ""
    """That of its risk, covariate, value or total."""
    covariate: str = ""
    """For a ratio, the covariate on which it depends."""


Parts: TypeAlias = dict[Part, Any]


class ByLevel(NamedTuple):
    """Something for each level of a covariate. Without a covariate, the one level is None."""

    covariate: str | None
    levels: dict[Any, Any]

    @classmethod
    def of(cls, covariate: Covariate | None, items: tuple[Any, ...]) -> ByLevel:
        """Pair some items with the levels of a covariate."""
        if covariate is None:
            return cls(None, {None: items[0]})
        return cls(covariate.name, dict(zip(covariate.levels or (), items, strict=True)))


class Rate(NamedTuple):
    """The factors of a hazard that go by age and date."""

    age: Hazard
    scale: float
    period: Piecewise | None
    births: tuple[float, float] | None
    """The dates of birth of the women whose rate it is."""


class Timing(NamedTuple):
    """The factors of a hazard that go by her clock."""

    duration: Hazard | None
    clock: Clock | None
    before_clock: float
    wait: float | None

    @property
    def has_age_schedule(self) -> bool:
        """Whether the hazard is a schedule by age, which a duration at most multiplies."""
        return self.wait is None and self.before_clock > 0


def parts_of(model: Model) -> Parts:
    """Take a model apart. What cannot change an exact value, such as rounding, is left out."""
    population, seen = model.population, model.observation
    parts: Parts = {
        Part("start_age"): _number_or_name(population.age),
        Part("birth_year"): _number_or_name(population.birth),
        Part("state"): tuple(ByLevel.of(own.covariate, own.places) for own in population.states),
        Part("women"): population.weights,
        Part("until"): (seen.horizon, seen.until_year),
        Part("entry"): model.origin if model.origin > model.start_age else None,
        Part("copula"): None,
    }
    if model.dependence:
        joined = sorted(model.risks[index].name for index in model.dependence.risks)
        parts[Part("copula")] = model.dependence.copula, joined
    parts |= {Part("covariate", each.name): each for each in model.covariates}
    parts |= {Part("value", each.name): each for each in model.values}
    parts |= {Part("total", name): sorted(events) for name, events in model.totals.items()}
    for risk in model.risks:
        parts |= _parts_of_risk(risk, model)
    return parts


def _number_or_name(source: float | Covariate | None) -> float | str | None:
    if isinstance(source, Covariate):
        return source.name
    return source


def _parts_of_risk(risk: Risk, model: Model) -> Parts:
    def rate(hazard: TransitionHazard) -> Rate:
        return Rate(hazard.age, hazard.scale, hazard.period, model.births)

    rates = {}
    timings = {}
    for hazards in risk.distinct_hazards:
        rates[hazards] = ByLevel.of(risk.grouped_by, tuple(map(rate, hazards)))
        first = hazards[0]
        timings[hazards] = Timing(first.duration, first.clock, first.before_clock, first.wait)
    by_count = [
        (each.events, ByLevel.of(each.covariate, each.factors))
        for each in sorted(risk.by_count, key=lambda each: sorted(each.events))
    ]
    parts: Parts = {
        Part("rates", risk.name): {state: rates[own] for state, own in risk.hazards.items()},
        Part("timing", risk.name): {state: timings[own] for state, own in risk.hazards.items()},
        Part("by_count", risk.name): by_count,
    }
    for effect in risk.effects:
        ratio: Any = effect.ratio
        if isinstance(ratio, tuple):
            ratio = ByLevel.of(effect.covariate, ratio)
        parts[Part("ratio", risk.name, effect.covariate.name)] = ratio
    return parts


def is_column(covariate: object) -> bool:
    """Tell whether a covariate is a column of a file of women."""
    return isinstance(covariate, Covariate) and isinstance(covariate.source, np.ndarray)


def completed(own: Parts, other: Parts) -> Parts:
    """Give a model's parts, with those that only the other model has filled in.

    None of them changes the model. It borrows a covariate, but no effect of it. It borrows the
    figures of a level that none of its women has, so that a new level counts as a change of shares.
    """
    parts = {part: _with_all_levels(value, other.get(part)) for part, value in own.items()}
    for part, theirs in other.items():
        if part in own:
            continue
        if part.kind == "ratio":
            name = Part("covariate", part.covariate)
            # A column cannot be lent to other women. Its ratios act once the column is there.
            waits_for_column = name not in own and is_column(other[name])
            parts[part] = theirs if waits_for_column else NO_EFFECT
        elif part.kind == "covariate" and is_column(theirs):
            parts[part] = None
        elif part.kind == "rates":  # The dependent part of a risk.
            never = Rate(Piecewise([0], [0]), 0.0, None, None)
            parts[part] = dict.fromkeys(theirs, ByLevel.of(None, (never,)))
        else:
            parts[part] = theirs

    birth = other[Part("birth_year")]
    if own[Part("birth_year")] is None:
        if isinstance(birth, str) and is_column(column := other[Part("covariate", birth)]):
            birth = float(column.values(column.source).mean())
        parts[Part("birth_year")] = birth
    return parts


def _with_all_levels(own: Any, other: Any) -> Any:
    """Add the levels that only `other` has, wherever both hold something by level."""
    if isinstance(own, ByLevel):
        if isinstance(other, ByLevel) and own.covariate == other.covariate:
            return ByLevel(own.covariate, other.levels | own.levels)
        return own
    if isinstance(own, dict) and isinstance(other, dict):
        return {key: _with_all_levels(value, other.get(key)) for key, value in own.items()}
    if type(own) in (tuple, list) and type(other) is type(own) and len(own) == len(other):
        return type(own)(map(_with_all_levels, own, other))
    return own


def are_alike(one: Any, other: Any) -> bool:
    """Tell whether two parts say the same, in whatever order they list their levels."""
    if one is other:
        return True
    if isinstance(one, Hazard) and isinstance(other, Hazard):
        times = np.concatenate([_DURATIONS, one.breaks, other.breaks])
        return np.allclose(one.H(times), other.H(times), rtol=1e-13, atol=0)
    if isinstance(one, float | int) and isinstance(other, float | int):
        return math.isclose(one, other, rel_tol=1e-14)
    if type(one) is not type(other):
        return False
    if isinstance(one, Covariate):
        return are_alike(_content_of(one), _content_of(other))
    if isinstance(one, Discrete):
        return are_alike(_shares_by_value(one), _shares_by_value(other))
    if isinstance(one, np.ndarray):
        return np.array_equal(one, other)
    if isinstance(one, Mapping):
        return one.keys() == other.keys() and all(are_alike(one[key], other[key]) for key in one)
    if isinstance(one, tuple | list):
        return len(one) == len(other) and all(map(are_alike, one, other))
    if is_dataclass(one):
        names = [field.name for field in fields(one)]
        return all(are_alike(getattr(one, name), getattr(other, name)) for name in names)
    return bool(one == other)


def _content_of(covariate: Covariate) -> Any:
    if isinstance(covariate.source, np.ndarray):
        return covariate.values(covariate.source)
    return covariate.source


def _shares_by_value(shares: Discrete) -> dict[Any, float]:
    return dict(zip(shares.values, shares.probabilities.tolist(), strict=True))
