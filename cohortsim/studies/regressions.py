"""The fits that `--formula` and `--model` ask for."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from cohortsim.analysis.fits import Regression, formula_columns
from cohortsim.errors import CohortsimError, located, no_effect
from cohortsim.language import Note
from cohortsim.readers.women import read_women
from cohortsim.studies.findings import Finding
from cohortsim.studies.fitted_laws import fitted_law
from cohortsim.studies.options import MODELS
from cohortsim.studies.studied_cohort import StudiedCohort

MOST_PROFILES = 1_000
_PASSED_ON = (
    *("strata", "ties", "shared", "cluster", "robust", "level"),
    *("censoring_time", "censoring_groups", "imputations", "bootstrap"),
)


def regressions_of(studied: StudiedCohort) -> list[Regression]:
    """Plan a fit for each event, or for each set of events that happen in the same states."""
    options, graph = studied.options, studied.graph
    if options.formula is None and not options.law:
        return []
    happened = graph.event_names(set(studied.cohort.episodes.event.tolist()) - {-1})
    together: dict[object, list[str]] = {}
    for name in studied.events:
        if name not in happened and not options.of:
            continue
        event = graph.events.index(name)
        if event in studied.design.survivors_of:
            raise CohortsimError(
                f"--of {name}: only survivors were interviewed, so nobody here had this event. "
                "Choose another."
            )
        _refuse_constant_domain(studied, event)
        # An event that repeats has rows, or clusters, that the others do not need.
        stands_alone = event in graph.recurring and not options.shared
        if options.model == "fine-gray" or options.law or stands_alone:
            together[name] = [name]
        else:
            together.setdefault(graph.exposure_to([event]).states, []).append(name)
    if options.shared and all(len(events) == 1 for events in together.values()):
        raise no_effect("shared", "unless two of the events fitted happen in the same states")

    keywords = options.chosen(*_PASSED_ON)
    if options.model == "piecewise":
        keywords["ages"] = studied.edges()
    if options.imputations is not None:
        keywords |= {"method": "imputation", **options.chosen("seed")}
    if options.law:
        keywords["law"] = options.law
    if options.law:
        estimator = "parametric"
    else:
        estimator = MODELS[options.model or "cox"]
    if options.formula is None:
        formula = "1"
    else:
        formula = options.formula
    return [
        Regression(studied.cohort, estimator, formula, events, options.occurrences, keywords)
        for events in together.values()
    ]


def _refuse_constant_domain(studied: StudiedCohort, event: int) -> None:
    """Refuse a formula that names the domain of an event which comes from one state alone."""
    graph, formula = studied.graph, studied.options.formula
    domain = list(graph.domains.by_name)[graph.domain_of[event]]
    origins = [graph.domains.states[state] for state in graph.domain_moves[event]]
    if (
        graph.domains.are_declared
        and len(origins) == 1
        and domain in formula_columns(formula or "1")
    ):
        raise CohortsimError(
            f"--formula: '{graph.events[event]}' can only happen while {domain} is {origins[0]}, "
            f"so {domain} has no effect on it to estimate. Choose other events with --of."
        )


def notes_on(regression: Regression) -> Iterator[Note]:
    """Say what a fit does about an event that repeats."""
    events = {"event": ", ".join(regression.events)}
    if regression.counts_repeats:
        yield Note("study.all_occurrences", events)
    if regression.needs_breslow:
        yield Note("study.breslow", events)


def fitted(studied: StudiedCohort, regression: Regression) -> Finding:
    """Fit a regression, and gather its tables."""
    options = studied.options
    if options.law:
        return fitted_law(regression)
    events = ", ".join(regression.events)
    with located(f"--formula, for {events}"):
        fit = regression.fit()
        tables = {
            "coefficients": fit.table,
            "model_tests": fit.tests,
            "term_tests": fit.term_tests,
            "baseline": fit.baseline,
        }
        if regression.estimator != "piecewise_exponential":
            tables["schoenfeld"] = fit.schoenfeld()
        can_test = len(fit.coef) and not (
            studied.cohort.is_linearised or fit.rows.design.involves_time
        )
        if regression.estimator == "cox" and can_test:
            tables["proportional_hazards"] = fit.proportional_hazards()
        if options.predict:
            tables["predictions"] = _predictions(studied, regression, fit)
    tables = {name: table.rename(columns={"cause": "event"}) for name, table in tables.items()}
    shown = {"": tables["coefficients"].drop(columns="z")}
    if len(tables["term_tests"]) < len(fit.coef):
        shown["term_tests"] = tables["term_tests"]
    if "proportional_hazards" in tables:
        shown["proportional_hazards"] = tables["proportional_hazards"]
    if options.predict and options.at:
        shown["predictions"] = tables["predictions"]
    return Finding(options.model or "cox", events, None, fit, tables, shown)


def _predictions(studied: StudiedCohort, regression: Regression, fit: Any) -> pd.DataFrame:
    """Predict the crude probability of each event by age, for each row of the user's table."""
    options, graph = studied.options, studied.graph
    assert options.predict
    profiles = read_women(options.predict)
    if len(profiles) > MOST_PROFILES:
        raise CohortsimError(f"--predict takes at most {MOST_PROFILES:,} rows.")
    edges = studied.edges()
    if options.at:
        ages = np.unique(options.at)
    else:
        ages = edges[edges <= studied.end]
    if regression.is_of_incidence:
        predicted = fit.predict_incidence(profiles, ages, **options.resampling)
    else:
        events = [graph.events.index(name) for name in regression.events]
        if graph.first_of(events) != graph.exposure_to(events) or regression.counts_repeats:
            raise CohortsimError(
                "--predict needs an event that happens once, and that women are at risk of from "
                "the start. Choose one with --of, or use --model fine-gray."
            )
        # An incidence depends on the hazards of the competing events too.
        if rivals := regression.rows.competitors:
            fit = regression.fit([*regression.events, *rivals])
        predicted = fit.predict_incidence(profiles, ages)
    predicted = predicted[predicted["cause"].isin(regression.events)]
    return predicted.assign(profile=predicted["profile"] + 1)
