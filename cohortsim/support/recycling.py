"""Arrays whose memory is used again once nobody holds them.

Memory fresh from the system costs a page fault every 4 kB, which takes longer than filling it
with lives.
"""

import weakref
from collections import deque
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

_LARGEST_KEPT = 2**22
_spare: dict[np.dtype[Any], deque[NDArray[Any]]] = {}


def recycled(length: int, dtype: DTypeLike) -> NDArray[Any]:
    """Make an array as `np.empty` does, in memory that an earlier one gave back if there is any."""
    dtype = np.dtype(dtype)
    if not _LARGEST_KEPT // 64 < length * dtype.itemsize <= _LARGEST_KEPT:
        return np.empty(length, dtype)
    spare = _spare.setdefault(dtype, deque(maxlen=12))
    memory = np.empty(0, dtype)
    with suppress(IndexError):
        memory = spare.pop()
    if len(memory) < length:
        memory = np.empty(length, dtype)
    # NumPy ties a view to the array that owns the memory; by way of a buffer, that is `lent`.
    lent = np.frombuffer(memory.data, dtype, length)
    weakref.finalize(lent, spare.append, memory).atexit = False
    return lent
