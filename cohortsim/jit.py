"""Compilation by numba, the same way everywhere."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"nogil": True, "error_model": "numpy"}


def compiled(function: Function) -> Function:
    """Compile on first use and keep the result on disk. Threads may run it side by side.

    numba renews its cache when the function's own file changes, so a compiled function
    should call only compiled functions of the same file.
    """
    try:
        return cast(Function, numba.njit(function, cache=True, **_OPTIONS))
    except RuntimeError:  # Neither the package folder nor the user's cache can be written.
        return cast(Function, numba.njit(function, **_OPTIONS))


def inlined(function: Function) -> Function:
    """Compile into each caller, for the small functions of a hot loop."""
    return cast(Function, numba.njit(function, inline="always", **_OPTIONS))


def allocation_free(function: Function) -> Function:
    """Compile a callee that makes no arrays, and so can skip counting references to them."""
    return cast(Function, numba.njit(function, _nrt=False, **_OPTIONS))
