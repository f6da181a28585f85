"""Check a fit before the sweep starts, and find the true value of each of its coefficients."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from cohortsim.analysis.cohort import Cohort
from cohortsim.analysis.fits import formula_columns
from cohortsim.errors import CohortsimError
from cohortsim.estimators.law_fits.law_fit import term_of
from cohortsim.hazards.law_base import Law
from cohortsim.hazards.laws import LAWS, Exponential
from cohortsim.histories import CENSORED, Episodes, Lives
from cohortsim.language import Note
from cohortsim.model.covariates import Covariate, CovariateValues
from cohortsim.model.multistate_model import Model, Risk
from cohortsim.scenario.checking import named, under
from cohortsim.support.arrays import Floats, Ints
from cohortsim.sweeps.fitting import CENSORING_AGE, CheckedFit, fitted, with_covariates
from cohortsim.sweeps.sweep_keys import Fit

if TYPE_CHECKING:
    from cohortsim.estimators.regression.rows import Rows

MOST_WOMEN_FITTED = 10_000_000
_STATE = "state"


class PreparedFit(NamedTuple):
    """A checked fit, the true value of each measure that has one, and what to know of those."""

    checked_fit: CheckedFit
    true_values: dict[str, float]
    notes: list[Note]


def prepared(name: str, fit: Fit, model: Model, size: int) -> PreparedFit:
    """Check a fit on made-up women, and find the true values of its measures.

    A true log ratio is taken from the fit's `true_ratios` if it has them, and otherwise from the
    scenario's ratios, where the formula can give those exactly.

    Args:
        name: The fit's name in the sweep.
        fit: Its keys.
        model: The model of the cell in which it is made.
        size: The number of women in each replicate.
    """
    taken = (*model.events, *model.domains.states, *model.totals, *(v.name for v in model.values))
    if name in taken or name.endswith("life_expectancy"):
        raise CohortsimError("is already the name of a measure, event or state. Choose another.")
    if size > MOST_WOMEN_FITTED:
        raise CohortsimError(f"can be fitted to {MOST_WOMEN_FITTED:,} women at most, not {size:,}.")
    with under("of"):
        named(fit.of, dict.fromkeys(model.events), "event")
    covariates = _covariates(fit, model)
    values, trial = _trial(fit, model, covariates)
    is_idle = not set(_acting(model)) & (set(covariates) - set(fit.strata or ()))
    checked_fit = CheckedFit(name, fit, covariates, (), is_idle)
    if fit.is_test:
        checked_fit.values(trial, 0)
        return PreparedFit(checked_fit, {}, [])
    if fit.law:
        return _prepared_law(checked_fit, model, values, trial)
    return _prepared_regression(checked_fit, model, values, trial)


def _prepared_regression(
    checked_fit: CheckedFit, model: Model, values: CovariateValues, trial: Cohort
) -> PreparedFit:
    """Prepare a regression, from the made-up women `trial` and their covariates' `values`."""
    name = checked_fit.name
    fit = checked_fit.fit
    rows: Rows = fitted(fit, trial, 0).rows
    checked_fit = replace(checked_fit, terms=tuple(column.name for column in rows.design.columns))
    if fit.true_ratios:
        measures = dict(zip(checked_fit.terms, checked_fit.measures, strict=True))
        stated = {}
        for term, ratio in fit.true_ratios.items():
            with under("true_ratios", term):
                stated[named(term, measures, "term")] = math.log(ratio)
        return PreparedFit(checked_fit, stated, [])
    if fit.is_of_incidence and fit.true_ratios is None:
        return PreparedFit(checked_fit, {}, [Note("sweep_truth.subdistribution", {"fit": name})])

    coefficients = _coefficients(fit, model, values, trial, rows)
    if coefficients is None:
        return PreparedFit(checked_fit, {}, [Note("sweep_truth.none", {"fit": name})])
    true_values = dict(zip(checked_fit.measures, coefficients.tolist(), strict=True))
    return PreparedFit(checked_fit, true_values, _notes_on_omitted(checked_fit, model))


def _prepared_law(
    checked_fit: CheckedFit, model: Model, values: CovariateValues, trial: Cohort
) -> PreparedFit:
    """Prepare the fit of a law. Its true parameters are the scenario's, at covariates of zero."""
    name = checked_fit.name
    fit = checked_fit.fit
    family = LAWS[str(fit.law)]
    # The made-up women follow no law, and the simplest gives the columns as well as any.
    rows: Rows = fitted(fit.model_copy(update={"law": "exponential"}), trial, 0).rows
    columns = [term_of(column, family) for column in rows.design.names]
    checked_fit = replace(checked_fit, terms=(*family.ranges, *columns))

    by_term: dict[str, float] = {}
    notes = []
    coefficients = _coefficients(fit, model, values, trial, rows)
    parameters = None
    if coefficients is not None:
        by_term |= zip(columns, coefficients.tolist(), strict=True)
        parameters = _parameters(fit, model, values, trial, rows, coefficients)
    elif not fit.true_ratios:
        notes.append(Note("sweep_truth.none", {"fit": name}))
    if parameters is None:
        notes.append(Note("law_fit.no_truth", {"fit": name, "law": fit.law}))
    by_term |= parameters or {}
    for term, ratio in (fit.true_ratios or {}).items():
        with under("true_ratios", term):
            named(term, dict.fromkeys(columns), "term")
        by_term[term] = math.log(ratio)
    if by_term:
        notes += _notes_on_omitted(checked_fit, model)
    true_values = {f"{name}.{term}": value for term, value in by_term.items()}
    return PreparedFit(checked_fit, true_values, notes)


