"""The domains of a life, such as union, parity and work. A woman is in one state of each.

Her states together are her *combined state*, which is what engines and episodes hold. Results are
given for the states of each domain. A model without domains has one, and the two are the same.
"""

from __future__ import annotations

import itertools
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from cohortsim.support.arrays import Ints

ONLY_DOMAIN = "state"
"""The name of the one domain of a model that declares none."""


@dataclass(frozen=True, eq=False)
class Domains:
    """The states of each domain. Domains are referred to by their positions."""

    by_name: Mapping[str, tuple[str, ...]]

    def __len__(self) -> int:
        return len(self.by_name)

    @property
    def are_declared(self) -> bool:
        """Whether the scenario names its domains, so that histories have a column for each."""
        return ONLY_DOMAIN not in self.by_name

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """The number of states in each domain."""
        return tuple(map(len, self.by_name.values()))

    @cached_property
    def states(self) -> tuple[str, ...]:
        """The states of all the domains, one domain after another."""
        return tuple(itertools.chain(*self.by_name.values()))

    @cached_property
    def combined_states(self) -> tuple[str, ...]:
        """A label such as `married, employed` for each combination of states."""
        return tuple(map(", ".join, itertools.product(*self.by_name.values())))

    @cached_property
    def places(self) -> Ints:
        """By combined state and domain, the position of her state within that domain."""
        return np.indices(self.shape).reshape(len(self), -1).T

    @cached_property
    def members(self) -> Ints:
        """By combined state and domain, the position of her state in `states`."""
        return self.places + np.cumsum([0, *self.shape[:-1]])

    def combine(self, places: Sequence[ArrayLike]) -> Ints:
        """Find the combined state, from the position of a state within each domain."""
        return np.asarray(np.ravel_multi_index(np.broadcast_arrays(*places), self.shape))

    def locate(self, state: str) -> tuple[int, int]:
        """Find a state's domain, and its position within it."""
        return self._locations[state]

    def combined_with(self, state: str) -> frozenset[int]:
        """Find the combined states of the women who are in `state`."""
        domain, place = self.locate(state)
        return frozenset(np.flatnonzero(self.places[:, domain] == place).tolist())

    def telling_apart(
        self, by_combined_state: ArrayLike, among: Collection[int] | None = None
    ) -> frozenset[int]:
        """Find the domains on which a number that is given for each combined state depends.

        With `among`, only those combined states are compared.
        """
        numbers = np.array(by_combined_state, float)
        if among is not None:
            numbers[~np.isin(range(len(numbers)), list(among))] = np.nan
        table = numbers.reshape(self.shape)
        return frozenset(
            axis
            for axis in range(len(self))
            if (np.fmax.reduce(table, axis) > np.fmin.reduce(table, axis)).any()
        )

    @cached_property
    def _locations(self) -> dict[str, tuple[int, int]]:
        return {
            state: (domain, place)
            for domain, states in enumerate(self.by_name.values())
            for place, state in enumerate(states)
        }
