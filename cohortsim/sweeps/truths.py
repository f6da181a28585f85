"""Check a fit before the sweep starts, and find the true value of each of its coefficients."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cohortsim.errors import CohortsimError
from cohortsim.language import Note
from cohortsim.model.course import Model
from cohortsim.model.covariates import Covariate, CovariateValues
from cohortsim.scenario.checking import named, under
from cohortsim.support.arrays import Floats
from cohortsim.sweeps.fitting import (
    CAUSE,
    ENTRY,
    LIMIT,
    STATE,
    TIME,
    Analysis,
    covariate_columns,
    fitted,
    visible,
)
from cohortsim.sweeps.schema import Fit

if TYPE_CHECKING:
    from cohortsim.estimators.regression.rows import Rows

MOST_WOMEN_FITTED = 10_000_000


def prepared(
    name: str, fit: Fit, model: Model, size: int
) -> tuple[Analysis, dict[str, float], list[Note]]:
    """The analysis, the true log ratio for its measures, and what to know of those."""
    if name in (*model.events, *model.states, *model.totals) or name.endswith("life_expectancy"):
        raise CohortsimError("is already the name of a measure, event or state. Choose another.")
    if size > MOST_WOMEN_FITTED:
        raise CohortsimError(f"can be fitted to {MOST_WOMEN_FITTED:,} women at most, not {size:,}.")
    with under("of"):
        named(fit.of, dict.fromkeys(model.events), "event")
    covariates = _covariates(fit, model)
    values, trial = _trial(fit, model, covariates)
    is_idle = not set(_acting(model)) & (set(covariates) - set(fit.strata or ()))
    if fit.is_test:
        analysis = Analysis(name, fit, covariates, (), is_idle)
        analysis.values(trial, 0)
        return analysis, {}, []

    rows: Rows = fitted(fit, trial, 0).rows
    analysis = Analysis(name, fit, covariates, tuple(c.name for c in rows.design.columns), is_idle)
    truths, notes = {}, []
    for term, ratio in (fit.true_ratios or {}).items():
        with under("true_ratios", term):
            measures = dict(zip(analysis.terms, analysis.measures, strict=True))
            truths[named(term, measures, "term")] = math.log(ratio)
    if fit.true_ratios:
        return analysis, truths, []
    if fit.is_of_incidence and fit.true_ratios is None:
        return analysis, {}, [Note("sweep_truth.subdistribution", {"fit": name})]
    coefficients = _coefficients(fit, model, values, rows)
    if coefficients is None:
        return analysis, {}, [Note("sweep_truth.none", {"fit": name})]
    if omitted := ", ".join(dict.fromkeys(_omitted(fit, model, covariates))):
        notes.append(Note("sweep_truth.conditional", {"fit": name, "omitted": omitted}))
    return analysis, dict(zip(analysis.measures, coefficients.tolist(), strict=True)), notes


def _acting(model: Model) -> Iterator[str]:
    for risk in model.risks:
        yield from (e.covariate.name for e in risk.effects if np.any(np.array(e.ratio) != 1))
        if risk.grouped_by:
            yield risk.grouped_by.name


def _covariates(fit: Fit, model: Model) -> tuple[str, ...]:
    from cohortsim.estimators.regression.formula import parse_formula

    known, text = visible(model), getattr(fit, fit.kind)
    with under(fit.kind):
        if fit.is_test:
            used = grouping = [text]
        else:
            factors = parse_formula(text).expressions
            used, grouping = [c for each in factors for c in each.columns if c != TIME], []
        if not used:
            raise CohortsimError("names no covariate. Name one.")
        for name in used:
            named(name, known, "covariate")
    strata = [name for name in fit.strata or () if name != STATE or fit.is_of_incidence]
    for name in [*grouping, *strata]:
        with under(fit.kind if name in grouping else "strata"):
            if named(name, known, "covariate").levels is None:
                raise CohortsimError(f"'{name}' is continuous, so it makes no groups.")
    return tuple(dict.fromkeys([*used, *strata]))


def _trial(
    fit: Fit, model: Model, covariates: tuple[str, ...]
) -> tuple[CovariateValues, pd.DataFrame]:
    """Made-up rows with every level in plenty, so that only a wrong request can fail on them."""
    generator, used = np.random.default_rng(0), [visible(model)[name] for name in covariates]
    size = min(
        500 * math.prod(max(len(covariate.levels or ()) // 2, 1) for covariate in used), 50_000
    )
    stored = {covariate.name: _spread(covariate, generator, size) for covariate in used}
    ages = fit.ages or (model.origin, min(model.observation.horizon, model.origin + 100))
    time = generator.uniform(min(ages), max(ages), size)
    columns = {TIME: time, CAUSE: generator.choice([0, 1, 1, 2], size), LIMIT: time + 1, STATE: 0}
    columns |= {ENTRY: time * generator.choice([0, 0.5], size)} if model.observation.entry else {}
    columns |= covariate_columns(model, covariates, stored, np.arange(size))
    return stored, pd.DataFrame(columns)


def _spread(covariate: Covariate, generator: np.random.Generator, size: int) -> Any:
    if covariate.levels is not None:
        return generator.permutation(size) % len(covariate.levels)
    if isinstance(covariate.source, np.ndarray):
        return generator.choice(covariate.source, size)
    return covariate.source.quantile(generator.uniform(1e-6, 1 - 1e-6, size))


def _coefficients(fit: Fit, model: Model, covariates: CovariateValues, rows: Rows) -> Floats | None:
    """The coefficients that give the scenario's ratios exactly, if the formula has any.

    They are found by regressing the true log hazard on the formula's columns, which serves for
    any reference level, unit or interaction.
    """
    risks = [risk for risk in model.risks if model.events[risk.event] == fit.of]
    risk, design = risks[0], rows.design
    adapts = any(memory for factor in design.factors for memory in factor.learned.values())
    if len(risks) > 1 or adapts or (risk.grouped_by and risk.grouped_by.name in design.covariates):
        return None
    log_hazard = -rows.profiles.offset
    with np.errstate(divide="ignore", over="ignore"):
        for effect in risk.effects:
            if effect.covariate.name in design.covariates:
                log_hazard += np.log(effect.factor(covariates))[rows.position]
    if not np.isfinite(log_hazard).all():
        return None
    # A ratio does not change with age, so a term that involves age is truly zero.
    fixed = [not any(factor.of_time for factor, _ in column.parts) for column in design.columns]
    table = pd.DataFrame(np.column_stack([log_hazard, rows.x[:, fixed] / rows.reach[fixed]]))
    within = (table - table.groupby(rows.strata).transform("mean")).to_numpy()
    found = np.linalg.lstsq(within[:, 1:], within[:, 0])[0]
    if np.abs(within[:, 1:] @ found - within[:, 0]).max() > 1e-8:
        return None
    coefficients = np.zeros(len(fixed))
    coefficients[fixed] = np.where(np.abs(found) < 1e-11, 0, found) / rows.reach[fixed]
    return np.array([float(f"{value:.12g}") for value in coefficients])


def _omitted(fit: Fit, model: Model, covariates: tuple[str, ...]) -> Iterator[str]:
    """What else moves the event's hazard, and is not in the fit."""
    index = model.events.index(fit.of)
    risk = model.risks[index]
    yield from (covariate.name for covariate in risk.covariates if covariate.name not in covariates)
    if risk.has_duration:
        yield "duration"
    elif not risk.has_one_schedule and STATE not in (fit.strata or ()):
        yield STATE
    if model.dependence and index in model.dependence.risks:
        yield "copula"
