"""A calibration's targets, checked against the model, with the weight of each number."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from cohortsim.analysis.design import design_of
from cohortsim.analysis.intervals import Settings
from cohortsim.analysis.measures import SummaryRow, rows_of
from cohortsim.errors import CohortsimError, choices_for
from cohortsim.model.multistate_model import Model
from cohortsim.scenario.calibration_keys import RATES, Target, schedule_named
from cohortsim.scenario.checking import KeyedError, named, under
from cohortsim.scenario.loading import ResolvedScenario
from cohortsim.support.arrays import Floats

# The measures that are one point of a curve.
_POINTS = {"survival_at": "survival", "probability_at": "incidence"}


@dataclass(frozen=True, eq=False)
class Schedule:
    """Which figures by age are wanted of a model."""

    kind: str
    """One of CURVES or RATES."""
    subject: str
    """An event, a total or a state."""
    group: str | None
    ages: Floats
    ends: Floats
    """Where each rate's interval ends. For a curve they are the ages again."""
    at_risk: tuple[str, ...] = ()
    """The states whose years divide a rate. If there are none, all years lived do."""


@dataclass(frozen=True, eq=False)
class Goal:
    """One target: a measure or a schedule, and the numbers that it should give."""

    name: str
    quantity: SummaryRow | Schedule
    wanted: Floats
    weights: Floats
    """What each squared miss is multiplied by."""
    errors: Floats
    """The standard errors that were given, or NaN."""
    left_out: int = 0
    """How many of a schedule's values lie outside the ages observed."""

    @property
    def size(self) -> float:
        """The size against which a miss is large or small."""
        return float(np.abs(self.wanted).max()) or 1.0


def goals_of(scenario: ResolvedScenario) -> list[Goal]:
    """Check each target against the scenario's model."""
    assert scenario.spec.calibrate
    goals = []
    for name, target in scenario.spec.calibrate.targets.items():
        with under("calibrate", "targets", name):
            if parts := schedule_named(name):
                goals.append(_schedule_goal(name, *parts, target, scenario))
            else:
                goals.append(_measure_goal(name, target, scenario.model))
    return goals


def _measure_goal(name: str, target: Target, model: Model) -> Goal:
    row = SummaryRow.parse(name)
    settings = Settings()
    if row and row.argument is not None:
        settings = Settings(at=[row.argument], quantiles=[row.argument])
    rows = {each.name: each for each in rows_of(design_of(model), settings)}
    if row is None or row.name not in rows:
        if target.value is None:
            subject = name.rpartition(".")[0]
            kinds = ("survival", "incidence", "prevalence", *RATES)
            schedules = [f"{subject}.{kind}" for kind in kinds]
            raise CohortsimError(f"there is no such schedule. {choices_for(name, schedules)}")
        raise CohortsimError(f"there is no such measure. {choices_for(name, rows)}")
    if target.value is None:
        raise CohortsimError("is one number, not a schedule by age. Give it as a number.")
    quantity: SummaryRow | Schedule = row
    if row.argument is not None and row.measure.name in _POINTS:
        if not model.origin < row.argument <= model.observation.horizon:
            raise CohortsimError(f"lies outside the ages observed, {_ages_observed(model)}.")
        age = np.array([row.argument])
        quantity = Schedule(_POINTS[row.measure.name], str(row.subject), row.group, age, age)
    elif row.argument is not None and not 0 < row.argument < 1:
        raise CohortsimError("needs a share between 0 and 1, as in quantile_0.25.")
    return _weighted(name, quantity, np.array([target.value]), target)


def _schedule_goal(
    name: str,
    subject: str,
    kind: str,
    group: str | None,
    target: Target,
    scenario: ResolvedScenario,
) -> Goal:
    model = scenario.model
    if target.ages is None:
        raise CohortsimError("is a schedule by age. Give it `ages` and `values`, or a `file`.")
    if group is not None:
        named(group, dict.fromkeys(model.groups), "group")
    at_risk: tuple[str, ...] = ()
    if kind == "prevalence":
        named(subject, dict.fromkeys(model.domains.states), "state")
    elif kind == "all_women_rate":
        named(subject, dict.fromkeys([*model.events, *model.totals]), "event or total")
    else:
        origins = named(subject, scenario.spec.events, "event").origins
        if kind == "rate":
            at_risk = tuple(dict.fromkeys(origins or ()))
    ages = np.array(target.ages)
    ends = _ends_of(kind, ages, target)
    wanted = np.array(target.values, float)
    if kind not in RATES and (wanted > 1).any():
        raise KeyedError(("values",), "are shares, so none can be above 1. Write 25% as 0.25.")
    goal = _weighted(name, Schedule(kind, subject, group, ages, ends, at_risk), wanted, target)

    is_given = np.isfinite(wanted) & np.isfinite(goal.weights) & (goal.weights > 0)
    is_inside = (ages >= model.origin) & (ends <= model.observation.horizon)
    kept = is_given & is_inside
    if kind != "prevalence":  # At the origin every model gives the same.
        kept &= ends > model.origin
    if not kept.any():
        raise CohortsimError(
            f"has no value with a weight at the ages observed, {_ages_observed(model)}."
        )
    says_something = wanted != float(kind == "survival")
    goal = Goal(
        name,
        Schedule(kind, subject, group, ages[kept], ends[kept], at_risk),
        wanted[kept],
        goal.weights[kept],
        goal.errors[kept],
        int((is_given & ~is_inside & says_something).sum()),
    )
    if target.se is None and target.weight is None:
        return replace(goal, weights=np.full(len(goal.wanted), goal.size**-2))
    return goal


def _ends_of(kind: str, ages: Floats, target: Target) -> Floats:
    if kind not in RATES:
        if target.end is not None:
            raise KeyedError(("end",), "is for rates. A curve has a value at each age. Remove it.")
        return ages
    if target.end is None:
        raise KeyedError(
            ("end",), "is required: the age at which the last interval ends, or `open`. Add it."
        )
    if isinstance(target.end, str):
        return np.append(ages[1:], math.inf)
    return np.append(ages[1:], target.end)


def _weighted(name: str, quantity: SummaryRow | Schedule, wanted: Floats, target: Target) -> Goal:
    """Weigh a target by its errors or weights, or else so that its misses are relative."""
    errors = np.broadcast_to(np.array(target.se, float), wanted.shape)
    if target.se is not None:
        weights = np.where(errors > 0, errors, np.nan) ** -2.0
    elif target.weight is not None:
        weights = np.broadcast_to(np.array(target.weight, float), wanted.shape)
    else:
        size = np.abs(np.nan_to_num(wanted)).max() or 1.0
        weights = np.full(wanted.shape, size**-2.0)
    return Goal(name, quantity, wanted, weights, errors)


def _ages_observed(model: Model) -> str:
    if model.observation.horizon == math.inf:
        return f"from {model.origin:g} on"
    return f"{model.origin:g} to {model.observation.horizon:g}"
