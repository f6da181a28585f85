"""The keys that a calibration adjusts: where each starts, its valid range, and how to set it."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from cohortsim.errors import CohortsimError
from cohortsim.hazards.law_base import Range
from cohortsim.hazards.laws import LAWS
from cohortsim.scenario.calibration_keys import MOST_SHIFT_OF_A_SURFACE
from cohortsim.scenario.changes import changed
from cohortsim.scenario.checking import Key, KeyedError, as_name, under
from cohortsim.scenario.files import hazards_in
from cohortsim.scenario.loading import ResolvedScenario
from cohortsim.scenario.schema import ScenarioSpec

_SECTIONS = ("events", "covariates", "frailty", "copula", "cohort", "values", "observe")
_FAR = 1e300
_MOST_GROWTH = 1e8
_LINEAR_BELOW = 1e-3  # Of a key's typical size.
_NEAR_ZERO = 0.01
_ROUNDING = 1e-11
_TYPICAL_SLOPE = 0.05
_LARGE_SHIFT = 5.0


@dataclass(frozen=True)
class AdjustedKey:
    """A number in a scenario, and the coordinate in which the search moves it.

    A coordinate is 0 where the search starts, and a step of 1 is a large change. For a key that
    cannot be negative it is nearly the log, but can reach 0. For any other it is linear.
    """

    name: str
    start: float
    lower: float
    upper: float
    unit: float
    """The size of a large change, if the coordinate is linear."""
    other_shares: Mapping[str, float]
    """If it is a share, the dotted keys and values of the shares with which it adds up to 1."""

    @property
    def is_factor(self) -> bool:
        """Whether it moves by factors, as a rate or a scale does."""
        return self.lower >= 0 and self.upper > 1

    @property
    def origin(self) -> float:
        """Where the search starts: at `start`, unless that is an end of the range."""
        if self.start <= self.lower:
            return self.lower + _NEAR_ZERO * self.unit
        if self.start >= self.upper:
            return self.upper - _NEAR_ZERO * self.unit
        return self.start

    @property
    def bounds(self) -> tuple[float, float]:
        """The coordinates between which the search stays."""
        reach = _MOST_GROWTH * max(abs(self.origin), self.unit)
        return self.coordinate(max(self.lower, -reach)), self.coordinate(min(self.upper, reach))

    def coordinate(self, value: float) -> float:
        """Find the coordinate of a value."""
        if self.is_factor:
            knee = _LINEAR_BELOW * self.origin
            return math.asinh(value / knee) - math.asinh(1 / _LINEAR_BELOW)
        return (value - self.origin) / self.unit

    def value(self, coordinate: float) -> float:
        """Find the value at a coordinate."""
        if self.is_factor:
            knee = _LINEAR_BELOW * self.origin
            value = knee * math.sinh(coordinate + math.asinh(1 / _LINEAR_BELOW))
        else:
            value = self.origin + coordinate * self.unit
        # Twelve digits lose nothing that matters, and give a bound without rounding noise.
        return min(max(float(f"{value:.12g}"), self.lower), self.upper)


def adjusted_keys(scenario: ResolvedScenario) -> list[AdjustedKey]:
    """Check the keys under `adjust`, and find each one's start and range."""
    assert scenario.spec.calibrate
    content = changed(scenario.content, {"calibrate": None})
    keys: dict[tuple[Key, ...], AdjustedKey] = {}
    for position, name in enumerate(scenario.spec.calibrate.adjust):
        with under("calibrate", "adjust", position):
            place = _place_of(name, content)
            if place in keys:
                raise CohortsimError(f"{name} is listed twice. Keep one.")
            keys[place] = _adjusted_key(name, place, content, scenario)
    names = {key.name for key in keys.values()}
    for key in keys.values():
        if key.other_shares and key.other_shares.keys() <= names:
            raise KeyedError(
                ("calibrate", "adjust"),
                f"{key.name} and {', '.join(key.other_shares)} add up to 1, so they cannot all be "
                "adjusted. Leave one out: it takes up the rest.",
            )
    return list(keys.values())


def changes_for(keys: Sequence[AdjustedKey], values: Sequence[float]) -> dict[str, float]:
    """List the changes that give the keys some values.

    Shares that are not adjusted take up the rest of 1, in proportion to what they were.
    """
    adjusted = {key.name: value for key, value in zip(keys, values, strict=True)}
    changes = dict(adjusted)
    for key in keys:
        rest = 1 - sum(adjusted.get(name, 0) for name in (key.name, *key.other_shares))
        if key.other_shares and rest < -_ROUNDING:
            together = [name for name in adjusted if name in (key.name, *key.other_shares)]
            raise CohortsimError(f"the shares {' and '.join(together)} would add up to over 1.")
        free = {name: share for name, share in key.other_shares.items() if name not in adjusted}
        if not any(free.values()):
            free = dict.fromkeys(free, 1.0)
        for name, share in free.items():
            changes[name] = max(rest, 0) * share / sum(free.values())
    return changes


