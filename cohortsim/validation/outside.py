"""Validate histories that are in memory, whether cohortsim made them or not."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from cohortsim.analysis.tallies.cells import Tally
from cohortsim.errors import refuse_unknown
from cohortsim.histories import Lives
from cohortsim.language import Note
from cohortsim.model.course import Model
from cohortsim.validation.imputation import unrounded
from cohortsim.validation.judging import all_evidence, judge, own_evidence_of
from cohortsim.validation.plan import Plan, plan_for
from cohortsim.validation.rounding import RULES, UNITS, spans_of, unit_of
from cohortsim.validation.tables import within_model
from cohortsim.validation.verdict import Validation


def validate_lives(
    lives: Lives,
    model: Model,
    alpha: float,
    *,
    events: Collection[str] | None = None,
    rounded: str | None = None,
    rounding: str | None = None,
) -> Validation:
    if rounded is not None:
        refuse_unknown("unit of rounding", rounded, [*UNITS, "no"])
    if rounding is not None:
        refuse_unknown("way of rounding", rounding, RULES)
    for event in events or ():
        refuse_unknown("event", event, model.events)
    hidden = {
        t.name for risk in model.risks for t in risk.covariates if t.name not in lives.covariates
    }
    plan = plan_for(
        model,
        lives.size,
        hidden=hidden,
        adjusted=bool(lives.adjustments),
        tallies_suffice=False,
        skipped=[e for e, name in enumerate(model.events) if events and name not in events],
    )
    notes = [Note("validation.hidden", {"names": ", ".join(sorted(hidden))})] if hidden else []
    unit = unit_of(lives.episodes) if rounded is None else rounded
    if unit is None or unit == "no":
        return _verdict(plan, lives, alpha, rounded=False)._noting(*notes)

    # Histories that fit under any way of rounding that they may have had are not rejected.
    known = rounding or ("down" if model.observation.units_per_year else None)
    known = known or ("nearest" if unit == "hundredths" else None)
    verdicts = {}
    for rule in [known] if known else RULES:
        exact = unrounded(model, lives, spans_of(model, lives.episodes, unit, rule))
        verdicts[rule] = _verdict(plan, exact, alpha, rounded=unit == "years")
    rule = max(verdicts, key=lambda rule: verdicts[rule].p_value)
    notes += [Note(f"rounded.{unit}"), Note(f"rounded.{rule}")]
    return verdicts[rule]._noting(*notes, *([] if known else [Note("rounded.guessed")]))


def _verdict(plan: Plan, lives: Lives, alpha: float, *, rounded: bool) -> Validation:
    model, lives = plan.model, within_model(lives, plan.model)
    tally = Tally.of(model, lives.episodes, lives.size, 1, whole=False)
    evidence = all_evidence(plan, own_evidence_of(plan, lives), tally)
    for event in plan.rates:  # A tally has no place for an event in a state that rules it out.
        episodes = lives.episodes
        stray = (episodes.event == event) & ~np.isin(episodes.state, model.origins(event))
        ages = np.maximum(tally.grid.ages.searchsorted(episodes.exit[stray]) - 1, 0)
        counts = np.bincount(ages, minlength=len(tally.grid.ages))
        evidence[event] = replace(evidence[event], impossible=evidence[event].impossible + counts)
    return judge(plan, evidence, alpha, rounded=rounded)