def _parameters(
    fit: Fit,
    model: Model,
    covariates: CovariateValues,
    trial: Cohort,
    rows: Rows,
    coefficients: Floats,
) -> dict[str, float] | None:
    """Find the parameters of the event's hazard where the formula's columns are zero.

    There are none unless the hazard follows the fitted law, alike in every state and group, or
    in proportion between the states that the formula tells apart.
    """
    risk = model.risks[model.events.index(fit.of)]
    hazards = {hazard for by_level in risk.distinct_hazards for hazard in by_level}
    if _domains_in(model, rows.design.covariates):
        hazards = {replace(hazard, scale=1.0) for hazard in hazards}
    if len(hazards) > 1 or risk.by_count:
        return None
    hazard = risk.hazards[int(trial.episodes.state[rows.position[0]])][0]
    law = hazard.age
    if hazard.duration or hazard.period:
        return None
    if not (isinstance(law, Law) and law.follows(LAWS[str(fit.law)])):
        return None
    # The first woman's true ratio, less what the formula gives her, is that of columns at zero.
    log_ratio = -(rows.x[0] + rows.centre) @ coefficients
    log_ratio -= rows.profiles.offset[0] + rows.offset_centre
    for effect in risk.effects:
        if effect.covariate.name in rows.design.covariates:
            log_ratio += math.log(effect.factor(covariates)[rows.position[0]])
    ratio = hazard.scale * math.exp(log_ratio)
    if math.isclose(ratio, 1, rel_tol=1e-9):
        return law.parameters
    if not ratio:
        return None
    return law.parameters_times(ratio)


def _acting(model: Model) -> Iterator[str]:
    """Name the covariates and the domains that may act on some hazard."""
    yield from _starting_covariates(model)
    yield from model.domains.by_name
    for risk in model.risks:
        for effect in risk.effects:
            if np.any(np.array(effect.ratio) != 1):
                yield effect.covariate.name
        others = [risk.grouped_by, risk.birth, *(effect.covariate for effect in risk.by_count)]
        yield from (covariate.name for covariate in others if covariate)


def _starting_covariates(model: Model) -> set[str]:
    """Name the covariates that set her first state or her starting age."""
    population = model.population
    sources = [population.age, *(own.covariate for own in population.states)]
    return {source.name for source in sources if isinstance(source, Covariate)}


def _domains_in(model: Model, columns: Collection[str]) -> set[int]:
    """Find the domains that some columns tell. The column `state` tells them all."""
    names = model.domains.by_name
    return {domain for domain, name in enumerate(names) if name in columns or _STATE in columns}


def _levels_by_column(model: Model) -> dict[str, Sequence[object] | None]:
    """Give the levels of each covariate and domain of the histories. None means continuous."""
    levels: dict[str, Sequence[object] | None] = {
        each.name: each.levels for each in model.covariates if model.keep_latent or not each.latent
    }
    if model.domains.are_declared:
        levels |= model.domains.by_name
    return levels


def _covariates(fit: Fit, model: Model) -> tuple[str, ...]:
    """List the covariates that a fit reads, and refuse any that it cannot use."""
    known = _levels_by_column(model)
    text = getattr(fit, fit.kind)
    with under(fit.kind):
        if fit.is_test:
            used = [text]
        else:
            used = formula_columns(text, known)
        if not used and not fit.law:
            raise CohortsimError("names no covariate. Name one.")
        for name in used:
            named(name, known, "covariate")
    strata = [name for name in fit.strata or () if name != _STATE or fit.is_of_incidence]
    grouping = dict.fromkeys(strata, "strata")
    if fit.is_test:
        grouping[text] = fit.kind
    for name, key in grouping.items():
        with under(key):
            if named(name, known, "covariate") is None:
                raise CohortsimError(f"'{name}' is continuous, so it makes no groups.")
    for name in [*used, *strata]:
        if fit.is_of_incidence and name in model.domains.by_name:
            raise CohortsimError(
                f"'{name}' changes over life, and a model of incidence needs covariates that stay "
                "as they are. Use `cox` or `logrank`."
            )
    return tuple(dict.fromkeys([*used, *strata]))


