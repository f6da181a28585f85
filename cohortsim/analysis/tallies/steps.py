"""The ages at which women enter and leave a risk set.

A step is one float: the age, with its kind in the two lowest bits. So a plain sort puts steps
in order, and at a tie puts events first and entries last.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cohortsim.analysis.cohort import Cohort
from cohortsim.analysis.risk_sets import RiskSet, statuses_of
from cohortsim.estimators.risk_table import RiskTable, sums_by
from cohortsim.model.graph import Endpoint, Status
from cohortsim.support.arrays import Floats, Ints
from cohortsim.support.jit import compiled_in_place

ENTRY = 3
KIND = 3
"""The mask of the bits that hold a step's kind: the Status of an exit, or ENTRY."""

_WAITING = int(Status.WAITING)


@dataclass(frozen=True, eq=False)
class Steps:
    """Every exit from a risk set, and every entry after its origin."""

    keys: Floats
    """A row for each replicate, padded with infinity."""
    weights: Floats | None = None
    """How many women each step stands for, if not one. It has the shape of `keys`."""

    @classmethod
    def of(cls, rows: RiskSet) -> Steps:
        """List the steps of a risk set, not yet sorted."""
        rows = rows.straddled()
        cohort = rows.cohort
        if cohort.is_simulated and not cohort.design.is_staggered:
            return cls._of_kind(rows, rows.exit, rows.status)
        origin = cohort.design.origin
        rows = rows.rows((rows.entry < rows.exit) | (rows.exit == origin))
        late = rows.rows(rows.entry > origin)
        exits = cls._of_kind(rows, rows.exit, rows.status)
        return cls.side_by_side([exits, cls._of_kind(late, late.entry, ENTRY)])

    @classmethod
    def of_wait(cls, cohort: Cohort, endpoint: Endpoint) -> Steps:
        """List the steps of the wait for an endpoint, not yet sorted.

        In a plain simulation each woman has one, at the episode that ends her wait. Finding those
        is several times as fast as joining her episodes into a risk set.
        """
        design = cohort.design
        is_plain = cohort.is_simulated and cohort.weights is None and design.rounding is None
        # A fixed wait can end at the very age of an interview, and then no episode follows it.
        may_stop_short = design.has_fixed_waits and design.loses_women
        if not is_plain or design.is_staggered or design.groups_change or may_stop_short:
            return cls.of(RiskSet.of(cohort, endpoint))
        woman, state, _, exit_, event = cohort.counted.episodes
        keys = np.empty(min(len(woman), cohort.size * cohort.replicates) + 1, np.int64)
        bounds = woman.searchsorted(cohort.size * np.arange(cohort.replicates + 1))
        statuses = statuses_of(design.graph, endpoint)
        may_recur = len(endpoint.events) > 1 or not design.graph.recurring.isdisjoint(
            endpoint.events
        )
        _find_exits((woman, state, exit_.view(np.int64), event), statuses, may_recur, bounds, keys)
        return cls(_padded(keys[: bounds[-1]].view(float), np.diff(bounds), np.inf))

    @classmethod
    def _of_kind(cls, rows: RiskSet, ages: Floats, kinds: Ints | int) -> Steps:
        """Make one step of each row, and lay them out by replicate."""
        cohort = rows.cohort
        keys = as_keys(ages, kinds)
        weights = rows.weights
        if cohort.replicates == 1:
            return cls(keys[None], None if weights is None else weights[None])
        first_women = cohort.size * np.arange(cohort.replicates + 1)
        lengths = np.diff(rows.first.searchsorted(cohort.episodes.woman.searchsorted(first_women)))
        if weights is None:
            return cls(_padded(keys, lengths, np.inf))
        return cls(_padded(keys, lengths, np.inf), _padded(weights, lengths, 0.0))

    @classmethod
    def side_by_side(cls, parts: Sequence[Steps]) -> Steps:
        """Put together the steps of several blocks of women, not yet sorted."""
        if len(parts) == 1:
            return parts[0]
        keys = np.hstack([part.keys for part in parts])
        if all(part.weights is None for part in parts):
            return cls(keys)
        return cls(keys, np.hstack([part.step_weights for part in parts]))

    @property
    def step_weights(self) -> Floats:
        """Each step's weight, which is 1 if there are none."""
        if self.weights is None:
            return np.ones(self.keys.shape)
        return self.weights

    def sorted(self) -> Steps:
        """Put each replicate's steps in order of age."""
        if self.weights is None:
            return Steps(np.sort(self.keys, axis=1))
        order = self.keys.argsort(axis=1)
        return Steps(*(np.take_along_axis(part, order, 1) for part in (self.keys, self.weights)))

    def merged(self) -> Steps:
        """Replace equal steps by one that weighs as much as all of them. For one replicate."""
        keys, position = np.unique(self.keys[0], return_inverse=True)
        return Steps(keys[None], sums_by(position, self.step_weights[0], len(keys))[None])

    def unpacked(self, replicate: int) -> tuple[Floats, Ints, Floats]:
        """Give one replicate's ages, kinds and weights."""
        real = np.isfinite(self.keys[replicate])
        bits = self.keys[replicate, real].view(np.int64)
        if self.weights is None:
            weights = np.ones(len(bits))
        else:
            weights = self.weights[replicate, real]
        return (bits & ~KIND).view(float), bits & KIND, weights

    def risk_table(self, replicate: int = 0) -> RiskTable:
        """Count sorted steps by age. Cause 1 is the event, and cause 2 whatever competes."""
        ages, kinds, weights = self.unpacked(replicate)
        is_new = np.diff(ages, prepend=-1.0) != 0
        time = ages[is_new]
        cells = kinds * len(time) + is_new.cumsum() - 1
        counts = sums_by(cells, weights, 4 * len(time)).reshape(4, len(time))
        exits = counts[[Status.CENSORED, Status.EVENT, Status.COMPETING]]
        leaving = exits.sum(axis=0)
        # Those at risk are all who leave now or later, less all who enter now or later.
        at_risk = (leaving - counts[ENTRY])[::-1].cumsum()[::-1]
        staying = at_risk - leaving
        at_risk = np.where(staying < 1e-12 * leaving.sum(), leaving, at_risk)
        has_exit = leaving > 0
        return RiskTable(time[has_exit], at_risk[has_exit], exits[:, has_exit])

    def as_rows(self, replicate: int, origin: float) -> tuple[Floats, Floats, Ints, Floats | None]:
        """Turn sorted steps back into rows: entry, exit, Status and any weights.

        A risk set does not care which entry goes with which exit, so they are paired in order.
        """
        ages, kinds, weights = self.unpacked(replicate)
        entering = kinds == ENTRY
        if not entering.any():
            entry = np.full(len(ages), origin)
            return entry, ages, kinds, None if self.weights is None else weights
        left = weights[~entering].cumsum()
        from_the_origin = left[-1] - weights[entering].sum()
        entered = np.append(from_the_origin, weights[entering]).cumsum()
        totals = np.union1d(entered[entered > 0], left)
        exits = np.flatnonzero(~entering)[left.searchsorted(totals)]
        entry = np.append(origin, ages[entering])[entered.searchsorted(totals)]
        kept = entry < ages[exits] * (1 - 1e-9)
        return entry[kept], ages[exits][kept], kinds[exits][kept], np.diff(totals, prepend=0)[kept]


