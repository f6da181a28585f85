"""A smooth hazard from rates on wide intervals, which keeps what each interval says.

The hazard is a step function on half-years, and on finer steps in infancy. It is the least rough
curve that has each interval's probability (or central rate) and, where that is known, the mean
years lived in the interval by those who leave in it, the life table's ax.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cohortsim.errors import CohortsimError
from cohortsim.readers.rates.schedule import RateSchedule
from cohortsim.support.arrays import Floats, Ints

MOST_STEPS = 1000
_STEP = 0.5
_INFANT_STEPS = np.array([0, 1 / 365, 1 / 52, 1 / 12, 0.25, 0.5, 0.75])
_SMOOTHING_ROUNDS = 10
_MOST_ROUNDS = 200
_TOLERANCE = 1e-9
_LOWEST_RATE = 1e-7
_LARGEST_TOTAL = 30


def graduate(
    edges: ArrayLike,
    rates: ArrayLike,
    *,
    ax: ArrayLike | None = None,
    central: bool = False,
    mortality: bool = True,
) -> tuple[Floats, Floats]:
    """Graduate one table, or many that have the same intervals.

    Args:
        edges: Where each interval starts, and then where the last ends. If that is infinite,
            the open group keeps its rate, and so its life expectancy.
        rates: The rate in each interval, along the last axis. Other axes hold other tables.
        ax: The mean years lived in each interval by those who die in it, NaN where unknown.
            An unknown one is left to the curve, except under age 5, where the usual rules of
            life tables give it.
        central: The rates are deaths over years lived (a life table's mx), and those are kept.
            Otherwise they are mean hazards, -ln(1 - q) / width, and each q is kept.
        mortality: Smooth the logarithm, and let the hazard fall steeply after birth. Otherwise,
            as for fertility, smooth the cube root, which can rise from nothing.

    Returns:
        The edges of the steps, which include the given edges, and the hazard on each step.

    Examples:
        >>> edges, hazard = graduate([60, 65, 70, 75], [0.01, 0.02, 0.04])
        >>> hazard[[0, 9, 10, 29]].round(4).tolist()
        [0.0072, 0.0134, 0.0144, 0.0536]
        >>> hazard.reshape(3, 10).mean(axis=1).round(9).tolist()
        [0.01, 0.02, 0.04]
    """
    edges = np.asarray(edges, float)
    rates = np.asarray(rates, float)
    closed = int(np.isfinite(edges).sum()) - 1
    if closed < 1:
        return edges, rates
    tables = rates.reshape(-1, rates.shape[-1])
    known = np.broadcast_to(np.nan if ax is None else ax, rates.shape).reshape(tables.shape)
    steps = _steps(tuple(edges[: closed + 1].tolist()), mortality)
    targets = _targets(steps, tables[:, :closed], known[:, :closed], central)
    hazard = _made_exact(steps, _smoothed(steps, targets, mortality), targets)
    hazard *= (tables[:, :closed] / targets.rates)[:, steps.interval]
    hazard = np.concatenate([hazard, tables[:, closed:]], axis=1)
    return np.append(steps.edges, edges[closed + 1 :]), hazard.reshape(*rates.shape[:-1], -1)


def graduated(schedule: RateSchedule, *, last_holds_on: bool = False, **how: Any) -> RateSchedule:
    """A schedule on the steps that `graduate` gives it, with the same keywords.

    Where the last rate is to hold on past the end, it is as good as an open group's, and stays.
    """
    if last_holds_on:
        edges = np.append(schedule.starts, np.inf)
    else:
        edges = schedule.edges
    edges, rates = graduate(edges, schedule.rates, **how)
    basis = schedule.basis
    if basis:
        intervals = np.searchsorted(schedule.starts, edges[:-1], side="right") - 1
        basis = tuple(basis[interval] for interval in intervals)
    return replace(schedule, starts=edges[:-1], rates=rates, basis=basis)


@dataclass(frozen=True, eq=False)
class _Steps:
    """The fine grid, and how it lies in the wide intervals."""

    edges: Floats
    intervals: Floats
    """The edges of the wide intervals."""
    interval: Ints
    """The interval of each step."""
    first: Ints
    """The first step of each interval."""
    position: Floats
    """Where each step lies in its interval, centred on 0. In infancy it is on a log scale."""
    has_infancy: bool

    @property
    def widths(self) -> Floats:
        return np.diff(self.edges)

    def totals(self, values: Floats) -> Floats:
        """Add up the steps of each interval."""
        return np.add.reduceat(values, self.first, axis=-1)


@dataclass(frozen=True, eq=False)
class _Targets:
    """What the hazard must give in each interval of each table."""

    rates: Floats
    ax: Floats
    central: bool


@lru_cache(maxsize=32)
def _steps(intervals: tuple[float, ...], mortality: bool) -> _Steps:
    has_infancy = mortality and intervals[0] == 0 and 1 <= intervals[1] <= 5
    starts = []
    for low, high in pairwise(intervals):
        count = max(2, int(np.ceil((high - low) / _STEP)))
        starts.append(np.linspace(low, high, count, endpoint=False))
    if has_infancy:
        starts[0] = np.append(_INFANT_STEPS, starts[0][starts[0] >= 1])
    counts = [len(own) for own in starts]
    if sum(counts) > MOST_STEPS:
        raise CohortsimError(
            f"would need more than {MOST_STEPS:,} steps to graduate. Its ages are too fine or too "
            "far apart, so remove `graduate`."
        )
    edges = np.append(np.concatenate(starts), intervals[-1])
    interval = np.repeat(np.arange(len(counts)), counts)
    middles = (edges[:-1] + edges[1:]) / 2
    position = (middles - np.take(intervals, interval)) / np.diff(intervals)[interval] - 0.5
    if has_infancy:
        position[: counts[0]] = (np.log(middles[: counts[0]] / intervals[1]) + 1) / 3
    first = np.cumsum(counts) - counts
    return _Steps(edges, np.array(intervals), interval, first, position, has_infancy)


def _targets(steps: _Steps, rates: Floats, ax: Floats, central: bool) -> _Targets:
    """Rates that have a logarithm, and those ax that a hazard on these steps can give."""
    widths = np.diff(steps.intervals)
    lowest = np.where(rates > 0, rates, np.inf).min(axis=1, keepdims=True)
    rates = np.where(rates > 0, rates, np.where(np.isfinite(lowest), lowest / 10, 0))
    rates = np.clip(rates, _LOWEST_RATE, _LARGEST_TOTAL / widths)
    margin = 0.6 * steps.widths[steps.first]
    possible = (ax > margin) & (ax < widths - np.maximum(margin, 0.2 * widths))
    if central:
        possible &= ax * rates < 0.99
    ax = np.where(possible, ax, np.nan)
    if steps.has_infancy:
        usual = _usual_childhood_ax(steps.intervals, rates)
        childhood = ax[:, : usual.shape[1]]
        np.copyto(childhood, usual, where=np.isnan(childhood))
    return _Targets(rates, ax, central)


def _usual_childhood_ax(intervals: Floats, rates: Floats) -> Floats:
    """For girls: Andreev and Kingkade's a0, and Coale and Demeny's 4a1."""
    m0 = rates[:, 0]
    if intervals[1] != 1:
        return np.full((len(m0), 1), 0.15 * intervals[1])
    a0 = np.select(
        [m0 < 0.01724, m0 < 0.06891], [0.14903 - 2.05527 * m0, 0.04667 + 3.88089 * m0], 0.31411
    )
    if len(intervals) < 3 or intervals[2] != 5:
        return a0[:, None]
    return np.column_stack([a0, np.where(m0 < 0.107, 1.522 - 1.518 * m0, 1.361)])


def _misses(steps: _Steps, hazard: Floats, targets: _Targets) -> tuple[Floats, Floats]:
    """The factor that each interval's hazard lacks, and the tilt that would bring its ax."""
    amounts = hazard * steps.widths
    before = np.cumsum(amounts, axis=1) - amounts
    alive = np.exp(before[:, steps.first][:, steps.interval] - before)
    dying = alive * -np.expm1(-amounts)
    deaths = steps.totals(dying)
    if targets.central:
        rates = deaths / steps.totals(dying / hazard)
    else:
        rates = steps.totals(amounts) / np.diff(steps.intervals)
    # The mean age at death within a step, of a constant hazard, is a little short of its middle.
    large = np.clip(amounts, 1e-3, 500)
    share = np.where(amounts < 1e-3, 0.5 - amounts / 12, 1 / large - 1 / np.expm1(large))
    years = steps.edges[:-1] - steps.intervals[steps.interval] + share * steps.widths
    ax = steps.totals(dying * years) / deaths
    # A tilt moves ax by the covariance of age and position among those who die.
    response = steps.totals(dying * (years - ax[:, steps.interval]) * steps.position) / deaths
    tilt = np.nan_to_num((targets.ax - ax) / np.maximum(response, 1e-6))
    return targets.rates / rates, np.clip(tilt, -1, 1)


def _smoothed(steps: _Steps, targets: _Targets, mortality: bool) -> Floats:
    """A smooth hazard that comes near the targets. Each round adds a smooth correction."""
    tilted = np.isfinite(targets.ax).sum(axis=0) > 0
    levels, _ = _least_rough(steps, (False,) * len(tilted))
    if not mortality:
        roots = np.cbrt(targets.rates)
        lowest = 0.05 * roots[:, steps.interval]
        curve = roots @ levels
        for _ in range(_SMOOTHING_ROUNDS):
            factor, _ = _misses(steps, np.maximum(curve, lowest) ** 3, targets)
            curve += (roots - roots / np.cbrt(np.clip(factor, 0.1, 10))) @ levels
        return np.maximum(curve, lowest) ** 3
    logarithm = np.log(targets.rates)
    usual = logarithm[:, steps.interval]
    curve = logarithm @ levels
    levels, tilts = _least_rough(steps, tuple(tilted.tolist()))
    for _ in range(_SMOOTHING_ROUNDS):
        curve = np.clip(curve, usual - 8, usual + 6)
        factor, tilt = _misses(steps, np.exp(curve), targets)
        curve += np.log(factor) @ levels + tilt[:, tilted] @ tilts
    return np.exp(np.clip(curve, usual - 8, usual + 6))


@lru_cache(maxsize=32)
def _least_rough(steps: _Steps, tilted: tuple[bool, ...]) -> tuple[Floats, Floats]:
    """The least rough curves that raise one interval's mean by 1, and that tilt one interval.

    Each leaves the mean of every other interval at 0, and so too the tilt of those in `tilted`.
    """
    count = len(steps.interval)
    inside = steps.interval == np.arange(len(tilted))[:, None]
    means = inside * steps.widths / np.diff(steps.intervals)[:, None]
    centred = steps.position - (means @ steps.position)[steps.interval]
    moments = means * centred / (means @ centred**2)[:, None]
    constraints = np.concatenate([means, moments[np.array(tilted)]])

    middles = (steps.edges[:-1] + steps.edges[1:]) / 2
    youngest = inside[0] & steps.has_infancy
    scale = np.where(youngest, 5 * steps.position, middles)
    joined = youngest[:-1] == youngest[1:]
    slopes = np.diff(np.eye(count), axis=0) / np.where(joined, np.diff(scale), np.inf)[:, None]
    bends = np.diff(slopes, axis=0)[joined[:-1] & joined[1:]]
    # Mortality bends sharply in childhood, so bends there cost less.
    ages = middles[1:-1][joined[:-1] & joined[1:]]
    bends *= np.where(ages < 1, 1, np.clip(ages / 12, 0.1, 1))[:, None]
    roughness = bends.T @ bends + 1e-6 * slopes.T @ slopes

    zeros = np.zeros((len(constraints), len(constraints)))
    system = np.block([[roughness, constraints.T], [constraints, zeros]])
    curves = np.linalg.solve(system, np.eye(len(system))[:, count:])[:count].T
    return curves[: len(tilted)], curves[len(tilted) :]


def _made_exact(steps: _Steps, hazard: Floats, targets: _Targets) -> Floats:
    """Scale and tilt each interval on its own, by the little that smoothing left."""
    waiting = np.arange(len(hazard))
    for _ in range(_MOST_ROUNDS):
        own = _Targets(targets.rates[waiting], targets.ax[waiting], targets.central)
        factor, tilt = _misses(steps, hazard[waiting], own)
        tilts = np.exp(tilt[:, steps.interval] * steps.position)
        mean_tilt = steps.totals(hazard[waiting] * steps.widths * tilts)
        mean_tilt /= steps.totals(hazard[waiting] * steps.widths)
        hazard[waiting] *= tilts * (factor / mean_tilt)[:, steps.interval]
        waiting = waiting[(np.abs(factor - 1) + np.abs(tilt)).max(axis=1) > _TOLERANCE]
        if not len(waiting):
            break
    return hazard
