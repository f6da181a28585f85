"""Let one block of women use the memory that the one before gave back."""

from functools import cache

import numpy as np

_LARGEST_KEPT = 33_000_000  # Bytes. glibc learns from nothing above 32 MiB.


@cache
def keep_freed_memory() -> None:
    """Lead the allocator to keep large arrays' memory when they are freed, and not to return it.

    Memory fresh from the system costs a page fault every 4 kB, which takes longer than filling it
    with lives. glibc keeps blocks up to the size of the largest that it has seen freed, so this
    shows it one. The array is never touched, and costs nothing here or with any other allocator.
    """
    np.empty(_LARGEST_KEPT, np.uint8)
