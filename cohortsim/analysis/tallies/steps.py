"""The ages at which women enter and leave the wait for one event.

A step is one float: the age, with its kind in the two lowest bits. So a plain sort puts steps
in order, and at a tie puts events first and entries last.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from cohortsim.analysis.tallies.cells import COUNT, OFFSET, Tally, outcomes_of
from cohortsim.histories import CENSORED, Episodes
from cohortsim.model.course import Model
from cohortsim.model.graph import Endpoint, Status
from cohortsim.support.arrays import Flags, Floats, Ints
from cohortsim.support.jit import compiled

ENTRY = 3
KIND = 3
"""The mask of the bits that hold a step's kind: the Status of an exit, or ENTRY."""
_POINTS, _FEWEST_POINTS = 100_000, 16  # Over all cells, and in each.
_WAITING = int(Status.WAITING)


@dataclass(frozen=True, eq=False)
class Steps:
    keys: Floats
    """A row per replicate, padded with infinity."""
    weights: Floats | None = None
    """How many women each step stands for. There is then one replicate."""

    @classmethod
    def of(
        cls, model: Model, question: Endpoint, episodes: Episodes, size: int, replicates: int
    ) -> Steps:
        """One step for each woman, and another for her entry where that can be late."""
        late = model.observation.is_staggered
        keys = np.full((replicates, size * (1 + late) + 1), np.inf)
        roles = roles_of(model, question)[outcomes_of(model).index]
        bounds = episodes.woman.searchsorted(size * np.arange(replicates + 1))
        _collect(episodes, bounds, roles, late, keys.view(np.int64))
        return cls(keys)

    @classmethod
    def joined(cls, parts: Sequence[Steps]) -> Steps:
        keys = np.hstack([part.keys for part in parts]) if len(parts) > 1 else parts[0].keys
        keys.sort(axis=1)
        return cls(keys)

    @classmethod
    def spread(cls, tally: Tally, question: Endpoint) -> Steps:
        """Steps for a cohort too large to keep: each cell's women, spread about their mean age."""
        roles, exits = roles_of(tally.model, question), tally.exits[0]
        kinds = {int(role): exits[roles == role].sum(axis=0) for role in list(Status)[:ENTRY]}
        if tally.model.observation.is_staggered and tally.entries is not None:
            arrivals = tally.entries[0, list(question.states)].sum(axis=0)
            kinds[ENTRY] = arrivals - exits[roles == Status.WAITING].sum(axis=0)
        keys, weights, grid = [], [], tally.grid
        ends = np.array([tally.model.origin, tally.model.observation.horizon])
        first_place, last_place = (ends - grid.start) / grid.cell_width
        for kind, cells in kinds.items():
            places, counts = _spread(cells, first_place, last_place)
            ages = np.maximum(grid.start + grid.cell_width * places, 0)
            keys.append((ages.view(np.int64) & ~KIND | kind).view(float))
            weights.append(counts)
        order = np.concatenate(keys).argsort()
        return cls(np.concatenate(keys)[order][None], np.concatenate(weights)[order])

    def spells(self) -> tuple[Floats, Ints, Floats | None, Floats | None]:
        """The first replicate as time, Status, entry and weight, for the estimators.

        A risk set does not care which entry goes with which exit, so they are paired in order.
        """
        bits = self.keys[0, np.isfinite(self.keys[0])].view(np.int64)
        ages, kinds = (bits & ~KIND).view(float), bits & KIND
        entering = kinds == ENTRY
        if not entering.any():
            return ages, kinds, None, self.weights
        weights = np.ones(len(ages)) if self.weights is None else self.weights
        entered, left = weights[entering].cumsum(), weights[~entering].cumsum()
        totals = np.union1d(entered, left)
        exits = np.flatnonzero(~entering)[left.searchsorted(totals)]
        entry = np.minimum(ages[entering][entered.searchsorted(totals)], ages[exits])
        kept = entry < ages[exits] * (1 - 1e-9)
        return ages[exits][kept], kinds[exits][kept], entry[kept], np.diff(totals, prepend=0)[kept]


@lru_cache(maxsize=1024)
def roles_of(model: Model, question: Endpoint) -> Ints:
    """The Status of each outcome."""
    outcomes = outcomes_of(model)
    roles = [
        Status.CENSORED
        if event == CENSORED and state in question.states
        else question.status(state, event, target)
        for state, event, target in zip(
            outcomes.state, outcomes.event, outcomes.target, strict=True
        )
    ]
    return np.array(roles, np.int64)


def until_first(episodes: Episodes, event: int) -> Flags:
    """The episodes of each woman up to the first time that she has `event`."""
    happens = episodes.event == event
    before = happens.cumsum() - happens
    return before == before[episodes.woman.searchsorted(episodes.woman)]


def _spread(cells: Floats, first_place: float, last_place: float) -> tuple[Floats, Floats]:
    """Places, in cells from the start, and whole weights, that keep each cell's count and mean."""
    used = np.flatnonzero(cells[:, COUNT] > 0.5)
    counts = cells[used, COUNT].round()
    # Observation may start or stop inside a cell, and the last cell is open.
    starts = np.maximum(used, first_place)
    lengths = np.minimum(np.where(used == len(cells) - 1, np.inf, used + 1), last_place) - starts
    means = np.maximum(used + cells[used, OFFSET] / counts - starts, 0)
    points = np.minimum(counts, np.ceil(_POINTS * counts / max(counts.sum(), 1)) + _FEWEST_POINTS)
    cell = np.repeat(np.arange(len(used)), points.astype(int))
    rank = np.arange(len(cell)) - cell.searchsorted(cell)
    low, high = (np.floor(counts[cell] * (rank + end) / points[cell]) for end in (0, 1))
    share, weights = (low + high) / (2 * counts[cell]), high - low

    # The density is the straight line with that mean, or a narrower one; exponential if open.
    mean, length = means[cell], np.maximum(lengths[cell], 1e-12)
    reach = np.clip(3 * np.minimum(mean, length - mean), 0, length)
    tilt = np.clip(6 * mean / length - 3, -1, 1)
    unit = 2 * share / (1 - tilt + np.sqrt((1 - tilt) ** 2 + 4 * tilt * share))
    places = np.where(length == np.inf, -mean * np.log1p(-share), reach * unit)
    places += mean - (np.bincount(cell, weights * places, len(used)) / counts)[cell]
    return np.minimum(starts[cell] + places, last_place), weights


@compiled
def _collect(episodes: Episodes, bounds: Ints, roles: Ints, late: bool, keys: Ints) -> None:
    entries, exits = episodes.entry.view(np.int64), episodes.exit.view(np.int64)
    for replicate in range(len(keys)):
        row, padding = keys[replicate], keys[replicate, 0]
        used, answered, previous, entry = np.uintp(0), -1, -1, 0
        for episode in range(np.uintp(bounds[replicate]), np.uintp(bounds[replicate + 1])):
            woman = episodes.woman[episode]
            role = roles[np.uintp(episodes.state[episode]), np.uintp(episodes.event[episode] + 1)]
            leaves = (role < _WAITING) & (woman != answered)
            answered = woman if leaves else answered
            if late:
                entry = entry if woman == previous else entries[episode]
                previous = woman
                leaves &= entry < exits[episode]
                row[used] = entry | ENTRY
                used += np.uintp(leaves)
            # Always write, and move on only if it counts: a branch here is often mispredicted.
            row[used] = exits[episode] & ~KIND | role
            used += np.uintp(leaves)
        row[used] = padding
