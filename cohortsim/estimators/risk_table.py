"""The one table under every estimator: who is at risk at each time, and how they leave."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from cohortsim.errors import warn
from cohortsim.estimators.cautions import EmptyRiskSetWarning
from cohortsim.estimators.inputs import ROUNDING, Sample, as_queries, starts_of_ties
from cohortsim.estimators.rounding import Rounding
from cohortsim.estimators.survey import SurveyDesign
from cohortsim.language import Note
from cohortsim.support.arrays import Flags, Floats, Ints

_SUM_ERROR = 1e-12  # The share of a long sum that may be rounding error.
_LEAST_NORMAL = 2**52


@dataclass(frozen=True, eq=False, repr=False)
class RiskTable:
    """A column for each distinct exit time. Row 0 of `exits` is censoring, row k is cause k."""

    time: Floats
    at_risk: Floats
    exits: Floats

    @property
    def censored(self) -> Floats:
        """The weight censored at each time."""
        return self.exits[0]

    @cached_property
    def events(self) -> Floats:
        """The weight that fails at each time, of any cause."""
        if len(self.exits) == 2:
            return self.exits[1]
        return self.exits[1:].sum(axis=0)

    def survival(self, events: Floats | None = None) -> Floats:
        """The product-limit curve of `events`, by default those of all causes."""
        if events is None:
            events = self.events
        shares = self.at_risk - events
        ratio(shares, self.at_risk, otherwise=1.0, out=shares)
        return np.cumprod(shares, out=shares)

    def per_survivor(self) -> Floats:
        """1 / (n - d), and zero where no one survives: how far one event moves -log S."""
        return ratio(np.ones(len(self.time)), self.at_risk - self.events)

    def greenwood_terms(self) -> Floats:
        """d / (n (n - d)), and zero where no one survives."""
        terms = self.at_risk - self.events
        terms *= self.at_risk
        return ratio(self.events, terms, out=terms)


@dataclass(frozen=True, eq=False, repr=False)
class Positions:
    """Where each row stands among the distinct times: at risk from `first` to `last`."""

    time: Floats
    last: Ints
    first: Ints | None
    status: Ints
    causes: int

    @classmethod
    def of(cls, sample: Sample) -> Positions:
        """The positions of a sample's rows. `first` is None if all are at risk from the start."""
        order = np.argsort(sample.time)
        ordered = sample.time[order]
        starts = _distinct(ordered, sample)
        last = np.empty(len(sample), dtype=np.intp)
        last[order] = np.cumsum(starts) - 1
        time = ordered[starts]
        first = None
        if sample.entry is not None:
            first = np.searchsorted(time, sample.entry, "right")
        return cls(time, last, first, sample.status.astype(np.intp), len(sample.causes))

    def tally(self, weights: Floats) -> RiskTable:
        """The risk table under `weights`. Zeros pick out a group, on the same times."""
        size = len(self.time)
        cells = sums_by(self.status * size + self.last, weights, (self.causes + 1) * size)
        exits = cells.reshape(-1, size)
        events = exits[1:].sum(axis=0)
        staying = np.maximum(self.staying(weights), 0.0)
        if self.first is not None:  # Sums of fractions do not cancel exactly; counts of rows do.
            staying[self.staying((weights > 0).astype(float)) == 0] = 0.0
        return RiskTable(self.time, events + (exits[0] + staying), exits)

    def staying(self, values: Floats) -> Floats:
        """The sum of `values` over the rows at risk at each time that are there after it too."""
        size = len(self.time)
        change = sums_by(self.last, values, size)
        if self.first is not None:
            change -= sums_by(self.first, values, size)
        return np.append(sums_from(change)[1:], 0.0)


