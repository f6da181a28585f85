"""Inversion sampling from a discrete distribution."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cohortsim.errors import CohortsimError
from cohortsim.hazards.base import parameter
from cohortsim.support.arrays import Floats, Ints

_ROUNDING_ALLOWED = 0.01 + 1e-12


class Discrete:
    """A distribution over a few values, such as the number of children that a woman wants.

    Args:
        values: Numbers or labels.
        probabilities: One for each value. Their sum may miss 1 by rounding, up to 0.01.

    Examples:
        >>> children = Discrete([1, 2, 3], [0.2, 0.5, 0.3])
        >>> children.quantile([0.1, 0.5, 0.9]).tolist()
        [1, 2, 3]
    """

    def __init__(self, values: Sequence[Any], probabilities: Sequence[float]) -> None:
        if len(values) != len(probabilities):
            raise CohortsimError(
                f"There are {len(values)} values and {len(probabilities)} probabilities. "
                "Give one probability for each value."
            )
        shares = np.array([parameter("A probability", share) for share in probabilities])
        if abs(shares.sum() - 1) > _ROUNDING_ALLOWED:
            raise CohortsimError(
                f"The probabilities sum to {shares.sum():g}. Divide them by that, to sum to 1."
            )
        self.values = tuple(values)
        self.probabilities: Floats = shares / shares.sum()

    def index(self, u: ArrayLike) -> Ints:
        """The position of the first value whose cumulative probability reaches `u`."""
        levels = np.asarray(u, dtype=float)
        if not np.all((levels >= 0) & (levels <= 1)):
            raise CohortsimError("A cumulative probability must lie between 0 and 1.")
        possible = np.flatnonzero(self.probabilities)
        return possible[np.cumsum(self.probabilities[possible])[:-1].searchsorted(levels)]

    def quantile(self, u: ArrayLike) -> NDArray[Any]:
        """Invert the distribution function.

        Args:
            u: A probability from 0 to 1, or an array of them.

        Returns:
            The first value whose cumulative probability reaches each.

        Examples:
            >>> print(Discrete([1, 2, 3], [0.2, 0.5, 0.3]).quantile(0.6))
            2
        """
        return np.asarray(self.values)[self.index(u)]

    def sample(self, size: int, *, seed: int | None = None) -> NDArray[Any]:
        """Draw values at random.

        Args:
            size: How many to draw.
            seed: The same seed gives the same values.

        Returns:
            An array of the values.

        Examples:
            >>> Discrete([1, 2, 3], [0.2, 0.5, 0.3]).sample(4, seed=1).tolist()
            [2, 3, 1, 3]
        """
        return self.quantile(np.random.default_rng(seed).random(size))
