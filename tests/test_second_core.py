import os
import sys
import warnings

import pytest

from cohortsim.support import second_core

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="Only Linux forks.")


@pytest.fixture(autouse=True)
def forks(monkeypatch):
    monkeypatch.setattr(second_core, "_may_fork", True)
    monkeypatch.setattr(second_core, "_BACKGROUND", "none of another test's")


def test_a_copy_takes_every_second_item_after_the_first():
    results = list(second_core.on_two_cores(lambda item: (item, os.getpid()), range(6)))
    assert [item for item, _ in results] == list(range(6))
    assert [item for item, process in results if process != os.getpid()] == [2, 4]


def test_the_copys_error_is_raised_here_in_its_turn():
    results = second_core.on_two_cores(lambda item: 1 / (item - 2), range(6))
    assert [next(results), next(results)] == [-0.5, -1]
    with pytest.raises(ZeroDivisionError):
        next(results)


def test_the_copys_warning_is_issued_here():
    def work(item):
        if item == 4:
            warnings.warn("Four", stacklevel=1)
        return item

    shown = []
    with warnings.catch_warnings(action="always"):
        warnings.showwarning = lambda message, *_, **__: shown.append(str(message))
        assert list(second_core.on_two_cores(work, range(8))) == list(range(8))
    assert shown == ["Four"]
