"""The laws that `--model gompertz` and its like fit, and the scenario that simulates them."""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from cohortsim.analysis.fits import Regression
from cohortsim.errors import located, warn
from cohortsim.estimators.regression.scenario_file import cohort_of, events_and_women
from cohortsim.language import Caution, Note
from cohortsim.studies.findings import Finding
from cohortsim.studies.scenario_writing import domain_keys, starting_states, ways_of
from cohortsim.studies.studied_cohort import StudiedCohort

if TYPE_CHECKING:
    from cohortsim.estimators.law_fits.from_rows import ParametricFit
    from cohortsim.estimators.regression.rows import Rows

LAW = "law"
"""The kind of a finding that is a fitted law."""

_SIZE = 100_000


class FittedScenario(NamedTuple):
    """A scenario's keys, and the covariates of its women if it has any."""

    keys: dict[str, Any]
    women: pd.DataFrame | None


def fitted_law(regression: Regression) -> Finding:
    """Fit a law to one event, and gather its tables."""
    [event] = regression.events
    with located(f"--model {regression.options['law']}, for {event}"):
        fit: ParametricFit = regression.fit()
    parameters = fit.table.head(len(fit.parameters))
    quality = {"log_likelihood": fit.log_likelihood, "aic": fit.aic, "converged": fit.converged}
    tables = {
        "parameters": parameters,
        "likelihoods": pd.DataFrame([{"law": fit.law, **quality}]),
        "fitted_survival": fit.fitted_survival(),
    }
    shown = {"": parameters}
    if len(fit.coef):
        tables["coefficients"] = fit.hazard_ratios.table
        tables["term_tests"] = fit.hazard_ratios.term_tests
        shown["hazard_ratios"] = tables["coefficients"].drop(columns="z")
        if len(tables["term_tests"]) < len(fit.coef):
            shown["term_tests"] = tables["term_tests"]
    return Finding(LAW, event, None, fit, tables, shown)


def scenario_of_laws(
    studied: StudiedCohort, findings: Sequence[Finding], of_rates: Mapping[str, Any] | None
) -> FittedScenario | None:
    """Make the scenario of the study's rates, with each fitted law in place of its event's rates.

    Where no scenario can hold the fits, warn and give None.
    """
    fits: dict[str, Any] = {str(each.event): each.result for each in findings if each.kind == LAW}
    if not fits:
        return None
    graph = studied.graph
    others = [
        name
        for name in graph.event_names(set(studied.cohort.episodes.event.tolist()) - {-1})
        if name not in fits
    ]
    rows = _rows_of_the_women(studied, list(fits.values()))
    repeats = any(graph.events.index(name) in graph.recurring for name in fits)
    if (others and of_rates is None) or (repeats and studied.options.occurrences == "first"):
        warn(Caution(Note("law_caution.no_scenario")))
        return None
    if rows is None:
        warn(Caution(Note("law_caution.no_scenario_for_formula")))
        return None

    cohort = cohort_of(rows, None, None if rows.covariates else _SIZE)
    hazards, women = events_and_women(rows, cohort, [fit.as_event(rows) for fit in fits.values()])
    scenario: dict[str, Any] = copy.deepcopy(dict(of_rates or {"seed": 1, "events": {}}))
    scenario.pop("title", None)
    for name, hazard in zip(fits, hazards, strict=True):
        for way, keys in ways_of(graph, graph.events.index(name)):
            scenario["events"][way] = keys | copy.deepcopy(hazard)
    scenario["cohort"] = {"start_age": float(studied.design.origin)} | scenario.get("cohort", {})
    scenario["cohort"]["size"] = cohort.size
    scenario["cohort"].setdefault("state", starting_states(studied, studied.edges()[1]))
    scenario |= domain_keys(graph)

    # A law of death carries lives on past the last age seen. Nothing else is taken that far.
    deaths = [name for name in fits if scenario["events"][name].keys().isdisjoint(("from", "to"))]
    is_certain = any(fits[name].hazard.H(math.inf) == math.inf for name in deaths)
    if is_certain and not others and not graph.recurring:
        scenario.pop("observe", None)
    else:
        scenario.setdefault("observe", {"until": float(studied.end)})
    return FittedScenario(scenario, women)


def _rows_of_the_women(studied: StudiedCohort, fits: Sequence[ParametricFit]) -> Rows | None:
    """Find a fit with one row for each woman, whose columns mean the same in all the fits."""
    if not fits[0].rows.covariates:
        return fits[0].rows
    designs = [fit.rows.design for fit in fits]
    adapts = any(memory for factor in designs[0].factors for memory in factor.learned.values())
    if (adapts and len(fits) > 1) or any(each.names != designs[0].names for each in designs):
        return None
    domains = studied.graph.domains.by_name
    of_states = {"state", *domains, *(f"start_{domain}" for domain in domains)}
    if not of_states.isdisjoint(fits[0].rows.covariates):
        return None
    episodes = studied.cohort.episodes
    covariates = studied.cohort.covariates
    assert covariates is not None
    by_woman = covariates[list(fits[0].rows.covariates)].groupby(episodes.woman)
    if (by_woman.nunique() > 1).any(axis=None):
        return None
    once_each = [fit.rows for fit in fits if len(fit.rows.index) <= by_woman.ngroups]
    return max(once_each, key=len, default=None)
