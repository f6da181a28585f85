"""A model, flattened into the arrays that the compiled engine reads."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cohortsim.engines.polynomials import Polynomials, polynomials_of
from cohortsim.errors import CohortsimError
from cohortsim.hazards import Hazard, Piecewise, Weibull
from cohortsim.hazards.base import Shifted
from cohortsim.hazards.law_base import Law
from cohortsim.hazards.laws import ExponentialSum
from cohortsim.histories import CENSORED
from cohortsim.model.graph import END
from cohortsim.model.multistate_model import Model
from cohortsim.support.arrays import Flags, Floats, Ints

# The forms in which the engine takes a hazard of age. Any law can be given as POLYNOMIALS.
TABLE, WEIBULL, EXPONENTIAL_SUM, POLYNOMIALS = range(4)
NO_HAZARD = -1
GUIDE_SIZE = 2048

# The columns of `pieces`, for a table. Polynomials use the first two.
COLUMNS = 4
AGE, TOTAL, RATE, YEARS_PER_UNIT = range(COLUMNS)

_HAZARD = np.dtype(
    [
        ("form", np.intp),
        ("first_piece", np.intp),
        ("end_piece", np.intp),
        ("first_guide", np.intp),
        ("guides_per_unit", float),
        ("first_polynomial", np.intp),
        ("shift", float),
        ("lost", float),
        ("first_span", np.intp),
        ("end_span", np.intp),
    ]
)


class Hazards(NamedTuple):
    """All of a model's transition hazards.

    Attributes:
        hazards: A record for each, which says where its rows lie in the other arrays.
        pieces: A row is one interval of a table or of polynomials, one term (a, b) of a sum of
            exponentials, or Weibull's (shape, scale). Intervals end in a row for the last edge.
            The coefficients of polynomials stand before their intervals, over several rows each:
            an array of their own would slow every call that passes these on.
        guide: For equal steps of a table's H, the piece where the search for it can start
            (Chen and Asau, 1974).
        spans: Rows of (from, to, factor): what multiplies the hazard in a span of duration.
    """

    hazards: NDArray[Any]
    pieces: Floats
    guide: Ints
    spans: Floats


class Rules(NamedTuple):
    """What can happen in each state, and what follows from it.

    One more state stands for a history that is over, and one more risk for censoring.

    Attributes:
        hazard_of: The position in `Hazards.hazards`, by state, risk and level of a covariate.
        targets: The next state, by state and risk.
        onward: A row (state, risk, target) for each move after which the history goes on.
        resets: Whether a move changes a risk's hazard: by state, winning risk and that risk.
        any_reset: Whether it changes any, by state and winning risk.
        has_resets: Whether any move does.
        events: The event that each risk is recorded as.
        start: The age at which every history starts.
        horizon: The age at which it is censored.
    """

    hazard_of: Ints
    targets: Ints
    onward: Ints
    resets: Flags
    any_reset: Flags
    has_resets: bool
    events: Ints
    start: float
    horizon: float


def can_compile(model: Model) -> bool:
    """Whether every hazard is a table or a law, or a subclass of one that polynomials can match."""
    for transition in model.hazards:
        hazard = _unshifted(transition.age)
        if not isinstance(hazard, Piecewise | Law):
            return False
        if _form_of(hazard) == POLYNOMIALS:
            try:
                _polynomials(hazard)
            except CohortsimError:
                return False
    return True


@lru_cache(maxsize=256)
def flatten(model: Model) -> tuple[Hazards, Rules]:
    """The arrays of a model that `can_compile`."""
    return _hazards(model), _rules(model)


def _rules(model: Model) -> Rules:
    states = len(model.states)
    risks = len(model.risks)
    levels = max(len(hazards) for risk in model.risks for hazards in risk.hazards.values())
    hazard_of = np.full((states, risks, levels), NO_HAZARD)
    targets = np.full((states + 1, risks + 1), END, np.int8)
    resets = np.zeros((states + 1, risks + 1, risks), bool)
    for index, risk in enumerate(model.risks):
        for state, hazards in risk.hazards.items():
            hazard_of[state, index, : len(hazards)] = list(map(model.hazards.index, hazards))
            targets[state, index] = risk.targets[state]
            resets[state, index, list(model.resets.get((state, index), ()))] = True
    goes_on = targets != END
    onward = np.column_stack([np.argwhere(goes_on), targets[goes_on]]).astype(np.int8, order="C")
    targets[~goes_on] = states
    return Rules(
        hazard_of=hazard_of,
        targets=targets,
        onward=onward,
        resets=resets,
        any_reset=resets.max(axis=2),
        has_resets=bool(resets.any()),
        events=np.array([*(risk.event for risk in model.risks), CENSORED], np.int8),
        start=float(model.start_age),
        horizon=float(model.observation.horizon),
    )


def _hazards(model: Model) -> Hazards:
    records = np.zeros(len(model.hazards), _HAZARD)
    pieces: list[Any] = []
    guide: list[int] = []
    spans: list[tuple[float, float, float]] = []
    for record, transition in zip(records, model.hazards, strict=True):
        hazard: Any = _unshifted(transition.age)
        if hazard is not transition.age:
            shifted: Any = transition.age
            record["shift"] = shifted.years
            record["lost"] = shifted.lost
        record["form"] = _form_of(hazard)
        record["first_piece"] = len(pieces)
        if record["form"] == TABLE:
            record["first_guide"] = len(guide)
            record["guides_per_unit"], starts = _guide(hazard)
            guide += (len(pieces) + starts).tolist()
            pieces += _intervals(hazard)
        elif record["form"] == WEIBULL:
            pieces.append((hazard.shape, hazard.scale, 0, 0))
        elif record["form"] == EXPONENTIAL_SUM:
            pieces += [(a, b, 0, 0) for a, b in hazard.terms]
        else:
            edges, totals, coefficients = _polynomials(hazard)
            record["first_polynomial"] = len(pieces)
            pieces += coefficients.reshape(-1, COLUMNS).tolist()
            record["first_piece"] = len(pieces)
            pieces += [(age, total, 0, 0) for age, total in zip(edges, totals, strict=True)]
        record["end_piece"] = len(pieces)
        record["first_span"] = len(spans)
        spans += [(start, end, factor) for start, end, factor in transition.spans if factor > 0]
        record["end_span"] = len(spans)
    return Hazards(
        hazards=records,
        pieces=np.array(pieces, float).reshape(-1, COLUMNS),
        guide=np.array(guide, np.uint32),
        spans=np.array(spans, float).reshape(-1, 3),
    )


def _form_of(hazard: Hazard) -> int:
    if hazard.follows(Piecewise):
        return TABLE
    if hazard.follows(Weibull):
        return WEIBULL
    if hazard.follows(ExponentialSum):  # type: ignore[type-abstract]
        return EXPONENTIAL_SUM
    return POLYNOMIALS


def _intervals(table: Piecewise) -> list[tuple[float, ...]]:
    """A table's rows of `pieces`. A last row of infinities stops any search."""
    with np.errstate(divide="ignore", over="ignore"):
        rows = zip(table.ages, table.H(table.ages), table.rates, 1 / table.rates, strict=True)
    return [*rows, (math.inf,) * COLUMNS]


def _guide(table: Piecewise) -> tuple[float, Ints]:
    """How many steps the guide takes per unit of H, and the interval in which each step lies."""
    totals = table.H(table.ages)
    per_unit = (GUIDE_SIZE - 1) / np.clip(totals[-1], 1e-9, 16)
    marks = (np.arange(GUIDE_SIZE + 1) - 1e-9) / per_unit
    return per_unit, np.maximum(totals.searchsorted(marks) - 1, 0)


@lru_cache(maxsize=256)
def _polynomials(hazard: Hazard) -> Polynomials:
    return polynomials_of(hazard)


def _unshifted(hazard: Hazard) -> Hazard:
    """The hazard before its shift, which the engine applies itself to all but a table."""
    if isinstance(hazard, Shifted) and hazard.follows(Shifted) and not hazard.hazard.is_stepwise:
        return hazard.hazard
    return hazard
