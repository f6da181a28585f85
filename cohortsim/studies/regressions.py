"""The fits that `--formula` asks for."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from cohortsim import estimators as est
from cohortsim.errors import CohortsimError, located
from cohortsim.readers.women import read_women
from cohortsim.studies.cohort import Cohort, formula_columns
from cohortsim.studies.findings import Finding
from cohortsim.studies.options import no_effect
from cohortsim.studies.spells import Spells

MOST_PROFILES = 1_000


def regressions(cohort: Cohort) -> Iterator[Finding]:
    """A fit for each event, or for each set of events that happen in the same states."""
    options = cohort.options
    if options.formula is None:
        return
    happened = set(cohort.episodes["event"].dropna().unique())
    sets: dict[object, list[str]] = {}
    for event in cohort.studied if options.of else [e for e in cohort.studied if e in happened]:
        key = event if options.model == "fine-gray" else cohort.course.at_risk[event]
        apart = needs_breslow(cohort, event) and not options.shared
        sets.setdefault((key, apart), []).append(event)
    if options.shared and all(len(events) == 1 for events in sets.values()):
        raise no_effect("shared", "unless two of the events fitted happen in the same states")
    for events in sets.values():
        with located(f"--formula, for {', '.join(events)}"):
            yield _finding(cohort, events)


def needs_breslow(cohort: Cohort, event: str) -> bool:
    """Efron's rule takes tied women out of the risk set, which is wrong where they stay in it."""
    options = cohort.options
    by_default = options.formula and options.model in (None, "cox") and not options.ties
    return bool(by_default and cohort.rounding and cohort.course.leaves_at_risk(event))


def _finding(cohort: Cohort, events: list[str]) -> Finding:
    options, model = cohort.options, cohort.options.model or "cox"
    named = [*(options.strata or ()), *(options.censoring_groups or ()), options.cluster]
    keys = [*formula_columns(options.formula or ""), *filter(None, named)]
    at_risk = cohort.waiting if model == "fine-gray" else cohort.exposed
    spells = at_risk(events, keys=keys)
    fit = _fit(cohort, spells, events)
    tables = {
        "coefficients": fit.table,
        "model_tests": fit.tests,
        "term_tests": fit.term_tests,
        "baseline": fit.baseline,
    }
    if model != "piecewise":
        tables["schoenfeld"] = fit.schoenfeld()
    if model == "cox" and len(fit.coef) and not (spells.sampling or fit.rows.design.involves_time):
        tables["proportional_hazards"] = fit.proportional_hazards()
    if options.predict:
        tables["predictions"] = _predictions(cohort, spells, events, fit)
    tables = {name: table.rename(columns={"cause": "event"}) for name, table in tables.items()}
    shown = {"": tables["coefficients"].drop(columns="z")}
    if len(tables["term_tests"]) < len(fit.coef):
        shown["term_tests"] = tables["term_tests"]
    shown |= {name: tables[name] for name in ("proportional_hazards",) if name in tables}
    if options.predict and options.at:
        shown["predictions"] = tables["predictions"]
    return Finding(model, ", ".join(events), None, fit, tables, shown)


def _fit(cohort: Cohort, spells: Spells, events: Sequence[str]) -> Any:
    options, rows = cohort.options, spells.rows
    # A formula calls the age `time`, as in `education:log(time)`.
    data = rows.assign(time=rows["exit"], event=rows["event"].astype("str"))
    keywords = {
        "entry": "entry" if rows["entry"].any() else None,
        "weights": spells.weights,
        "weight_type": spells.keywords["weight_type"],
        "censored": None,
        "causes": list(dict.fromkeys([*events, *spells.competitors(events[0])])),
        "of": list(events),
        **options.chosen("strata", "ties", "shared", "cluster", "robust", "level"),
    }
    if (spells.sampling or options.robust) and rows["id"].duplicated().any():
        keywords.setdefault("cluster", "id")
    if any(needs_breslow(cohort, event) for event in events):
        keywords["ties"] = "breslow"
    formula = options.formula or ""
    if options.model == "piecewise":
        return est.piecewise_exponential(formula, data, ages=cohort.edges(), **keywords)
    if options.model != "fine-gray":
        return est.cox(formula, data, **keywords)
    if rows["id"].duplicated().any():
        raise CohortsimError(
            "Fine and Gray's model needs covariates that stay as they are, and no gaps in a "
            "history. Use --model cox."
        )
    if options.censoring_time and cohort.rounding:
        raise CohortsimError("--censoring-time needs exact ages, or --rounded no.")
    keywords |= options.chosen("censoring_time", "censoring_groups", "imputations", "bootstrap")
    if options.imputations is not None:
        keywords |= {"method": "imputation", **options.chosen("seed")}
    return est.fine_gray(formula, data, cause="event", **keywords)


def _predictions(cohort: Cohort, spells: Spells, events: list[str], fit: Any) -> pd.DataFrame:
    """The crude probability of each event by age, for each row of the user's table."""
    options, course = cohort.options, cohort.course
    assert options.predict
    profiles = read_women(options.predict)
    if len(profiles) > MOST_PROFILES:
        raise CohortsimError(f"--predict takes at most {MOST_PROFILES:,} rows.")
    edges = cohort.edges()
    ages = np.unique(options.at) if options.at else edges[edges <= cohort.end]
    if options.model == "fine-gray":
        predicted = fit.predict_incidence(profiles, ages, **options.resampling)
    else:
        if course.waiting_for(events) != set(course.at_risk[events[0]]) or course.recurs(events[0]):
            raise CohortsimError(
                "--predict needs an event that happens once, and that women are at risk of from "
                "the start. Choose one with --of, or use --model fine-gray."
            )
        every = list(dict.fromkeys([*events, *spells.competitors(events[0])]))
        whole = fit if len(every) == len(events) else _fit(cohort, spells, every)
        predicted = whole.predict_incidence(profiles, ages)
    predicted = predicted[predicted["cause"].isin(events)]
    return predicted.assign(profile=predicted["profile"] + 1)
