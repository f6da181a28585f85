"""Decorators that compile functions with numba, with the same options everywhere."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def compiled(function: Function) -> Function:
    """Compile on first use and keep the result on disk. Threads may run it side by side."""
    return _cached(function, _OPTIONS)


def compiled_in_place(function: Function) -> Function:
    """Like `compiled`, for a function that makes no arrays. With many, it compiles much sooner."""
    return _cached(function, _OPTIONS | {"_nrt": False})


def _cached(function: Function, options: dict[str, Any]) -> Function:
    try:
        dispatcher = numba.njit(function, cache=True, **options)
    except RuntimeError:  # Neither the package folder nor the user's cache can be written.
        return cast(Function, numba.njit(function, **options))
    # numba watches only the function's own file, and would go on running an old callee.
    # It has no public way to say what else to watch.
    with suppress(AttributeError):
        folder = Path(function.__code__.co_filename).parent
        dispatcher._cache._cache_file._source_stamp = _hash_of_sources(folder)
    return cast(Function, dispatcher)


@cache
def _hash_of_sources(folder: Path) -> str:
    """Hash a folder's Python files, so that a change to any of them is noticed."""
    return sha256(b"".join(file.read_bytes() for file in sorted(folder.glob("*.py")))).hexdigest()


def inlined(function: Function) -> Function:
    """Compile into each caller, for the small functions of a hot loop."""
    return cast(Function, numba.njit(function, inline="always", **_OPTIONS))


def allocation_free(function: Function) -> Function:
    """Compile a callee that makes no arrays, and so can skip counting references to them.

    Only compiled code can call it. The wrappers that Python would need take long to compile.
    """
    return cast(Function, numba.njit(function, _nrt=False, no_cpython_wrapper=True, **_OPTIONS))
