"""The transition matrix of a multi-state history, as a product integral (Aalen and Johansen)."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cohortsim.errors import CohortsimError, warn
from cohortsim.estimators import product_integral
from cohortsim.estimators.curves import Curve, Intervals, left_out_notes
from cohortsim.estimators.inputs import (
    Sample,
    as_amounts,
    as_causes,
    as_labels,
    observed,
    position_of,
)
from cohortsim.estimators.plots import plot_curves
from cohortsim.estimators.results import Result
from cohortsim.estimators.risk_table import QUERY_SLACK, Positions, ratio
from cohortsim.language import Language
from cohortsim.support.arrays import Floats, Ints

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_STATES = 100
MOST_CELLS = 50_000_000
MOST_ROBUST_STEPS = 10**11


@dataclass(frozen=True, eq=False, repr=False)
class TransitionProbabilities(Result):
    """P(in state j at t, given state i at the start). `origin` is the default i."""

    states: tuple[Hashable, ...]
    origin: Hashable
    variance: str
    left_out: int
    _time: Floats
    _estimate: Floats
    _se: Floats
    _intervals: Intervals

    @property
    def table(self) -> pd.DataFrame:
        """origin, state, time, estimate, se, lower, upper, for the pairs that can be reached."""
        origin, state = np.nonzero(self._estimate.any(axis=0))
        estimate, se = (values[:, origin, state].T.ravel() for values in (self._estimate, self._se))
        labels = {
            name: pd.Categorical.from_codes(np.repeat(codes, len(self._time)), self.states)
            for name, codes in {"origin": origin, "state": state}.items()
        }
        time = np.tile(self._time, len(state))
        return pd.DataFrame({**labels, "time": time, **self._intervals.columns(estimate, se)})

    def at(self, times: ArrayLike, *, state: Hashable, origin: Hashable = None) -> pd.DataFrame:
        """The probability of being in `state` at `times`: time, estimate, se, lower, upper."""
        i = position_of(self.origin if origin is None else origin, self.states, "state")
        j = position_of(state, self.states, "state")
        estimate, se = self._estimate[:, i, j], self._se[:, i, j]
        return Curve(self._time, estimate, se, float(i == j), self._intervals).at(times)

    def matrix(self, time: float) -> pd.DataFrame:
        """The whole matrix at one time: a row for each origin, a column for each state."""
        steps = np.searchsorted(self._time, as_amounts([time], "time") * (1 + QUERY_SLACK), "right")
        values = self._estimate[steps[0] - 1] if steps[0] else np.eye(len(self.states))
        return pd.DataFrame(values, index=list(self.states), columns=list(self.states), copy=True)

    def plot(self, ax: Axes | None = None, *, lang: str = "en", origin: Hashable = None) -> Axes:
        curves = {state: partial(self.at, state=state, origin=origin) for state in self.states}
        return plot_curves(ax, lang, "axis.probability", self._time, curves)

    def _title(self, say: Language) -> str:
        return say("estimator_title.transition_probabilities")

    def _notes(self, say: Language) -> list[str]:
        return [self._intervals.note(self.variance, say), *left_out_notes(self.left_out, say)]


def transition_probabilities(
    time: ArrayLike,
    state: ArrayLike,
    to: ArrayLike,
    *,
    entry: ArrayLike | None = None,
    start: float | None = None,
    weights: ArrayLike | None = None,
    weight_type: str = "frequency",
    person: ArrayLike | None = None,
    censored: Hashable = None,
    states: Iterable[Hashable] | None = None,
    ci: str = "log-log",
    level: float = 0.95,
) -> TransitionProbabilities:
    """P(start, t) = the product over times in (start, t] of I + dA, from stays in states.

    Each row is a stay in `state` on (entry, time] that ends by a move `to` another. Where it is
    censored, `to` is missing, or else the label given as `censored`. Errors are Greenwood's, as in
    R's etm. Sampling weights need `person`, the id that ties a person's stays together.
    """
    intervals = Intervals(ci, level)
    exits = as_amounts(time, "time")
    source, destination, labels = _moves(state, to, censored, states, len(exits))
    sample = observed(Sample(exits, destination + 1, labels), entry, weights, weight_type)
    source = source if sample.kept is None else source[sample.kept]
    _warn_of_lost_starts(sample, source)
    rows = Positions.of(sample)
    counted = sample.status - 1 != source
    if start is not None:
        counted &= rows.time[rows.last] > as_amounts([start], "start")[0] * (1 + QUERY_SLACK)
    steps = np.unique(rows.last[counted])
    flows, at_risk = _flows(rows, steps, source, sample)
    products = product_integral.running_products(flows)
    if sample.sampling:
        stays, stay_weights = _stays(rows, steps, source, sample, person)
        variances = product_integral.robust_variances(flows, products, at_risk, stays, stay_weights)
    else:
        variances = product_integral.greenwood_variances(flows, products, at_risk)
    estimate = np.minimum(products[1:], 1.0)
    se = np.sqrt(np.maximum(variances, 0.0)) * (estimate < 1)
    earliest = slice(None) if sample.entry is None else sample.entry == sample.entry.min()
    origin = labels[np.bincount(source[earliest], sample.row_weights[earliest]).argmax()]
    variance = "robust" if sample.sampling else "greenwood"
    return TransitionProbabilities(
        labels, origin, variance, sample.left_out, rows.time[steps], estimate, se, intervals
    )


def _moves(
    state: ArrayLike,
    to: ArrayLike,
    censored: Hashable,
    states: Iterable[Hashable] | None,
    rows: int,
) -> tuple[Ints, Ints, tuple[Hashable, ...]]:
    """Each stay's state and destination as codes. A censored stay's destination is its state."""
    codes, sources = as_labels(state, "state", rows=rows)
    status, targets = as_causes(to, censored=censored, rows=rows, name="to")
    labels = tuple(dict.fromkeys((*sources, *targets) if states is None else states))
    if len(labels) > MOST_STATES:
        raise CohortsimError(f"There are {len(labels):,} states, and the limit is {MOST_STATES}.")
    source = np.array([position_of(label, labels, "state") for label in sources], np.intp)[codes]
    target = np.array([0, *(position_of(label, labels, "state") for label in targets)])[status]
    return source, np.where(status > 0, target, source), labels


def _warn_of_lost_starts(sample: Sample, source: Ints) -> None:
    reached = sample.status[sample.status - 1 != source] - 1
    if sample.entry is None and np.isin(reached, source).any():
        warn(
            "Some stays are in states that others move to, but with no `entry` every stay "
            "starts at time zero. Pass the time at which each began."
        )


def _flows(rows: Positions, steps: Ints, source: Ints, sample: Sample) -> tuple[Floats, Floats]:
    """The matrices I + dA at the times of moves, and the numbers at risk in each state then."""
    states = len(sample.causes)
    if len(steps) * states**2 > MOST_CELLS:
        raise CohortsimError(
            f"{len(steps):,} times by {states} x {states} states pass the limit of "
            f"{MOST_CELLS:,} probabilities. Round the times."
        )
    flows, at_risk = np.zeros((len(steps), states, states)), np.zeros((len(steps), states))
    for h in range(states):
        status = np.where(rows.status == h + 1, 0, rows.status)
        risk = replace(rows, status=status).tally(sample.row_weights * (source == h))
        at_risk[:, h] = n = risk.at_risk[steps]
        flows[:, h] = ratio(risk.exits[1:, steps], n).T
        flows[:, h, h] = 1 - ratio(risk.events[steps], n)
    return flows, at_risk


def _stays(
    rows: Positions, steps: Ints, source: Ints, sample: Sample, person: ArrayLike | None
) -> tuple[Ints, Floats]:
    if person is None:
        raise CohortsimError("Sampling weights need person=..., to tell whose stay each row is.")
    codes, people = sample.labelled(person, "person")
    if len(people) * len(steps) * len(sample.causes) ** 2 > MOST_ROBUST_STEPS:
        raise CohortsimError(
            f"A robust variance for {len(people):,} people at {len(steps):,} times would take too "
            "long. Round the times."
        )
    first = np.searchsorted(steps, 0 * rows.last if rows.first is None else rows.first)
    last = np.searchsorted(steps, rows.last, "right") - 1
    order = np.argsort(codes)
    stays = np.column_stack([codes, source, rows.status - 1, first, last])
    return stays[order].astype(np.int64), sample.row_weights[order]