@dataclass(frozen=True, eq=False, repr=False)
class RiskSet:
    """A sample's risk table, with its entries, from which any time's risk set follows."""

    risk: RiskTable
    entries: Floats | None  # Sorted.
    yet_to_enter: Floats | None  # The weight of each entry and of all after it, then zero.
    left_out: int
    design: SurveyDesign | None
    rounding: Rounding | None

    @classmethod
    def of(cls, sample: Sample) -> RiskSet:
        """Count a sample's rows, and warn if no one is at risk for a while."""
        risk_set = cls.without_warning(sample)
        emptied, refilled = risk_set.gaps()
        when = risk_set.risk.time[emptied]
        # Rows that are censored just as others enter leave no gap, and no curve at zero.
        gaps = when[(refilled > when) | (risk_set.risk.censored[emptied] == 0)]
        if len(gaps):
            warn_of_gap(gaps[0])
        return risk_set

    @classmethod
    def without_warning(cls, sample: Sample) -> RiskSet:
        """Count a sample's rows, for an estimator that has its own rule for gaps."""
        entries, yet_to_enter = _entries(sample)
        risk = None
        if sample.weights is None:
            risk = _counted(sample, entries)
        if risk is None:
            risk = Positions.of(sample).tally(sample.row_weights)
        return cls(risk, entries, yet_to_enter, sample.left_out, sample.design, sample.rounding)

    @property
    def size(self) -> float:
        """The weight of all the rows."""
        return float(self.risk.exits.sum())

    @property
    def censoring_times(self) -> Floats:
        """The distinct times at which any row is censored."""
        return self.risk.time[self.risk.censored > 0]

    def at_risk(self, times: ArrayLike) -> Floats:
        """The weight with entry < t <= exit. At the very first entry, those who enter then."""
        when = as_queries(times)
        slack = rounding_error(when, self.risk.time)
        remaining = np.append(sums_from(self.risk.exits.sum(axis=0)), 0.0)
        count = remaining[np.searchsorted(self.risk.time, when - slack)]
        if self.entries is None or self.yet_to_enter is None:
            return count
        entered = np.searchsorted(self.entries, when - slack)
        at_first_entry = abs(when - self.entries[0]) <= slack
        entered[at_first_entry] = np.searchsorted(self.entries, self.entries[0], "right")
        count = count - self.yet_to_enter[entered]
        return np.where(count > _SUM_ERROR * remaining[0], count, 0.0)

    def gaps(self) -> tuple[Ints, Floats]:
        """Where in the table the risk set empties before its end, and when it is next entered."""
        if self.entries is None:
            return np.empty(0, dtype=int), np.empty(0)
        risk = self.risk
        emptied = np.flatnonzero(risk.at_risk[:-1] == risk.events[:-1] + risk.censored[:-1])
        next_entry = np.searchsorted(self.entries, risk.time[emptied])
        return emptied, self.entries.take(next_entry, mode="clip")


def ratio(
    top: Floats, bottom: Floats, *, otherwise: float = 0.0, out: Floats | None = None
) -> Floats:
    """top / bottom, and `otherwise` where the bottom is zero."""
    undefined = bottom == 0
    with np.errstate(divide="ignore", invalid="ignore"):
        quotient = np.divide(top, bottom, out=out)
    if np.any(undefined):
        np.copyto(quotient, otherwise, where=undefined)
    return quotient


def tie_factor(events: Floats, at_risk: Floats) -> Floats:
    """(n - d) / (n - 1), which shrinks the variance of tied events; one where there is no tie."""
    return np.where(events > 1, ratio(at_risk - events, at_risk - 1), 1.0)


def sums_by(index: Ints, values: Floats, size: int) -> Floats:
    """The sum of the `values` at each index from 0 to `size` - 1."""
    return np.bincount(index, values, size).astype(float, copy=False)


def sums_from(values: Floats) -> Floats:
    """Each value plus all that follow it, along the last axis."""
    return np.cumsum(values[..., ::-1], axis=-1)[..., ::-1]


def just_before(curve: Floats, start: float) -> Floats:
    """A step curve's left limits, along the last axis."""
    shifted = np.empty_like(curve)
    shifted[..., :1] = start
    shifted[..., 1:] = curve[..., :-1]
    return shifted


