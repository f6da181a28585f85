"""Turn covariates, a file of women and frailties into the model's covariates."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from cohortsim.errors import CohortsimError, choices_for
from cohortsim.hazards import Discrete
from cohortsim.histories import COLUMNS
from cohortsim.model.covariates import (
    BetaFrailty,
    Continuous,
    Covariate,
    Effect,
    GammaFrailty,
    LogNormalFrailty,
    Normal,
    Shares,
    Uniform,
)
from cohortsim.scenario.checking import KeyedError, as_name, named, under
from cohortsim.scenario.schema import CovariateSpec, Event, Frailty, Ratio, ScenarioSpec, WomenFile

_NUMBER = re.compile(r"-?(0|[1-9][0-9]{0,14})(\.[0-9]{0,14}[1-9]|\.0)?")
_MOST_GROUPS = 64
_MOST_GROUPS_UNASKED = 8
_MOST_NUMBERED_LEVELS = 20


def covariates_of(spec: ScenarioSpec) -> dict[str, Covariate]:
    """Build the covariates of the file of women, and then those that are drawn."""
    covariates: dict[str, Covariate] = {}
    women = spec.cohort.women or WomenFile()
    columns = women.columns or {}
    taken = {*COLUMNS, *spec.events, *spec.domains, "censoring_age"}

    def add(covariate: Covariate) -> None:
        if covariate.name in taken:
            advice = "Choose another name."
            if covariate.name in ("state", *spec.domains) and covariate.name in columns:
                advice = f"If women start in it, add `state: {covariate.name}` under `women`."
            raise CohortsimError(f"is already a column of the histories. {advice}")
        taken.add(covariate.name)
        covariates[covariate.name] = covariate

    for name, values in columns.items():
        with under("cohort", "women", name):
            if not values or len(values) != max(map(len, columns.values())):
                raise CohortsimError("needs a value for each woman.")
            if name in (women.state or ()):
                values = list(map(_text, values))
            if name != women.weight:
                add(from_column(covariate_name(spec, name), values))
    for name, keys in spec.covariates.items():
        with under("covariates", name):
            add(_from_distribution(name, keys))
    return covariates


def covariate_name(spec: ScenarioSpec, column: str) -> str:
    """Name the covariate of a column of the file of women, where the histories need its name."""
    assert spec.cohort.women
    if column == "id":
        return "source_id"
    if column in (spec.cohort.women.state or ()) and column in ("state", *spec.domains):
        return f"start_{column}"
    return column


def from_column(name: str, values: list[Any]) -> Covariate:
    """Build a covariate from a column. It has levels if it holds text or a few whole numbers."""
    column = pd.Series(values)
    numeric = pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_bool_dtype(column)
    missing = np.flatnonzero(~np.isfinite(column) if numeric else column.isna())
    if len(missing):
        raise CohortsimError(
            f"has no value for woman {missing[0] + 1}. Fill it in, or leave her out."
        )
    if numeric and (column.nunique() > _MOST_NUMBERED_LEVELS or (column % 1).any()):
        return Covariate(name, column.to_numpy())
    codes, levels = pd.factorize(column.astype(int) if numeric else column.map(_text), sort=True)
    return Covariate(name, codes, tuple(levels.tolist()))


def _from_distribution(name: str, covariate: CovariateSpec) -> Covariate:
    """Build a covariate that is drawn for each woman."""
    if sum(value is not None for _, value in covariate) != 1:
        raise CohortsimError("needs exactly one of shares, bernoulli, normal and uniform.")
    if covariate.normal:
        return Covariate(name, Normal(covariate.normal.mean, covariate.normal.sd))
    if covariate.uniform:
        return Covariate(name, uniform_on(covariate.uniform))
    share = covariate.bernoulli or 0
    shares = covariate.shares or {0: 1 - share, 1: share}
    names = tuple(map(_text, shares))
    # JSON turns every key into text, so levels are numbers if they read as numbers.
    if all(map(_NUMBER.fullmatch, names)):
        levels = tuple(map(json.loads, names))
    else:
        levels = names
    if len(set(levels)) < len(levels):
        raise CohortsimError("names a level twice. Keep one.")
    return Covariate(name, Shares(Discrete(levels, list(shares.values()))), levels)


def _text(level: object) -> str:
    return str(as_name(level))


def uniform_on(ends: tuple[float, float]) -> Uniform:
    """The uniform distribution on a range, whose lower end must come first."""
    if ends[0] > ends[1]:
        raise CohortsimError(f"runs from {ends[0]:g} down to {ends[1]:g}. Put the lower end first.")
    return Uniform(*ends)


def frailties_of(spec: ScenarioSpec) -> dict[str, list[Covariate]]:
    """Build the frailties that multiply each event's hazard. `never` is one that is 0 or 1."""
    acting: dict[str, list[Covariate]] = {name: [] for name in spec.events}
    for name, frailty in spec.frailty.items():
        with under("frailty", name):
            distribution = _distribution_of(frailty)
        with under("frailty", name, "events"):
            events = [named(event, acting, "event") for event in dict.fromkeys(frailty.events)]
        if distribution:
            covariate = Covariate(f"frailty_{name}", distribution, latent=True)
            for covariates in events:
                covariates.append(covariate)
    for name, event in spec.events.items():
        if event.never:
            shares = Shares(Discrete((0, 1), (event.never, 1 - event.never)))
            acting[name].append(Covariate(f"susceptible_{name}", shares, (0, 1), latent=True))
    return acting