def _trial(fit: Fit, model: Model, names: tuple[str, ...]) -> tuple[CovariateValues, Cohort]:
    """Make up women with every level in plenty, so that only a wrong request can fail on them."""
    generator = np.random.default_rng(0)
    levels = [len(_levels_by_column(model)[name] or ()) for name in names]
    size = min(500 * math.prod(max(count // 2, 1) for count in levels), 50_000)
    values = {each.name: _spread(each, generator, size) for each in model.covariates}
    ages = fit.ages or (model.origin, min(model.observation.horizon, model.origin + 100))
    exit_ = generator.uniform(max(min(ages), model.origin), max(*ages, model.origin + 1), size)
    event = model.events.index(fit.of)
    events = generator.choice([CENSORED, event], size)
    at_risk = [state for state in model.origins(event) if state in model.reachable]
    states = generator.choice(at_risk or model.origins(event), size)
    episodes = Episodes.of(np.arange(size), states, np.full(size, model.origin), exit_, events)
    lives = Lives(episodes, size, covariates=values, columns={CENSORING_AGE: exit_ + 1})
    exactly_seen = replace(model, observation=replace(model.observation, units_per_year=None))
    return values, with_covariates(exactly_seen, lives, names)


def _spread(covariate: Covariate, generator: np.random.Generator, size: int) -> Any:
    """Make up a covariate's values: each level equally often, or else at random."""
    if covariate.levels is not None:
        return generator.permutation(size) % len(covariate.levels)
    if isinstance(covariate.source, np.ndarray):
        return generator.choice(covariate.source, size)
    return covariate.source.quantile(generator.uniform(1e-6, 1 - 1e-6, size))


def _coefficients(
    fit: Fit, model: Model, covariates: CovariateValues, trial: Cohort, rows: Rows
) -> Floats | None:
    """Find the coefficients that give the scenario's ratios exactly, if the formula has any.

    They are found by regressing the true log hazard on the formula's columns, which serves for
    any reference level, unit or interaction.
    """
    risks = [risk for risk in model.risks if model.events[risk.event] == fit.of]
    risk = risks[0]
    design = rows.design
    adapts = any(memory for factor in design.factors for memory in factor.learned.values())
    if len(risks) > 1 or adapts or (risk.grouped_by and risk.grouped_by.name in design.covariates):
        return None
    if _hides_what_acts(fit, model, risk, design.covariates):
        return None
    log_hazard = -rows.profiles.offset
    with np.errstate(divide="ignore", over="ignore"):
        if _domains_in(model, design.covariates):
            scales = _scales_by_row(risk, trial.episodes.state[rows.position], rows.strata)
            log_hazard += np.log(scales)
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


def _hides_what_acts(fit: Fit, model: Model, risk: Risk, formula: Collection[str]) -> bool:
    """Whether the hazard depends on a part of her life that the fit cannot hold constant."""
    if risk.wait or risk.birth:
        return True
    counts_repeats = model.recurs(risk.event) and fit.occurrences != "first"
    for effect in risk.by_count:
        # Until her first event, her count of that event is 0.
        if counts_repeats or effect.covariate or effect.events != {risk.event}:
            return True
    if not (_domains_in(model, formula) or _starting_covariates(model) & set(formula)):
        return False
    # Her state and her start go together with her other states and her durations.
    return risk.has_duration or bool(_omitted_domains(fit, model, risk, formula))


def _omitted_domains(fit: Fit, model: Model, risk: Risk, columns: Collection[str]) -> set[int]:
    """Find the domains that change a hazard, and are neither in `columns` nor in the strata."""
    numbers = model.hazard_numbers[:, model.risks.index(risk)]
    acting = model.domains.telling_apart(numbers, among=risk.hazards)
    return set(acting) - _domains_in(model, [*columns, *(fit.strata or ())])


def _scales_by_row(risk: Risk, states: Ints, strata: Ints) -> Floats:
    """Find what multiplies the hazard in each state. NaN if a stratum's are not in proportion."""
    shapes: dict[int, object] = {}
    scales = np.empty(len(states))
    for row, (state, stratum) in enumerate(zip(states.tolist(), strata.tolist(), strict=True)):
        hazards = risk.hazards[state]
        shape = tuple(hazard.age for hazard in hazards)
        scales[row] = hazards[0].scale
        if len(shape) == 1 and shape[0].follows(Exponential):
            scales[row] *= shape[0].h(0.0)
            shape = ()
        if shapes.setdefault(stratum, shape) != shape:
            scales[row] = np.nan
    return scales


def _notes_on_omitted(checked_fit: CheckedFit, model: Model) -> list[Note]:
    """Say so if the true values are conditional on something that the fit leaves out."""
    omitted = dict.fromkeys(_omitted(checked_fit.fit, model, checked_fit.covariates))
    if not omitted:
        return []
    values = {"fit": checked_fit.name, "omitted": ", ".join(omitted)}
    return [Note("sweep_truth.conditional", values)]


def _omitted(fit: Fit, model: Model, covariates: tuple[str, ...]) -> Iterator[str]:
    """Name whatever else acts on the event's hazard, and is not in the fit."""
    index = model.events.index(fit.of)
    risk = model.risks[index]
    yield from (covariate.name for covariate in risk.covariates if covariate.name not in covariates)
    if risk.has_duration:
        yield "duration"
    else:
        names = list(model.domains.by_name)
        yield from (names[each] for each in sorted(_omitted_domains(fit, model, risk, covariates)))
    if model.dependence and index in model.dependence.risks:
        yield "copula"
