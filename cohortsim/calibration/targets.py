"""A calibration's targets, checked against the model, with the weight of each number."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from cohortsim.analysis.design import design_of
from cohortsim.analysis.intervals import Settings
from cohortsim.analysis.measures import SummaryRow, rows_of
from cohortsim.errors import CohortsimError, choices_for
from cohortsim.model.multistate_model import Model
from cohortsim.scenario.calibration_keys import CURVES, RATES, Target, schedule_named
from cohortsim.scenario.checking import KeyedError, named, under
from cohortsim.scenario.loading import ResolvedScenario
from cohortsim.support.arrays import Floats

# The measures that are one point of a curve.
_POINTS = {"survival_at": "survival", "probability_at": "incidence"}
_USUAL_ERROR = 0.01  # Of its size: what a target with no error is taken to have.
_TINY = 1e-30
_MOST_BEFORE_THE_ORIGIN = 0.002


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
    se: Floats | None = None
    weight: Floats | None = None
    exposure: Floats | None = None
    """The years behind each rate."""
    left_out: int = 0
    """How many of a schedule's values lie outside the ages observed."""
    at_origin: float = 1.0
    """What a survival curve was divided by, so that it starts at 1 when the women do."""

    @property
    def size(self) -> float:
        """The size against which a miss is large or small."""
        largest = float(np.abs(self.wanted).max())
        if largest < _TINY:
            return 1.0
        return largest

    def errors(self, modelled: Floats) -> Floats:
        """Give the standard errors, or NaN if there are none.

        A rate's is Poisson's, from the events that the model expects. Taken from those observed,
        it would favour the ages that had few by chance, and the fit would come out too low.
        """
        if self.exposure is not None:
            return np.sqrt(np.maximum(modelled * self.exposure, 1)) / self.exposure
        if self.se is not None:
            return self.se
        return np.full(len(self.wanted), np.nan)

    def weights(self, modelled: Floats) -> Floats:
        """Give what each squared miss is multiplied by. By default, misses are relative."""
        if self.se is not None or self.exposure is not None:
            return self.errors(modelled) ** -2
        usual = np.full(len(self.wanted), (_USUAL_ERROR * self.size) ** -2)
        if self.weight is None:
            return usual
        return usual * self.weight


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
            schedules = [f"{subject}.{kind}" for kind in (*CURVES, *RATES)]
            raise CohortsimError(f"there is no such schedule. {choices_for(name, schedules)}")
        raise CohortsimError(f"there is no such measure. {choices_for(name, rows)}")
    if target.value is None:
        raise CohortsimError("is one number, not a schedule by age. Give it as a number.")
    if row.measure.is_net and model.is_stopped_by_date:
        raise CohortsimError(
            "cannot be a target when `until_year` stops women at different ages. Use the event's "
            "`probability`, or rates by age."
        )
    quantity: SummaryRow | Schedule = row
    if row.argument is not None and row.measure.name in _POINTS:
        if not model.origin < row.argument <= model.observation.horizon:
            raise CohortsimError(f"lies outside the ages observed, {_ages_observed(model)}.")
        age = np.array([row.argument])
        quantity = Schedule(_POINTS[row.measure.name], str(row.subject), row.group, age, age)
        _check_curve(quantity.kind, np.array([target.value]), model)
    elif row.argument is not None and not 0 < row.argument < 1:
        raise CohortsimError("needs a share between 0 and 1, as in quantile_0.25.")
    return Goal(
        name, quantity, np.array([target.value]), **_spreads(target, 1), left_out=0, at_origin=1.0
    )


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
    _check_curve(kind, wanted, model)
    spreads = _spreads(target, len(ages))
    if kind not in RATES and "exposure" in spreads:
        raise KeyedError(("exposure",), "is for rates. Give a curve `se` or `weight`.")

    at_origin = _curve_at_origin(kind, ages, wanted, model.origin)
    wanted = wanted / at_origin
    if "se" in spreads:
        spreads["se"] = spreads["se"] / at_origin

    is_given = np.isfinite(wanted)
    for spread in spreads.values():
        is_given &= spread > 0
    is_inside = (ages >= model.origin) & (ends <= model.observation.horizon)
    kept = is_given & is_inside
    if kind != "prevalence":  # At the origin every model gives the same.
        kept &= ends > model.origin
    if not kept.any():
        raise CohortsimError(
            f"has no value with a weight at the ages observed, {_ages_observed(model)}."
        )
    is_left_out = is_given & ~is_inside & (wanted > 0)
    if kind in ("survival", "incidence"):
        is_left_out &= ages > model.origin
    return Goal(
        name,
        Schedule(kind, subject, group, ages[kept], ends[kept], at_risk),
        wanted[kept],
        **{key: spread[kept] for key, spread in spreads.items()},
        left_out=int(is_left_out.sum()),
        at_origin=at_origin,
    )


def _check_curve(kind: str, wanted: Floats, model: Model) -> None:
    """Refuse a curve that runs the wrong way, or that the model cannot give."""
    if model.has_own_windows and kind in ("survival", "prevalence"):
        raise CohortsimError(
            "cannot be a target when women start at different ages, or `until_year` stops them at "
            "different ages. Use rates by age."
        )
    given = wanted[np.isfinite(wanted)]
    if kind == "survival" and (given[-1:] > given[:1]).any():
        raise CohortsimError("rises with age. Give the share who have not yet had the event.")
    if kind == "incidence" and (given[-1:] < given[:1]).any():
        raise CohortsimError("falls with age. Give the share who have had the event by each age.")


def _curve_at_origin(kind: str, ages: Floats, wanted: Floats, origin: float) -> float:
    """Find by what to divide a curve that has begun to move before the scenario's women start."""
    is_early = (ages <= origin) & np.isfinite(wanted)
    if kind not in ("survival", "incidence") or not is_early.any():
        return 1.0
    age = ages[is_early][-1]
    value = float(wanted[is_early][-1])
    if kind == "survival" and age == origin and value > 0:
        return value
    if abs(value - float(kind == "survival")) > _MOST_BEFORE_THE_ORIGIN:
        raise CohortsimError(
            f"is already {value:g} at age {age:g}, but the scenario's women start afresh at "
            f"{origin:g}. Give the curve of those who were still waiting then, or start earlier."
        )
    return 1.0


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


def _spreads(target: Target, count: int) -> dict[str, Floats]:
    """Give the target's errors, weights or exposures, one for each of its numbers, by their key."""
    for key in ("se", "weight", "exposure"):
        if (given := getattr(target, key)) is not None:
            spread = np.broadcast_to(np.array(given, float), count)
            return {key: np.where(spread > 0, np.maximum(spread, _TINY), spread)}
    return {}


def _ages_observed(model: Model) -> str:
    if model.observation.horizon == math.inf:
        return f"from {model.origin:g} on"
    return f"{model.origin:g} to {model.observation.horizon:g}"