@compiled_in_place
def _find_exits(
    episodes: tuple[Ints, Ints, Ints, Ints],
    statuses: Ints,
    may_recur: bool,
    bounds: Ints,
    keys: Ints,
) -> None:
    """Fill in the key of each woman's exit, and turn `bounds` from episodes into keys.

    Every episode is written, and only one that ends a wait is kept: a branch would be mispredicted.
    """
    woman, state, exit_bits, event = episodes
    found = first = np.uintp(0)
    finished = -1  # The last woman whose wait has ended.
    for replicate in range(1, len(bounds)):
        stop = np.uintp(bounds[replicate])
        for episode in range(first, stop):
            status = statuses[np.uintp(state[episode]), np.uintp(event[episode] + 1)]
            keys[found] = exit_bits[episode] & ~KIND | status
            ends_wait = status < _WAITING
            if may_recur:
                ends_wait &= woman[episode] != finished
                finished += (woman[episode] - finished) & -np.intp(ends_wait)
            found += np.uintp(ends_wait)
        first = stop
        bounds[replicate] = found


def as_keys(ages: Floats, kinds: Ints | int) -> Floats:
    """Write each age's kind into its lowest bits."""
    bits = np.ascontiguousarray(ages).view(np.int64) & ~KIND
    bits |= kinds
    return bits.view(float)


def _padded(values: Floats, lengths: Ints, padding: float) -> Floats:
    """Cut `values` into rows of these lengths, and pad the short ones."""
    width = int(lengths.max())
    if lengths.min() == width:
        return values.reshape(len(lengths), width)
    table = np.full((len(lengths), width), padding)
    table[np.arange(width) < lengths[:, None]] = values
    return table
