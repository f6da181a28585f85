"""The points of a sweep: each variant, by each combination of values, by each draw."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

from cohortsim.errors import CohortsimError, choices_for
from cohortsim.scenario.checking import Key, KeyedError, as_name, named, under
from cohortsim.scenario.hazard_schema import RateFile
from cohortsim.scenario.percentages import read_fraction
from cohortsim.support.folders import plain
from cohortsim.sweeps.draws import drawn
from cohortsim.sweeps.sweep_keys import DRAW, MOST_CELLS, VARIANT, SweepSpec

Label = float | str

_SECTIONS_WITH_RATES = ("events", "covariates", "frailty", "copula", "observe", "calibrate")
_KEYS_OF_TEXT = {*RateFile.model_fields, "from", "to", "basis"}


@dataclass(frozen=True)
class Point:
    """A point of a sweep's grid: some changes to its scenario. `|` combines two of them."""

    labels: Mapping[str, Label]
    """Its value in each of the tables' leading columns."""
    changes: Mapping[str, Any]
    """The new value of each dotted key."""
    places: Mapping[str, tuple[Key, ...]]
    """Where the sweep file makes each change."""

    def __or__(self, other: Point) -> Point:
        return Point(
            {**self.labels, **other.labels},
            {**self.changes, **other.changes},
            {**self.places, **other.places},
        )

    def __str__(self) -> str:
        return ", ".join(f"{key}={label}" for key, label in self.labels.items())


def points_of(spec: SweepSpec, seed: int) -> list[Point]:
    """List the points of a sweep's grid.

    The last key varies fastest, so the draws of one setting are together.
    """
    _refuse_overlaps(spec)
    sizes = [len(spec.variants) or 1, *map(len, spec.vary.values())]
    if spec.draw:
        sizes.append(spec.draw.count)
    if math.prod(sizes) > MOST_CELLS:
        raise KeyedError(
            ("vary",), f"makes more than {MOST_CELLS:,} cells. Vary fewer keys or values."
        )
    axes = [_variants(spec), *(_values(*item) for item in spec.vary.items()), _draws(spec, seed)]
    points = [Point({}, {}, {})]
    for axis in filter(None, axes):
        points = [point | step for point, step in product(points, axis)]
    return points


def _refuse_overlaps(spec: SweepSpec) -> None:
    """Refuse a change that another would undo. Only the changes under `set` may be overridden."""
    varied: list[tuple[str, ...]] = [("vary", key) for key in spec.vary]
    if spec.draw:
        varied += [("draw", "values", key) for key in spec.draw.values]
    own = [("variants", name, key) for name, keys in spec.variants.items() for key in keys]
    for place in [*(("set", key) for key in spec.fixed), *own, *varied]:
        if place[-1] == "replicate":
            raise KeyedError(place, "is what a sweep itself counts. Use `replicates`.")
    for position, later in enumerate(varied):
        for earlier in [*own, *varied[:position]]:
            if f"{earlier[-1]}.".startswith(f"{later[-1]}."):
                raise KeyedError(later, f"would undo {'.'.join(earlier)}. Keep one of them.")


def _variants(spec: SweepSpec) -> list[Point]:
    """Make a point of each named variant."""
    return [
        Point({VARIANT: name}, changes, {key: ("variants", name, key) for key in changes})
        for name, changes in spec.variants.items()
    ]


def _values(key: str, values: Sequence[Any]) -> list[Point]:
    """Make a point of each value of a varied key."""
    with under("vary", key):
        labels = _labels([_as_number(key, value) for value in values])
    seen = set()
    for label in labels:
        if label in seen:
            raise KeyedError(("vary", key), f"has {label} twice. Keep one.")
        seen.add(label)
    return [
        Point({key: label}, {key: value}, {key: ("vary", key)})
        for label, value in zip(labels, values, strict=True)
    ]


def _as_number(key: str, value: Any) -> Any:
    """Read `2%` or `1/80`, unless the key takes text, as in `sheet: 2019/20`."""
    section, *inside = key.split(".")
    if section in _SECTIONS_WITH_RATES and _KEYS_OF_TEXT.isdisjoint(inside[1:]):
        return read_fraction(value)
    return value


def _labels(values: Sequence[Any]) -> list[Label]:
    """Label a key's values: as numbers if all are numbers, and otherwise as text.

    A value that holds a Python object has no text, and is labelled by its position.
    """
    if all(type(value) in (int, float) for value in values):
        return list(values)
    labels: list[Label] = []
    for number, value in enumerate(values, start=1):
        if _holds_python(plain(value)):
            labels.append(f"python {number}")
        else:
            labels.append(_as_text(value))
    return labels


def _holds_python(value: Any) -> bool:
    """Tell whether a result of `plain` has, at any depth, its stand-in for a Python object."""
    if isinstance(value, dict):
        return list(value) == ["python"] or any(map(_holds_python, value.values()))
    return isinstance(value, list) and any(map(_holds_python, value))


def _as_text(value: Any) -> str:
    """Leave text as it is, and write any other value as JSON."""
    if isinstance(value, str):
        return value
    return json.dumps(plain(value), ensure_ascii=False)


def _draws(spec: SweepSpec, seed: int) -> list[Point]:
    """Make a point of each draw, if the sweep has any."""
    if spec.draw is None:
        return []
    return [
        Point({DRAW: number, **values}, values, {key: ("draw", "values", key) for key in values})
        for number, values in enumerate(drawn(spec.draw, seed))
    ]


def baselines_of(spec: SweepSpec, points: Sequence[Point]) -> list[int]:
    """Find the position of the point with which each is compared, always in the same draw."""
    axes: dict[str, list[Any]] = {VARIANT: list(spec.variants)} if spec.variants else {}
    axes |= spec.vary
    asked = spec.baseline or {key: values[0] for key, values in axes.items()}
    reference = {}
    for key, value in asked.items():
        with under("baseline", key):
            values = [_as_number(key, each) for each in named(key, axes, "varied key")]
            if key == VARIANT:
                value = as_name(value)
            else:
                value = _as_number(key, value)
            if value not in values:
                choices = choices_for(value, _labels(values))
                raise CohortsimError(f"is {_as_text(value)}, which no cell has. {choices}")
            reference[key] = _labels(values)[values.index(value)]
    positions = {tuple(point.labels.values()): n for n, point in enumerate(points)}
    return [positions[tuple({**point.labels, **reference}.values())] for point in points]
