"""A model, flattened into the arrays that the compiled engine reads."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cohortsim.engines.polynomials import Polynomials, polynomials_of
from cohortsim.errors import CohortsimError
from cohortsim.hazards import Hazard, Piecewise, Weibull
from cohortsim.hazards.base import Shifted
from cohortsim.hazards.law_base import Law
from cohortsim.hazards.laws import ExponentialSum
from cohortsim.hazards.surface import LexisSurface
from cohortsim.histories import CENSORED
from cohortsim.model.covariates import CountEffect
from cohortsim.model.graph import END
from cohortsim.model.multistate_model import Model, Risk
from cohortsim.model.transition_hazards import Span
from cohortsim.support.arrays import Flags, Floats, Ints

# The forms in which the engine takes a hazard of age. Any law can be given as POLYNOMIALS.
TABLE, WEIBULL, EXPONENTIAL_SUM, POLYNOMIALS, SURFACE = range(5)
NO_HAZARD = NO_LAW = NO_CLOCK = -1
GUIDE_SIZE = 2048
SURFACE_GUIDE_SIZE = 512

# The columns of `pieces`, for a table. Polynomials use the first two.
COLUMNS = 4
AGE, TOTAL, RATE, YEARS_PER_UNIT = range(COLUMNS)
SLOPE = RATE  # In a surface's totals: how fast each grows with the date of birth.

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
        ("first_period", np.intp),
        ("end_period", np.intp),
        ("clock", np.intp),
        ("unstarted", float),
        ("law", np.intp),
        ("wait", float),
        ("is_plain", bool),
        ("first_year", np.intp),
        ("years", np.intp),
        ("first_knot", np.intp),
        ("knots", np.intp),
        ("first_cell", np.intp),
        ("first_total", np.intp),
        ("by_cohort", bool),
    ],
    align=True,
)


class Hazards(NamedTuple):
    """All of a model's transition hazards.

    Attributes:
        hazards: A record for each, which says where its rows lie in the other arrays. A law in
            duration has a record of its own after those. A record `is_plain` if its hazard needs
            nothing but its spans of duration.
        pieces: A row is one interval of a table or of polynomials, one term (a, b) of a sum of
            exponentials, or Weibull's (shape, scale). Intervals end in a row for the last edge.
            The coefficients of polynomials stand before their intervals, over several rows each:
            an array of their own would slow every call that passes these on. A surface has rows
            for its ages, its years, its knots, its cells by year and age, and its totals by knot
            and age.
        guide: For equal steps of a table's H, the piece where the search for it can start
            (Chen and Asau, 1974).
        spans: Rows of (from, to, factor): what multiplies the hazard in a span of duration, or of
            calendar time.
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
        any_reset: Whether it changes any, or a clock or a count, by state and winning risk.
        has_resets: Whether any move does.
        is_quick: Whether a risk starts, for all women, with no hazard or with one table by age.
        restarts: Whether a move restarts a clock, by winning risk and clock.
        stopped: Whether a clock has yet to start, by starting state and clock.
        counted: Whether a move adds to a count, by winning risk and count effect.
        count_acts_on: The risk of each count effect.
        count_factors: By count effect, row and her number of events.
        fixed_waits: The risks that come after a fixed wait.
        events: The event that each risk is recorded as.
        state: The state in which every history starts, unless `Draws` gives each woman's.
        start: Likewise, the age at which it starts.
        horizon: The age at which it is censored.
        born: The date of birth.
    """

    hazard_of: Ints
    targets: Ints
    onward: Ints
    resets: Flags
    any_reset: Flags
    has_resets: bool
    is_quick: Flags
    restarts: Flags
    stopped: Flags
    counted: Flags
    count_acts_on: Ints
    count_factors: Floats
    fixed_waits: Ints
    events: Ints
    state: int
    start: float
    horizon: float
    born: float


def can_compile(model: Model) -> bool:
    """Whether every hazard is a table or a law, or a subclass of one that polynomials can match."""
    laws = [transition.law for transition in model.hazards if transition.law]
    for each in dict.fromkeys([*(transition.age for transition in model.hazards), *laws]):
        hazard = _unshifted(each)
        if not isinstance(hazard, Piecewise | Law | LexisSurface):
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
    levels = max(len(risk.distinct_hazards[0]) for risk in model.risks)
    position = {hazard: number for number, hazard in enumerate(model.hazards)}
    hazard_of = np.full((states, risks, levels), NO_HAZARD)
    targets = np.full((states + 1, risks + 1), END, np.int16)
    for index, risk in enumerate(model.risks):
        positions = np.array([[position[each] for each in row] for row in risk.distinct_hazards])
        acting = list(risk.hazards)
        hazard_of[acting, index, : positions.shape[1]] = positions[
            model.hazard_numbers[acting, index]
        ]
        targets[list(risk.targets), index] = list(risk.targets.values())
    goes_on = targets != END
    onward = np.column_stack([np.argwhere(goes_on), targets[goes_on]]).astype(np.int16, order="C")
    targets[~goes_on] = states

    events = np.array([*(risk.event for risk in model.risks), CENSORED], np.int8)
    effects = [effect for _, effect in model.count_effects]
    restarts = _membership(events, [clock.restarted_by for clock in model.clocks])
    counted = _membership(events, [effect.events for effect in effects])
    resets = np.pad(model.resets, ((0, 1), (0, 1), (0, 0)))
    any_reset = resets.any(axis=2) | (goes_on & (restarts.any(axis=1) | counted.any(axis=1)))
    return Rules(
        hazard_of=hazard_of,
        targets=targets,
        onward=onward,
        resets=resets,
        any_reset=any_reset,
        has_resets=bool(any_reset.any()),
        is_quick=np.array([_is_quick(model, risk) for risk in model.risks]),
        restarts=restarts,
        stopped=_membership(np.arange(states), [clock.stopped_in for clock in model.clocks]),
        counted=counted,
        count_acts_on=np.array([risk for risk, _ in model.count_effects], np.intp),
        count_factors=_count_factors(effects),
        fixed_waits=np.flatnonzero([risk.wait is not None for risk in model.risks]),
        events=events,
        state=min(model.graph.starts),
        start=float(model.start_age),
        horizon=float(model.observation.horizon),
        born=(model.births or (0.0, 0.0))[0],
    )


def _is_quick(model: Model, risk: Risk) -> bool:
    youngest, oldest = model.population.ages
    if len(model.graph.starts) > 1 or youngest < oldest:
        return False
    hazards = risk.hazards.get(min(model.graph.starts))
    if hazards is None:
        return True
    hazard = hazards[0]
    has_more = len(hazards) > 1 or risk.by_count or hazard.clock or hazard.period
    return _form_of(hazard.age) == TABLE and hazard.scale > 0 and not has_more


def _membership(numbers: Ints, sets: Sequence[frozenset[int]]) -> Flags:
    """Tell whether each number is in each set."""
    table = np.zeros((len(numbers), len(sets)), bool)
    for column, members in enumerate(sets):
        table[:, column] = np.isin(numbers, list(members))
    return table


def _count_factors(effects: Sequence[CountEffect]) -> Floats:
    rows = max((len(effect.factors) for effect in effects), default=0)
    counts = np.arange(max((effect.highest for effect in effects), default=0) + 1)
    table = np.ones((len(effects), rows, len(counts)))
    for own, effect in zip(table, effects, strict=True):
        own[: len(effect.factors)] = effect.factor(np.arange(len(effect.factors))[:, None], counts)
    return table


def _hazards(model: Model) -> Hazards:
    laws = list(dict.fromkeys(each.law for each in model.hazards if each.law))
    schedules = [*(each.age for each in model.hazards), *laws]
    packer = _Packer()
    packed = {schedule: packer.pack(schedule) for schedule in dict.fromkeys(schedules)}
    records = np.concatenate([packed[schedule] for schedule in schedules])
    spans: list[Span] = []
    for record, transition in zip(records, model.hazards, strict=False):
        for name, own in (("span", transition.spans), ("period", transition.periods)):
            record[f"first_{name}"] = len(spans)
            spans += [(start, end, factor) for start, end, factor in own if factor > 0]
            record[f"end_{name}"] = len(spans)
        record["unstarted"] = transition.scale * transition.before_clock
        record["wait"] = transition.wait or 0.0
        record["clock"] = NO_CLOCK
        if transition.clock:
            record["clock"] = model.clocks.index(transition.clock)
        record["law"] = NO_LAW
        if transition.law:
            record["law"] = len(model.hazards) + laws.index(transition.law)
        may_be_stopped = transition.clock is not None and bool(transition.clock.stopped_in)
        has_more = transition.law or transition.period or transition.wait or may_be_stopped
        record["is_plain"] = not has_more
    return Hazards(
        hazards=records,
        pieces=np.concatenate(packer.pieces),
        guide=np.concatenate(packer.guide).astype(np.uint32),
        spans=np.array(spans, float).reshape(-1, 3),
    )


class _Packer:
    """Lays the rows of one schedule after another, for `Hazards.pieces` and `Hazards.guide`."""

    def __init__(self) -> None:
        self.pieces = [np.zeros((0, COLUMNS))]
        self.guide: list[Ints] = [np.zeros(0, np.intp)]

    def pack(self, schedule: Hazard) -> NDArray[Any]:
        """Add a schedule's rows, and return one record that says where they lie."""
        record = np.zeros(1, _HAZARD)
        hazard: Any = _unshifted(schedule)
        if isinstance(schedule, Shifted) and hazard is not schedule:
            record["shift"] = schedule.years
            record["lost"] = schedule.lost
        record["form"] = form = _form_of(hazard)
        record["first_guide"] = sum(map(len, self.guide))
        if form == TABLE:
            totals = hazard.H(hazard.ages)
            first = self._add_rates(hazard.ages, totals, hazard.rates)
            self._add(*np.full((COLUMNS, 1), math.inf))  # It stops any search.
            record["guides_per_unit"], starts = _guide(totals[None], GUIDE_SIZE)
            self.guide.append(first + starts)
        elif form == WEIBULL:
            first = self._add([hazard.shape], [hazard.scale])
        elif form == EXPONENTIAL_SUM:
            first = self._add(*np.reshape(hazard.terms, (-1, 2)).T)
        elif form == SURFACE:
            self._add_surface(record, hazard)
            first = self._add_dates(hazard.ages)
        else:
            edges, totals, coefficients = _polynomials(hazard)
            record["first_polynomial"] = self._add(*coefficients.reshape(-1, COLUMNS).T)
            first = self._add(edges, totals)
        record["first_piece"] = first
        record["end_piece"] = sum(map(len, self.pieces))
        return record

    def _add_surface(self, record: NDArray[Any], surface: LexisSurface) -> None:
        record["by_cohort"] = surface.by_cohort
        record["years"] = len(surface.years)
        record["knots"] = len(surface.knots) - 1
        record["first_year"] = self._add_dates(surface.years)
        record["first_knot"] = self._add_dates(surface.knots[:-1])
        record["first_cell"] = self._add_rates(0, 0, surface.rates.ravel())
        totals = np.pad(surface.totals, ((0, 0), (0, 1)), constant_values=math.inf)
        slopes = np.pad(surface.slopes, ((0, 0), (0, 1)))
        record["first_total"] = self._add(0, totals.ravel(), slopes.ravel())
        highest = surface.totals + np.maximum(surface.slopes, 0) * np.diff(surface.knots)[:, None]
        record["guides_per_unit"], starts = _guide(highest, SURFACE_GUIDE_SIZE)
        self.guide.append(starts)

    def _add_dates(self, dates: Floats) -> int:
        """Add dates or ages, and infinity. Beside each stands how many a year holds on average."""
        return self._add(np.append(dates, math.inf), (len(dates) - 1) / (np.ptp(dates) or 1))

    def _add_rates(self, ages: ArrayLike, totals: ArrayLike, rates: Floats) -> int:
        with np.errstate(divide="ignore", over="ignore"):
            return self._add(ages, totals, rates, 1 / rates)

    def _add(self, *columns: ArrayLike) -> int:
        """Add rows with these first columns, and return the position of the first."""
        rows = np.column_stack(np.broadcast_arrays(*columns)).astype(float)
        first = sum(map(len, self.pieces))
        self.pieces.append(np.pad(rows, ((0, 0), (0, COLUMNS - len(columns)))))
        return first


def _form_of(hazard: Hazard) -> int:
    if isinstance(hazard, LexisSurface):
        return SURFACE
    if hazard.follows(Piecewise):
        return TABLE
    if hazard.follows(Weibull):
        return WEIBULL
    if hazard.follows(ExponentialSum):  # type: ignore[type-abstract]
        return EXPONENTIAL_SUM
    return POLYNOMIALS


def _guide(totals: Floats, size: int) -> tuple[float, Ints]:
    """Find a guide's steps per unit of H, and for each row of H the interval that holds each."""
    per_unit = (size - 1) / np.clip(totals[:, -1].max(), 1e-9, 16)
    marks = (np.arange(size + 1) - 1e-9) / per_unit
    starts = np.concatenate([row.searchsorted(marks) for row in totals])
    return per_unit, np.maximum(starts - 1, 0)


@lru_cache(maxsize=256)
def _polynomials(hazard: Hazard) -> Polynomials:
    return polynomials_of(hazard)


def _unshifted(hazard: Hazard) -> Hazard:
    """The hazard before its shift, which the engine applies itself to all but a table."""
    if isinstance(hazard, Shifted) and hazard.follows(Shifted) and not hazard.hazard.is_stepwise:
        return hazard.hazard
    return hazard
