"""Validate histories that are in memory, whether cohortsim made them or not."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from cohortsim.errors import refuse_unknown
from cohortsim.estimators.rounding import RULES
from cohortsim.histories import CENSORED, Lives, is_her_first
from cohortsim.language import Note
from cohortsim.model.lexis_grid import has_range_of_births
from cohortsim.model.multistate_model import Model
from cohortsim.model.transition_hazards import SAME_MOMENT
from cohortsim.validation.composition import last_decimal
from cohortsim.validation.evidence import Evidence, waits_in
from cohortsim.validation.plan import Given, plan_for
from cohortsim.validation.records import is_missing, start_ages
from cohortsim.validation.rounding import UNITS, unit_of, unrounded, with_drawn_births
from cohortsim.validation.tables import within_model
from cohortsim.validation.verdict import Validation, with_notes

_SINGLE_PRECISION = 2e-5  # Some programs save ages to seven digits.
_DAY = 1 / 365.25


def validate_lives(
    lives: Lives,
    model: Model,
    alpha: float,
    *,
    events: Collection[str] | None = None,
    rounded: str | None = None,
    rounding: str | None = None,
    resolution: float | None = None,
) -> Validation:
    """Check whether `lives` follow `model`, at the false-alarm rate `alpha`.

    `events` names those that the lives record, if not all. `rounded` is the unit of their ages, or
    "no"; by default it is worked out from them. `rounding` is one of RULES. `resolution` is the
    unit, in years, of any dates from which the ages were worked out.
    """
    if rounded is not None:
        refuse_unknown("unit of rounding", rounded, [*UNITS, "no"])
    if rounding is not None:
        refuse_unknown("way of rounding", rounding, RULES)
    for event in events or ():
        refuse_unknown("event", event, model.events)
    if rounded is None:
        unit = unit_of(lives.episodes)
    else:
        unit = rounded
    if unit == "no":
        unit = None

    notes = _notes_on_hidden(model, lives)
    if unit is None and _births_are_rounded(model, lives, decimals=0):
        lives = with_drawn_births(model, lives)
        notes.append(Note("validation.drawn_births"))
    given = _given(lives, model, events, unit, resolution or 0.0)
    plan = plan_for(model, lives.size, adjusted=bool(lives.adjustments), given=given)
    if given.has_vague_births:
        notes.append(Note("validation.vague_births"))
    if unit is None:
        return with_notes(Evidence.of(plan, within_model(lives, model)).verdict(alpha), *notes)

    # Drawn ages would only blur a fixed wait further, so it is timed on those that were given.
    waits = waits_in(plan, within_model(lives, model, slack=given.rounded_to))

    def verdict_on(exact: Lives) -> Validation:
        return replace(Evidence.of(plan, within_model(exact, model)), waits=waits).verdict(alpha)

    # Histories that fit under any way of rounding that they may have had are not rejected.
    rules = _possible_rules(model, unit, rounding)
    verdicts = {rule: verdict_on(unrounded(model, lives, unit, rule)) for rule in rules}
    best = max(verdicts, key=lambda rule: verdicts[rule].p_value)
    notes += [Note(f"rounded.{unit}"), Note(f"rounded.{best}")]
    if len(rules) > 1:
        notes.append(Note("rounded.guessed"))
    return with_notes(verdicts[best], *notes)


def _given(
    lives: Lives, model: Model, events: Collection[str] | None, unit: str | None, resolution: float
) -> Given:
    """Work out what some histories can and cannot tell."""
    episodes = lives.episodes
    first = is_her_first(episodes.woman)
    rounded_to = 1 / UNITS[unit] if unit else 0.0
    years_early = start_ages(model, lives)[episodes.woman[first]] - episodes.entry[first]
    all_at_start = (years_early >= -SAME_MOMENT) & (years_early < rounded_to)
    unrecorded = [e for e, name in enumerate(model.events) if events and name not in events]
    return Given(
        lives.covariates,
        unrecorded,
        has_late_entry=bool((years_early < -SAME_MOMENT).any()),
        shows_start=unit is None or bool(all_at_start.all() and model.observation.entry is None),
        rounded_to=rounded_to,
        precision=_precision(lives, unit, resolution),
        unseen=[
            event
            for event in unrecorded
            if model.graph.domain_moved_by[event] is None and event not in episodes.event
        ],
        has_vague_births=_births_are_rounded(model, lives, decimals=1),
    )


def _precision(lives: Lives, unit: str | None, resolution: float) -> float:
    """Find how far the time between two ages may be from the true one, in years."""
    ages = lives.episodes.exit[lives.episodes.event != CENSORED]
    errors = [min(last_decimal(ages) or 0.0, 0.001), resolution]
    if unit:
        errors.append(1 / UNITS[unit])
    if unit == "months" and last_decimal(ages) == 0.01:
        errors.append(1 / 12 + 0.01)
    # Months and years differ in their numbers of days.
    in_days = (abs(ages / _DAY - (ages / _DAY).round()) < 0.01).all()
    if in_days or 0 < resolution < 2 * _DAY:
        errors.append(3 * _DAY)
    return max(errors) + _SINGLE_PRECISION


def _births_are_rounded(model: Model, lives: Lives, decimals: int) -> bool:
    """Whether dates of birth, which the scenario draws from a range, have so few decimals."""
    if not has_range_of_births(model) or is_missing(model.population.birth, lives):
        return False
    births = model.population.birth_of(lives.covariates, lives.size)
    return bool(np.allclose(births, births.round(decimals), rtol=0, atol=1e-6))


def _notes_on_hidden(model: Model, lives: Lives) -> list[Note]:
    """Name the covariates and frailties that act on a hazard and have no column."""
    acting = {covariate.name for risk in model.risks for covariate in risk.covariates}
    hidden = sorted(acting - set(lives.covariates))
    if not hidden:
        return []
    return [Note("validation.hidden", {"names": ", ".join(hidden)})]


def _possible_rules(model: Model, unit: str, rounding: str | None) -> list[str]:
    """The ways in which ages in this unit may have been rounded."""
    if rounding:
        return [rounding]
    if model.observation.units_per_year:
        return ["down"]
    if unit == "hundredths":
        return ["nearest"]
    return list(RULES)