def _fault_with(name: str, value: float, content: Mapping[str, Any]) -> ErrorDetails | None:
    """Ask the schema what it has against one value of a key."""
    try:
        ScenarioSpec.model_validate(changed(content, {name: value}))
    except ValidationError as refusal:
        return refusal.errors()[0]
    return None


def _place_of(name: str, content: Mapping[str, Any]) -> tuple[Key, ...]:
    """Find where a dotted key lies among the checked keys, and refuse one that is no number."""
    refusal = CohortsimError(
        f"{name} is not a number that can be adjusted. Name one such as events.death.scale, "
        "events.death.hazard.gompertz.a, an item of a list, as in events.birth.hazard.rates.0, "
        "or one share, as in cohort.state.ill or covariates.area.shares.rural."
    )
    if name.partition(".")[0] not in _SECTIONS:
        raise refusal
    # Only a key that takes any real number refuses NaN for not being finite.
    fault = _fault_with(name, math.nan, content)
    if fault is None or name == "cohort.size":
        raise refusal
    if fault["type"] == "finite_number":
        return fault["loc"]
    if _is_hazard(fault["loc"]):
        return (*fault["loc"], "exponential", "rate")
    cause = fault.get("ctx", {}).get("error")
    if isinstance(cause, KeyedError):
        raise CohortsimError(f"{name}: `{cause.keys[-1]}` {cause.problem}")
    raise refusal


def _is_hazard(place: tuple[Key, ...]) -> bool:
    """Tell whether a hazard stands at some place, where a plain number is a constant one."""
    return place[-1] in ("hazard", "loss") or place[-2:-1] in (("groups",), ("parts",))


def _adjusted_key(
    name: str, place: tuple[Key, ...], content: Mapping[str, Any], scenario: ResolvedScenario
) -> AdjustedKey:
    start = _value_at(place, scenario.spec)
    if start is None and place[-2] == "exponential":
        raise CohortsimError(
            f"{name} is not one number. Adjust its event's `scale`, or a parameter of its law."
        )
    if start is None:
        raise CohortsimError(f"{name} has no value to start from. Give it one in the scenario.")
    lower = _bound(name, -_FAR, content)
    upper = _bound(name, _FAR, content)
    unit = abs(start) or 1.0
    if place[-2] in LAWS:
        allowed = LAWS[str(place[-2])].ranges[str(place[-1])]
        if allowed is Range.SLOPE:
            unit = abs(start) or _TYPICAL_SLOPE
        else:
            lower = 0.0
        if allowed in (Range.POSITIVE, Range.SHARE):
            lower = start / _MOST_GROWTH
        if allowed is Range.SHARE:
            upper = 1.0
    other_shares = _other_shares(name, place, scenario)
    if other_shares:
        upper = 1.0
    if upper <= 1:
        unit = 1.0
    if place[-1] == "shift":
        unit = _LARGE_SHIFT
        hazards = hazards_in(scenario.spec)
        if any(hazard.surface for keys, hazard, _ in hazards if keys[:2] == place[:2]):
            lower = start - MOST_SHIFT_OF_A_SURFACE
            upper = start + MOST_SHIFT_OF_A_SURFACE
    return AdjustedKey(name, start, lower, upper, unit, other_shares)


def _bound(name: str, far: float, content: Mapping[str, Any]) -> float:
    """Find the schema's limit for a key on the side of `far`."""
    fault = _fault_with(name, far, content)
    limits = {}
    if fault:
        limits = fault.get("ctx", {})
    return float(limits.get("ge", limits.get("le", math.copysign(math.inf, far))))


def _value_at(place: tuple[Key, ...], spec: ScenarioSpec) -> float | None:
    """Read a checked key. One that is left out has the value that changes nothing, if any has."""
    node: Any = spec
    for key in place:
        if isinstance(node, BaseModel):
            node = getattr(node, str(key))
        elif isinstance(node, Mapping):
            node = {as_name(name): item for name, item in node.items()}.get(as_name(key))
        elif node is not None:
            node = node[key]
    if node is not None:
        return float(node)
    if place[0] == "events" and (place[2] == "ratios" or place[2::2] == ("in_state", "scale")):
        return 1.0
    return None


def _other_shares(
    name: str, place: tuple[Key, ...], scenario: ResolvedScenario
) -> dict[str, float]:
    """List the shares that add up to 1 with a key, if it is a share."""
    spec = scenario.spec
    own = str(as_name(place[-1]))
    if place[0] == "covariates" and place[2] == "shares":
        shares = spec.covariates[str(place[1])].shares or {}
    elif place[:2] == ("cohort", "state"):
        domains = scenario.model.domains
        domain, _ = domains.locate(own)
        given = spec.cohort.state or {}
        shares = {state: given[state] for state in given if domains.locate(state)[0] == domain}
    else:
        return {}
    others = {f"{name.removesuffix(own)}{as_name(level)}": shares[level] for level in shares}
    del others[name]
    if not others:
        raise CohortsimError(f"{name} is the only share, so it is 1. Give another a share too.")
    return others
