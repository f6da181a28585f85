"""Turn covariates, a file of women and frailties into traits."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from cohortsim.errors import CohortsimError, choices_for
from cohortsim.hazards import Discrete
from cohortsim.histories import COLUMNS
from cohortsim.model.traits import (
    Effect,
    GammaFrailty,
    LogNormalFrailty,
    Normal,
    Shares,
    Trait,
    Uniform,
)
from cohortsim.scenario.checking import KeyedError, as_name, named, under
from cohortsim.scenario.schema import Covariate, Event, Ratio, ScenarioSpec

_NUMBER = re.compile(r"-?(0|[1-9][0-9]{0,14})(\.[0-9]{0,14}[1-9]|\.0)?")
_MOST_GROUPS = 64
_MOST_GROUPS_UNASKED = 8
_MOST_NUMBERED_LEVELS = 20


def covariates_of(spec: ScenarioSpec) -> dict[str, Trait]:
    covariates: dict[str, Trait] = {}
    taken = {*COLUMNS, *spec.events, "censoring_age"}

    def add(trait: Trait) -> None:
        if trait.name in taken:
            raise CohortsimError("is already a column of the histories. Choose another name.")
        taken.add(trait.name)
        covariates[trait.name] = trait

    columns = (spec.cohort.women and spec.cohort.women.columns) or {}
    for name, values in columns.items():
        with under("cohort", "women", name):
            if not values or len(values) != max(map(len, columns.values())):
                raise CohortsimError("needs a value for each woman.")
            add(_from_column("source_id" if name == "id" else name, values))
    for name, covariate in spec.covariates.items():
        with under("covariates", name):
            add(_from_distribution(name, covariate))
    return covariates


def _from_column(name: str, values: list[Any]) -> Trait:
    column = pd.Series(values)
    numeric = pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_bool_dtype(column)
    for row in np.flatnonzero(~np.isfinite(column) if numeric else column.isna()):
        raise CohortsimError(f"has no value for woman {row + 1}. Fill it in, or leave her out.")
    if numeric and (column.nunique() > _MOST_NUMBERED_LEVELS or (column % 1).any()):
        return Trait(name, column.to_numpy())
    codes, levels = pd.factorize(column.astype(int) if numeric else column.map(_text), sort=True)
    return Trait(name, codes, tuple(levels.tolist()))


def _from_distribution(name: str, covariate: Covariate) -> Trait:
    if sum(value is not None for _, value in covariate) != 1:
        raise CohortsimError("needs exactly one of shares, bernoulli, normal and uniform.")
    if covariate.normal:
        return Trait(name, Normal(covariate.normal.mean, covariate.normal.sd))
    if covariate.uniform:
        return Trait(name, uniform_on(covariate.uniform))
    share = covariate.bernoulli or 0
    shares = covariate.shares or {0: 1 - share, 1: share}
    names = tuple(map(_text, shares))
    # JSON turns every key into text, so levels are numbers if they read as numbers.
    levels = tuple(map(json.loads, names)) if all(map(_NUMBER.fullmatch, names)) else names
    if len(set(levels)) < len(levels):
        raise CohortsimError("names a level twice. Keep one.")
    return Trait(name, Shares(Discrete(levels, list(shares.values()))), levels)


def _text(level: object) -> str:
    return str(as_name(level))


def uniform_on(ends: tuple[float, float]) -> Uniform:
    if ends[0] > ends[1]:
        raise CohortsimError(f"runs from {ends[0]:g} down to {ends[1]:g}. Put the lower end first.")
    return Uniform(*ends)


def frailties_of(spec: ScenarioSpec) -> dict[str, list[Trait]]:
    """The latent traits that multiply each event's hazard."""
    acting: dict[str, list[Trait]] = {name: [] for name in spec.events}
    for name, frailty in spec.frailty.items():
        family = GammaFrailty if frailty.distribution == "gamma" else LogNormalFrailty
        trait = Trait(f"frailty_{name}", family(frailty.variance), latent=True)
        with under("frailty", name, "events"):
            events = [named(event, acting, "event") for event in dict.fromkeys(frailty.events)]
        for traits in events if frailty.variance > 1e-12 else ():
            traits.append(trait)
    for name, event in spec.events.items():
        if event.never:
            shares = Shares(Discrete((0, 1), (event.never, 1 - event.never)))
            acting[name].append(Trait(f"susceptible_{name}", shares, (0, 1), latent=True))
    return acting


def ratio_effects(event: Event, covariates: Mapping[str, Trait]) -> list[Effect]:
    effects = []
    for name, ratio in event.ratios.items():
        with under("ratios", name):
            effects.append(_effect(named(name, covariates, "covariate"), ratio))
    return effects


def _effect(trait: Trait, ratio: Ratio) -> Effect:
    if ratio.levels is not None:
        levels = level_names(trait)
        for level in ratio.levels:
            if level not in levels:
                raise KeyedError((level,), f"is not a level. {choices_for(level, levels)}")
        return Effect(trait, tuple(ratio.levels.get(level, 1.0) for level in levels))
    if trait.levels and isinstance(trait.levels[0], str):
        raise CohortsimError(
            f"needs a ratio for each level, such as `{{{trait.levels[-1]}: 1.5}}`."
        )
    if not ratio.per_unit:
        raise CohortsimError("a ratio per unit must be above 0. For one level, write `{1: 0}`.")
    return Effect(trait, ratio.per_unit)


def level_names(trait: Trait) -> list[str]:
    if trait.levels is None:
        raise CohortsimError(f"'{trait.name}' is continuous, so it has no levels.")
    return [_text(level) for level in trait.levels]


def grouping_of(spec: ScenarioSpec, covariates: Mapping[str, Trait]) -> tuple[Trait, ...]:
    """The covariates asked for; or else, in order, those that keep the groups few."""
    if spec.by is not None:
        with under("by"):
            asked = tuple(named(name, covariates, "covariate") for name in dict.fromkeys(spec.by))
            if (count := _group_count(asked)) > _MOST_GROUPS:
                raise CohortsimError(f"makes {count:,} groups; the limit is {_MOST_GROUPS}.")
        return asked
    chosen: tuple[Trait, ...] = ()
    for trait in covariates.values():
        varies = trait.levels and len(trait.levels) > 1 and trait.name != "source_id"
        if varies and _group_count((*chosen, trait)) <= _MOST_GROUPS_UNASKED:
            chosen += (trait,)
    return chosen


def _group_count(traits: tuple[Trait, ...]) -> int:
    return math.prod(len(level_names(trait)) for trait in traits)