def _distribution_of(frailty: Frailty) -> Continuous | None:
    """Build a frailty's distribution, or None if it does not vary."""
    if frailty.a is not None or frailty.b is not None:
        if frailty.distribution != "beta":
            raise CohortsimError("has `a` or `b`, which only `distribution: beta` takes.")
        if frailty.a is None or frailty.b is None or frailty.variance is not None:
            raise CohortsimError("needs either both `a` and `b`, or `variance`.")
        return BetaFrailty(frailty.a, frailty.b)
    if frailty.variance is None:
        raise KeyedError(("variance",), "is required. Add it.")
    if frailty.variance <= 1e-12:
        return None
    if frailty.distribution == "gamma":
        return GammaFrailty(frailty.variance)
    if frailty.distribution == "lognormal":
        return LogNormalFrailty(frailty.variance)
    if frailty.variance > 0.9:
        problem = "can be at most 0.9 for a symmetric beta. For a skewed one, give `a` and `b`."
        raise KeyedError(("variance",), problem)
    shape = (1 / frailty.variance - 1) / 2
    return BetaFrailty(shape, shape)


def ratio_effects(event: Event, covariates: Mapping[str, Covariate]) -> list[Effect]:
    """Build the effect of each covariate in an event's `ratios`."""
    effects = []
    for name, ratio in event.ratios.items():
        with under("ratios", name):
            effects.append(_effect(named(name, covariates, "covariate"), ratio))
    return effects


def _effect(covariate: Covariate, ratio: Ratio) -> Effect:
    if ratio.levels is not None:
        levels = level_names(covariate)
        for level in ratio.levels:
            if level not in levels:
                raise KeyedError((level,), f"is not a level. {choices_for(level, levels)}")
        return Effect(covariate, tuple(ratio.levels.get(level, 1.0) for level in levels))
    if covariate.levels and isinstance(covariate.levels[0], str):
        raise CohortsimError(
            f"needs a ratio for each level, such as `{{{covariate.levels[-1]}: 1.5}}`."
        )
    if not ratio.per_unit:
        raise CohortsimError("a ratio per unit must be above 0. For one level, write `{1: 0}`.")
    return Effect(covariate, ratio.per_unit)


def level_names(covariate: Covariate) -> list[str]:
    """A covariate's levels as a scenario writes them. A continuous one is refused."""
    if covariate.levels is None:
        raise CohortsimError(f"'{covariate.name}' is continuous, so it has no levels.")
    return [_text(level) for level in covariate.levels]


def grouping_of(
    spec: ScenarioSpec, covariates: Mapping[str, Covariate], only_if_asked: Collection[str]
) -> tuple[Covariate, ...]:
    """Choose the covariates by which results are given.

    They are those of `by`, or else those with levels, in order, as far as they keep the groups few.
    """
    if spec.by is not None:
        with under("by"):
            asked = tuple(named(name, covariates, "covariate") for name in dict.fromkeys(spec.by))
            if (count := _group_count(asked)) > _MOST_GROUPS:
                raise CohortsimError(f"makes {count:,} groups; the limit is {_MOST_GROUPS}.")
        return asked
    chosen: tuple[Covariate, ...] = ()
    for covariate in covariates.values():
        varies = covariate.levels and len(covariate.levels) > 1 and covariate.name != "source_id"
        if covariate.name in only_if_asked:
            continue
        if varies and _group_count((*chosen, covariate)) <= _MOST_GROUPS_UNASKED:
            chosen += (covariate,)
    return chosen


def _group_count(covariates: tuple[Covariate, ...]) -> int:
    return math.prod(len(level_names(covariate)) for covariate in covariates)
