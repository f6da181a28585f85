import runpy
import sys

import pytest
from numba.core import cpu

from cohortsim.support import jit

MODULE = """
from cohortsim.support.jit import compiled
from constants_of_a_test import ANSWER

@compiled
def answer():
    return ANSWER
"""


@pytest.mark.parametrize("has_stamp", [True, False])
def test_compiled_code_does_not_outlive_a_change_to_another_folder(
    has_stamp, tmp_path, monkeypatch
):
    (tmp_path / "own").mkdir()
    (tmp_path / "own" / "module.py").write_text(MODULE)
    monkeypatch.setattr(jit, "_PACKAGE", tmp_path)
    monkeypatch.setattr(jit, "_hash_of_sources", jit._hash_of_sources.__wrapped__)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.syspath_prepend(tmp_path)
    if not has_stamp:
        monkeypatch.setattr(jit, "_stamp", lambda dispatcher: False)

    def answer_after_writing(constant):
        (tmp_path / "constants_of_a_test.py").write_text(f"ANSWER = {constant}")
        sys.modules.pop("constants_of_a_test", None)
        function = runpy.run_path(str(tmp_path / "own" / "module.py"), run_name="__main__")[
            "answer"
        ]
        return function(), bool(function.stats.cache_hits)

    assert [*map(answer_after_writing, [1, 1, 2])] == [(1, False), (1, True), (2, False)]


def test_a_private_option_that_numba_has_dropped_is_left_out(monkeypatch):
    assert jit._options(_nrt=False)["_nrt"] is False
    monkeypatch.setattr(cpu, "CPUTargetOptions", object)
    assert jit._options(_nrt=False) == {"nogil": True, "error_model": "numpy"}
