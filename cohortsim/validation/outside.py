"""Validate histories that are in memory, whether cohortsim made them or not."""

from __future__ import annotations

from collections.abc import Collection

from cohortsim.errors import refuse_unknown
from cohortsim.estimators.rounding import RULES
from cohortsim.histories import Lives
from cohortsim.language import Note
from cohortsim.model.multistate_model import Model
from cohortsim.validation.composition import first_episodes
from cohortsim.validation.evidence import Evidence
from cohortsim.validation.plan import Given, plan_for
from cohortsim.validation.rounding import UNITS, unit_of, unrounded
from cohortsim.validation.tables import within_model
from cohortsim.validation.verdict import Validation, with_notes


def validate_lives(
    lives: Lives,
    model: Model,
    alpha: float,
    *,
    events: Collection[str] | None = None,
    rounded: str | None = None,
    rounding: str | None = None,
) -> Validation:
    """Check whether `lives` follow `model`, at the false-alarm rate `alpha`.

    `events` names those that the lives record, if not all. `rounded` is the unit of their ages, or
    "no"; by default it is worked out from them. `rounding` is one of RULES.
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

    entries = lives.episodes.entry[first_episodes(lives.episodes.woman)]
    rounded_to = 1 / UNITS[unit] if unit else 0.0
    years_early = model.start_age - entries
    all_at_start = ((years_early >= 0) & (years_early < rounded_to)).all()
    given = Given(
        lives.covariates,
        unrecorded=[e for e, name in enumerate(model.events) if events and name not in events],
        has_late_entry=bool(entries.max() > model.start_age),
        shows_start=unit is None or bool(all_at_start and model.observation.entry is None),
        rounded_to=rounded_to,
    )
    plan = plan_for(model, lives.size, adjusted=bool(lives.adjustments), given=given)

    def verdict_on(exact: Lives) -> Validation:
        return Evidence.of(plan, within_model(exact, model)).verdict(alpha)

    notes = _notes_on_hidden(model, lives)
    if unit is None:
        return with_notes(verdict_on(lives), *notes)

    # Histories that fit under any way of rounding that they may have had are not rejected.
    rules = _possible_rules(model, unit, rounding)
    verdicts = {rule: verdict_on(unrounded(model, lives, unit, rule)) for rule in rules}
    best = max(verdicts, key=lambda rule: verdicts[rule].p_value)
    notes += [Note(f"rounded.{unit}"), Note(f"rounded.{best}")]
    if len(rules) > 1:
        notes.append(Note("rounded.guessed"))
    return with_notes(verdicts[best], *notes)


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
