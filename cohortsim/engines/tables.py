"""A model, flattened into the arrays that the compiled engine reads."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cohortsim.hazards import Hazard, Piecewise, Weibull
from cohortsim.hazards.base import Shifted
from cohortsim.hazards.laws import ExponentialSum
from cohortsim.histories import CENSORED
from cohortsim.model.course import Model
from cohortsim.model.graph import END
from cohortsim.support.arrays import Flags, Floats, Ints

TABLE, WEIBULL, EXPONENTIAL_SUM = range(3)
NO_CLOCK = -1
GUIDE_SIZE = 2048

# A row of `pieces` is one interval of a table, one term (a, b) of a sum of exponentials, or
# Weibull's (shape, scale). A table ends in a row of infinities.
AGE, TOTAL, RATE, YEARS_PER_UNIT = range(4)

_CLOCK = np.dtype(
    [
        ("kind", np.intp),
        ("first_piece", np.intp),
        ("end_piece", np.intp),
        ("first_guide", np.intp),
        ("guides_per_unit", float),
        ("shift", float),
        ("lost", float),
        ("first_spell", np.intp),
        ("end_spell", np.intp),
    ]
)


class Hazards(NamedTuple):
    hazards: NDArray[Any]
    pieces: Floats
    guide: Ints
    """For equal steps of H, the piece where the search for it can start (Chen and Asau, 1974)."""
    spells: Floats


class Rules(NamedTuple):
    """One more state stands for a history that is over, and one more risk for censoring."""

    clock_of: Ints
    """By state, risk and level."""
    targets: Ints
    """By state and risk."""
    onward: Ints
    """A row (state, risk, target) for each move after which the history goes on."""
    resets: Flags
    """By state, winning risk and other risk."""
    any_reset: Flags
    has_resets: bool
    events: Ints
    start: float
    horizon: float


def can_compile(model: Model) -> bool:
    laws = Piecewise | Weibull | ExponentialSum
    return all(isinstance(_unshifted(hazard.age), laws) for hazard in model.hazards)


@lru_cache(maxsize=256)
def flatten(model: Model) -> tuple[Hazards, Rules]:
    return _hazards(model), _rules(model)


def _rules(model: Model) -> Rules:
    states, risks = len(model.states), len(model.risks)
    levels = max(len(hazards) for risk in model.risks for hazards in risk.hazards.values())
    clock_of = np.full((states, risks, levels), NO_CLOCK)
    targets = np.full((states + 1, risks + 1), END, np.int8)
    resets = np.zeros((states + 1, risks + 1, risks), bool)
    for index, risk in enumerate(model.risks):
        for state, hazards in risk.hazards.items():
            clock_of[state, index, : len(hazards)] = [
                model.hazards.index(hazard) for hazard in hazards
            ]
            targets[state, index] = risk.targets[state]
            resets[state, index, list(model.resets.get((state, index), ()))] = True
    goes_on = targets != END
    onward = np.column_stack([np.argwhere(goes_on), targets[goes_on]]).astype(np.int8, order="C")
    targets[~goes_on] = states
    events = np.array([*(risk.event for risk in model.risks), CENSORED], np.int8)
    start, horizon = float(model.start_age), float(model.observation.horizon)
    return Rules(
        clock_of,
        targets,
        onward,
        resets,
        resets.max(axis=2),
        bool(resets.any()),
        events,
        start,
        horizon,
    )


def _hazards(model: Model) -> Hazards:
    hazards = np.zeros(len(model.hazards), _CLOCK)
    pieces: list[Any] = []
    guide: list[int] = []
    spells: list[tuple[float, float, float]] = []
    for row, hazard in zip(hazards, model.hazards, strict=True):
        law = _unshifted(hazard.age)
        row["first_piece"], row["first_guide"] = len(pieces), len(guide)
        if isinstance(hazard.age, Shifted):
            row["shift"], row["lost"] = hazard.age.years, hazard.age.lost
        if isinstance(law, Piecewise):
            totals = law.H(law.ages)
            row["kind"], row["guides_per_unit"] = (
                TABLE,
                (GUIDE_SIZE - 1) / np.clip(totals[-1], 1e-9, 16),
            )
            marks = (np.arange(GUIDE_SIZE + 1) - 1e-9) / row["guides_per_unit"]
            guide += (len(pieces) + np.maximum(totals.searchsorted(marks) - 1, 0)).tolist()
            with np.errstate(divide="ignore", over="ignore"):
                pieces += zip(law.ages, totals, law.rates, 1 / law.rates, strict=True)
            pieces.append((math.inf,) * 4)
        elif isinstance(law, Weibull):
            row["kind"] = WEIBULL
            pieces.append((law.shape, law.scale, 0, 0))
        elif isinstance(law, ExponentialSum):
            row["kind"] = EXPONENTIAL_SUM
            pieces += [(a, b, 0, 0) for a, b in law.terms]
        row["end_piece"], row["first_spell"] = len(pieces), len(spells)
        spells += [spell for spell in hazard.spells if spell[2] > 0]
        row["end_spell"] = len(spells)
    return Hazards(
        hazards,
        np.array(pieces, float).reshape(-1, 4),
        np.array(guide, np.uint32),
        np.array(spells, float).reshape(-1, 3),
    )


def _unshifted(hazard: Hazard) -> Hazard:
    return hazard.hazard if isinstance(hazard, Shifted) else hazard