def rounding_error(when: Floats, time: Floats) -> Floats:
    """How far from each of `when` one of the sorted `time` may lie and still be the same time.

    It is the rule by which exit times are tied, so a curve read at 0.3 has its step at 0.1 + 0.2.
    But it stays below 1e-9 for ordinary times, since people read left limits at t - 1e-9.
    """
    typical = time[len(time) // 2] if len(time) else 0.0
    size = np.maximum(when, typical)
    error = np.minimum(ROUNDING * size, np.maximum(0.9 * ROUNDING, _SUM_ERROR * size))
    return np.where(np.isfinite(size) & (when >= 0), error, 0.0)


def steps_by(time: Floats, when: Floats) -> Ints:
    """How many of the sorted `time` have come by each of `when`."""
    return np.searchsorted(time, when + rounding_error(when, time), "right")


def read_steps(time: Floats, values: Floats, start: float, when: Floats) -> Floats:
    """A right-continuous step curve at `when`. It keeps its last value for ever."""
    if not len(time):
        return np.full(len(when), start)
    steps = steps_by(time, when)
    return np.where(steps > 0, values[steps - 1], start)


def _distinct(ordered: Floats, sample: Sample) -> Flags:
    """Which of the sorted exit times differ from the one before."""
    if sample.entry is None:
        return starts_of_ties(ordered)
    return np.append(True, ordered[1:] != ordered[:-1])


def _entries(sample: Sample) -> tuple[Floats | None, Floats | None]:
    """The sorted entries, and the weight of each with all those after it."""
    if sample.entry is None:
        return None, None
    if sample.weights is None:
        return np.sort(sample.entry), np.arange(len(sample), -1.0, -1.0)
    order = np.argsort(sample.entry)
    return sample.entry[order], np.append(sums_from(sample.weights[order]), 0.0)


def _counted(sample: Sample, entries: Floats | None) -> RiskTable | None:
    """The risk table of unweighted rows, or None if they cannot take the fast sort."""
    in_order = _sorted_with_status(sample)
    if in_order is None:
        return None
    ordered, status = in_order
    starts = _distinct(ordered, sample)
    firsts = np.flatnonzero(starts)
    repeats = np.flatnonzero(~starts)
    time = ordered.take(firsts, mode="clip")  # No index needs checking.
    statuses = np.arange(len(sample.causes) + 1, dtype=np.uint8)[:, None]
    exits = (status.take(firsts, mode="clip") == statuses).astype(float)
    # The first row at each time is counted. Each tied row now adds one to that time's column.
    columns = repeats - np.arange(1, len(repeats) + 1)
    np.add.at(exits.reshape(-1), status[repeats].astype(np.intp) * len(time) + columns, 1.0)
    entered = len(sample) if entries is None else np.searchsorted(entries, time)
    at_risk = np.subtract(entered, firsts, out=ordered[: len(time)])  # Fresh memory is slow.
    return RiskTable(time, at_risk, exits)


def _sorted_with_status(sample: Sample) -> tuple[Floats, Ints] | None:
    """Sort times and status together as one number each, several times faster than argsort.

    Positive floats sort as their bits do. Counting from the least of them frees the top bits
    of the exponent, and so makes room for the status at the bottom. No digit is lost.
    """
    keys = np.abs(sample.time).view(np.uint64)
    shift = len(sample.causes).bit_length()
    greatest = int(keys.max())
    floor = int(keys.min() or keys.min(where=keys > 0, initial=greatest or 1)) - 1
    if (greatest - floor).bit_length() + shift > 62:
        return None
    np.maximum(keys, floor, out=keys)
    keys -= floor
    keys <<= shift
    keys |= sample.status.astype(np.uint8)
    keys += _LEAST_NORMAL  # NumPy sorts floats faster than integers, so make these valid ones.
    keys.view(np.float64).sort()
    keys -= _LEAST_NORMAL
    status = keys.astype(np.uint8) & (2**shift - 1)
    keys >>= shift
    keys[np.searchsorted(keys, np.uint64(1)) :] += floor
    return keys.view(np.float64), status


def warn_of_gap(time: float) -> None:
    """Warn that no one is at risk just after `time`, although some are later."""
    warn(EmptyRiskSetWarning(Note("estimator_caution.empty_risk_set", {"time": float(time)})))
