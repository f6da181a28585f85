"""Gather a risk set's steps from block after block, in memory that stays level.

A large cohort's steps are counted in bins, each of which keeps how many fell in it and their mean
age. A bin is never wider than 1/2048 of the time since the origin. So just after the origin, where
late entry leaves few at risk and the order of steps matters, a bin seldom holds two. Later, a bin
holds many, but only a small share of those at risk.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from cohortsim.analysis.design import Design
from cohortsim.analysis.tallies.steps import KIND, Steps, as_keys
from cohortsim.support.arrays import Floats, Ints
from cohortsim.support.jit import compiled

MOST_WOMEN_KEPT = 1_000_000
"""Up to this size of cohort each step is kept, and above it steps are binned."""

_SHIFT = 52 - 11  # A float's bits, less this many, number 2,048 bins for each power of two.
_POWERS_BELOW, _POWERS_ABOVE = 25, 7  # How far the bins reach on each side of the usual lifespan.
_BINS = (_POWERS_BELOW + _POWERS_ABOVE) << 11
_POINTS_PER_ROOT = 40  # Keeps the error of a median under a thirtieth of its standard error.
_FEWEST_POINTS = 3


class StepCollector:
    """Is given the steps of one risk set for each block of a cohort, in order."""

    def __init__(self, design: Design, size: int, *, of_durations: bool = False) -> None:
        """`size` is the whole cohort's. Steps `of_durations` count from zero, not from an age."""
        self._parts: list[Steps] = []
        self._is_large = size > MOST_WOMEN_KEPT
        self._is_rounded = design.rounding is not None
        self._bins: Floats | None = None  # By kind, bin, and then count or sum of times.
        self._origin = 0.0 if of_durations else design.origin
        self._longest = design.horizon - design.origin
        lifespan = 2.0 ** math.ceil(math.log2(design.grid.step * design.grid.steps))
        self._first_bin = int(np.float64(lifespan / 2**_POWERS_BELOW).view(np.int64)) >> _SHIFT

    def add(self, steps: Steps) -> None:
        """Take in a block's steps."""
        if not self._is_large:
            self._parts.append(steps)
        elif self._is_rounded:  # There are few different ages, so merging them loses nothing.
            self._parts = [Steps.side_by_side([*self._parts, steps]).merged()]
        else:
            if self._bins is None:
                self._bins = np.zeros((KIND + 1, _BINS, 2))
            keys = steps.keys[0]
            _count_in_bins(keys, keys.view(np.int64), self._origin, self._first_bin, self._bins)

    def steps(self, others: Sequence[StepCollector] = ()) -> Steps:
        """Give all the steps in order of age, together with those of any `others`."""
        if self._bins is None:
            parts = [part for each in (self, *others) for part in each._parts]
            return Steps.side_by_side(parts).sorted()
        bins = self._bins + sum(each._bins for each in others if each._bins is not None)
        return Steps.side_by_side([self._spread(bins, kind) for kind in range(KIND + 1)]).sorted()

    def _spread(self, bins: Floats, kind: int) -> Steps:
        """Stand for each bin by a few weighted steps, which keep its count and its mean age."""
        used = np.flatnonzero(bins[kind, :, 0])
        counts = bins[kind, used, 0]
        means = bins[kind, used, 1] / counts
        starts = ((used + self._first_bin) << _SHIFT).view(float)
        ends = np.minimum(((used + self._first_bin + 1) << _SHIFT).view(float), self._longest)

        wanted = _FEWEST_POINTS + _POINTS_PER_ROOT * counts / math.sqrt(max(counts.sum(), 1))
        points = np.minimum(counts, np.floor(wanted)).astype(np.intp)
        own = np.repeat(np.arange(len(used)), points)  # Each point's bin.
        rank = np.arange(len(own)) - np.repeat(points.cumsum() - points, points)
        women_before = np.floor(counts[own] * rank / points[own])
        women_through = np.floor(counts[own] * (rank + 1) / points[own])
        weights = women_through - women_before
        share = (women_before + women_through) / (2 * counts[own])

        offsets = _linear_quantiles(share, (means - starts)[own], (ends - starts)[own])
        offsets -= (np.bincount(own, weights * offsets, len(used)) / counts)[own]
        times = np.clip(means[own] + offsets, 0, self._longest)
        return Steps(as_keys(self._origin + times, kind)[None], weights[None])


def _linear_quantiles(share: Floats, mean: Floats, width: Floats) -> Floats:
    """Find quantiles of the density on (0, width) that is a straight line with this mean.

    If the mean is too near an end for that, take a narrower triangle.
    """
    width = np.maximum(width, 1e-300)
    reach = np.clip(3 * np.minimum(mean, width - mean), 0, width)
    slope = 6 * np.clip(mean, width / 3, 2 * width / 3) / width - 3
    return reach * 2 * share / (1 - slope + np.sqrt((1 - slope) ** 2 + 4 * slope * share))


@compiled
def _count_in_bins(keys: Floats, bits: Ints, origin: float, first_bin: int, bins: Floats) -> None:
    for step in range(len(keys)):
        time = np.float64(max(keys[step] - origin, 0.0))
        unclipped = int(time.view(np.int64) >> _SHIFT) - first_bin
        number = np.uintp(min(max(unclipped, 0), _BINS - 1))
        kind = np.uintp(bits[step] & KIND)
        bins[kind, number, 0] += 1
        bins[kind, number, 1] += time
