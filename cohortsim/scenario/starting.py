"""Turn the keys of `cohort` into the starting population."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from cohortsim.errors import CohortsimError, choices_for
from cohortsim.hazards import Discrete
from cohortsim.model.covariates import Covariate, Shares
from cohortsim.model.domains import Domains
from cohortsim.model.population import Population, StartingState
from cohortsim.scenario.checking import KeyedError, named, under
from cohortsim.scenario.covariate_keys import covariate_name, uniform_on
from cohortsim.scenario.schema import ScenarioSpec, WomenFile
from cohortsim.support.arrays import Floats

ROLES = ("start_age", "state", "birth_year", "weight")
"""The keys of a file of women that each name a column."""

_OLDEST = 100_000


def population_of(
    spec: ScenarioSpec, domains: Domains, covariates: Mapping[str, Covariate]
) -> tuple[Population, dict[str, Covariate]]:
    """Build the starting population. Also returns the covariates that have to be drawn for it."""
    cohort = spec.cohort
    women = cohort.women or WomenFile()

    def column(name: str) -> Covariate:
        named(name, women.columns or {}, "column")
        if name == women.weight:
            raise CohortsimError(f"'{name}' is already the column of weights. Name another.")
        return covariates[covariate_name(spec, name)]

    def number_of(key: str) -> float | Covariate:
        with under("cohort", "women", key):
            if key in cohort.model_fields_set and getattr(cohort, key):
                raise CohortsimError(f"does not go with `cohort.{key}`. Remove one of them.")
            return _as_numbers(column(getattr(women, key)))

    with under("cohort", "state"):
        states = _states_by_shares(cohort.state or {}, domains)
    drawn = [own.covariate for own in states.values() if own.covariate]
    with under("cohort", "women", "state"):
        for name in women.state or ():
            domain, own = _states_by_column(column(name), domains)
            if domain in states:
                raise CohortsimError(
                    f"'{name}' holds states that `cohort.state` or another column gives too. "
                    "Keep one of them."
                )
            states[domain] = own

    age: float | Covariate = cohort.start_age
    if women.start_age:
        age = number_of("start_age")
    birth: float | Covariate | None
    if women.birth_year:
        birth = number_of("birth_year")
    elif not isinstance(cohort.birth_year, tuple):
        birth = cohort.birth_year
    elif cohort.birth_year[0] == cohort.birth_year[1]:
        birth = cohort.birth_year[0]
    else:
        with under("cohort", "birth_year"):
            birth = Covariate("birth_year", uniform_on(cohort.birth_year))
        drawn.append(birth)

    for covariate in drawn:
        if covariate.name in (*covariates, *spec.events, *spec.domains):
            problem = f"makes a column '{covariate.name}' in the histories. Rename your own."
            raise KeyedError(("cohort",), problem)
    with under("cohort", "women", "weight"):
        weights = _weights(women)
    by_domain = tuple(states.get(domain, StartingState()) for domain in range(len(domains)))
    return Population(by_domain, age, birth, weights), {each.name: each for each in drawn}


def _states_by_shares(shares: Mapping[str, float], domains: Domains) -> dict[int, StartingState]:
    """Find how women start in each domain that `cohort.state` speaks of."""
    for state in shares:
        named(state, dict.fromkeys(domains.states), "state")
    found = {}
    for domain, (name, states) in enumerate(domains.by_name.items()):
        own = {state: share for state, share in shares.items() if state in states}
        if not own:
            continue
        try:
            distribution = Discrete(list(own), list(own.values()))
        except CohortsimError:
            raise CohortsimError(
                f"the shares of {', '.join(own)} add up to {sum(own.values()):g}. Give every state "
                "in which women start a share, so that those of a domain add up to 1."
            ) from None
        covariate = None
        if len(own) > 1:
            covariate = Covariate(f"start_{name}", Shares(distribution), tuple(own))
        found[domain] = StartingState(tuple(map(states.index, own)), covariate)
    return found


def _states_by_column(column: Covariate, domains: Domains) -> tuple[int, StartingState]:
    """Find the domain whose states a column holds, and how women start in it."""
    assert column.levels
    for level in column.levels:
        if level not in domains.states:
            choices = choices_for(level, domains.states)
            raise CohortsimError(f"the column has '{level}', which is not a state. {choices}")
    owners, places = zip(*map(domains.locate, column.levels), strict=True)
    if len(set(owners)) > 1:
        raise CohortsimError("the column has states of several domains. Give each its own column.")
    return owners[0], StartingState(places, column)


def _as_numbers(column: Covariate) -> float | Covariate:
    """Check a column of ages or of dates. Give the one number, if all the women share it."""
    assert isinstance(column.source, np.ndarray)
    values = column.values(column.source)
    numbers = _checked_numbers(values.tolist(), column.name, most=_OLDEST)
    if values.dtype.kind not in "iuf":
        raise CohortsimError(f"the column '{column.name}' holds text. Give numbers.")
    if numbers.min() == numbers.max():
        return float(numbers[0])
    return column


def _weights(women: WomenFile) -> Floats | None:
    if women.weight is None:
        return None
    column = named(women.weight, women.columns or {}, "column")
    weights = _checked_numbers(column, women.weight, most=1e100)
    if not weights.any():
        raise CohortsimError(f"the column '{women.weight}' is all zeros. Give some women a weight.")
    return weights / weights.sum()


def _checked_numbers(values: list[object], name: str, *, most: float) -> Floats:
    numbers = pd.to_numeric(pd.Series(values), errors="coerce").to_numpy(float)
    faulty = np.flatnonzero(~((numbers >= 0) & (numbers <= most)))
    if len(faulty):
        raise CohortsimError(
            f"the column '{name}' has '{values[faulty[0]]}' for woman {faulty[0] + 1}. "
            "Give each a number that is 0 or more, or leave her out."
        )
    return numbers
