"""Percentile bootstrap of curves, by reweighting rows that are sorted only once."""

from __future__ import annotations

import math
import secrets
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from numbers import Integral

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cohortsim.errors import CohortsimError
from cohortsim.estimators.influence import Units
from cohortsim.estimators.inputs import Sample, as_level, as_queries
from cohortsim.language import Language
from cohortsim.support.arrays import Floats

MOST_RESAMPLES = 100_000
_MOST_DRAWS_KEPT = 10_000_000  # Curves x times x resamples: 80 MB.

Reader = Callable[[Floats, float, Floats], Floats]
"""Reads a curve at some times. Takes its values, its value before the first, and those times."""


@dataclass(frozen=True, eq=False, repr=False)
class Band:
    """A survival curve with its bootstrap error and limits."""

    estimate: Floats
    se: Floats
    lower: Floats
    upper: Floats

    def at(self, times: ArrayLike, read: Reader) -> pd.DataFrame:
        """Read the band at `times`, as a table of time, estimate, se, lower and upper."""
        when = as_queries(times)
        starts = {"estimate": 1.0, "se": 0.0, "lower": 1.0, "upper": 1.0}
        columns = {name: read(getattr(self, name), start, when) for name, start in starts.items()}
        return pd.DataFrame({"time": when, **columns})


@dataclass(frozen=True)
class Bootstrap:
    """How many resamples to draw, from which seed, for intervals at which level."""

    resamples: int
    seed: int
    level: float

    @classmethod
    def of(cls, resamples: int, seed: int | None, level: float) -> Bootstrap:
        """Check a user's options. Without a seed, draw one, so that the result can be repeated."""
        if not (isinstance(resamples, Integral) and 0 <= resamples <= MOST_RESAMPLES):
            raise CohortsimError(
                f"resamples must be a whole number up to {MOST_RESAMPLES:,}, not {resamples!r}."
            )
        if resamples == 1:
            raise CohortsimError("One resample has no spread. Give 0 for none, or 200 or more.")
        if not (seed is None or (isinstance(seed, Integral) and seed >= 0)):
            raise CohortsimError(f"seed must be a whole number from 0 up, not {seed!r}.")
        if seed is None:
            seed = secrets.randbits(32)
        return cls(resamples, seed, as_level(level))

    def bands(self, sample: Sample, curves: Callable[[Floats], Floats]) -> tuple[Band, ...]:
        """Estimate some curves, and give each its bootstrap error and limits.

        `curves` takes a weight for each row of the sample. It returns an array with a row for each
        curve and a column for each time.

        If the draws would fill memory, only every `stride`-th time is kept. A time in between
        borrows its error, and its distances to the limits, from the last kept time before it.
        """
        estimates = curves(sample.row_weights)
        if not self.resamples:
            return tuple(Band(row, *np.full((3, len(row)), np.nan)) for row in estimates)
        time_count = estimates.shape[1]
        stride = math.ceil(estimates.size * self.resamples / _MOST_DRAWS_KEPT)
        # By resample, curve and kept time. A slice that was not copied would hold on to every time.
        draws = np.array(
            [curves(weights)[:, ::stride].copy() for weights in self._resampled_weights(sample)]
        )
        tail = (1 - self.level) / 2
        last_kept = np.arange(time_count) // stride
        se = draws.std(axis=0, ddof=1)[:, last_kept]
        to_limits = np.quantile(draws, [tail, 1 - tail], axis=0) - estimates[:, ::stride]
        lower, upper = np.clip(estimates + to_limits[..., last_kept], 0.0, 1.0)
        return tuple(map(Band, estimates, se, lower, upper))

    def _resampled_weights(self, sample: Sample) -> Iterator[Floats]:
        """Draw each resample, as a new weight for every row of the sample."""
        generator = np.random.default_rng(self.seed)
        weights = sample.row_weights
        units = Units(sample)
        for _ in range(self.resamples):
            if sample.design is not None:
                # A survey: draw clusters within strata.
                multipliers = sample.design.bootstrap_multipliers(generator)
                while not multipliers.any():  # A small domain can miss every cluster drawn.
                    multipliers = sample.design.bootstrap_multipliers(generator)
                yield weights * multipliers
            elif sample.weights is None or sample.sampling:
                # No weights, or sampling weights: draw people, each with all her rows.
                drawn = generator.integers(units.count, size=units.count)
                yield weights * np.bincount(drawn, minlength=units.count)[units.of_row]
            else:
                # Frequency weights: draw from all the people whom the rows stand for.
                people = units.copies.sum()
                counts = generator.multinomial(max(round(people), 1), units.copies / people)
                yield counts[units.of_row] * (weights / units.copies[units.of_row])

    def notes(self, say: Language) -> list[str]:
        """Write the footnote on the bootstrap, if there was one."""
        if not self.resamples:
            return []
        values = {"level": 100 * self.level, "resamples": self.resamples, "seed": self.seed}
        return [say("estimator_net.bootstrap", **values)]
