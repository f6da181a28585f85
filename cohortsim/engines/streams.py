"""Random numbers, each a pure function of the seed, replicate, woman, name and occurrence."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from hashlib import blake2b

import numpy as np

from cohortsim.engines.philox import fill_uniforms, one_budget
from cohortsim.support.arrays import Floats

BLOCK_SIZE = 131_072


@lru_cache(maxsize=4096)
def stream_key(seed: int, purpose: str, name: str) -> np.uint64:
    """The key of one stream of random numbers.

    The text that is hashed is part of every stored seed, so no `purpose` may ever be reworded.
    """
    digest = blake2b(f"{seed}\n{purpose}\n{name}".encode(), digest_size=8).digest()
    return np.uint64(int.from_bytes(digest, "little"))


@dataclass(frozen=True)
class Block:
    """The women `first` to `first + size - 1` of each of `replicates`, simulated together."""

    seed: int
    first: int
    size: int
    replicates: range = range(1)

    def __len__(self) -> int:
        return self.size * len(self.replicates)

    def uniforms(self, purpose: str, name: str = "") -> Floats:
        """A draw for each woman, one replicate after another."""
        draws = np.empty((len(self.replicates), self.size))
        for row, replicate in zip(draws, self.replicates, strict=True):
            fill_uniforms(row, stream_key(self.seed, purpose, name), self.first, replicate)
        return draws.ravel()

    def later_budget(self, risk: str, woman: int, occurrence: int) -> float:
        """A woman's budget for an event that she has had `occurrence` times."""
        replicate, place = divmod(woman, self.size)
        key = stream_key(self.seed, "event", risk)
        return one_budget(key, self.first + place, self.replicates[replicate], occurrence)


def blocks_of(seed: int, size: int, replicate: int, block_size: int) -> Iterator[Block]:
    """Divide one replicate of a cohort into blocks, in order."""
    for first in range(0, size, block_size):
        yield Block(seed, first, min(block_size, size - first), range(replicate, replicate + 1))
