import numpy as np

from cohortsim.support.recycling import recycled


def test_memory_comes_back_only_when_its_last_view_is_gone():
    view = recycled(100_000, np.int32)[5:][::2]
    address = view.ctypes.data - 5 * view.itemsize
    other = recycled(100_000, np.int32)
    assert not np.shares_memory(view, other)
    del view
    assert recycled(100_000, np.int32).ctypes.data == address
