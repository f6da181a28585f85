"""Decorators that compile functions with numba, with the same options everywhere."""

from collections.abc import Callable
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGE = Path(__file__).resolve().parents[1]


def compiled(function: Function) -> Function:
    """Compile on first use and keep the result on disk. Threads may run it side by side."""
    return _cached(function, _options())


def compiled_in_place(function: Function) -> Function:
    """Like `compiled`, for a function that makes no arrays. With many, it compiles much sooner."""
    return _cached(function, _options(_nrt=False))


def inlined(function: Function) -> Function:
    """Compile into each caller, for the small functions of a hot loop."""
    return cast(Function, numba.njit(function, inline="always", **_options()))


def allocation_free(function: Function) -> Function:
    """Compile a callee that makes no arrays, and so can skip counting references to them.

    Only compiled code can call it. The wrappers that Python would need take long to compile.
    """
    return cast(Function, numba.njit(function, **_options(_nrt=False, no_cpython_wrapper=True)))


def _options(**private: bool) -> dict[str, Any]:
    """Give the usual options, and those private ones that this numba has. They only save time."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        known = []
    else:
        known = dir(CPUTargetOptions)
    wanted = {"no_cfunc_wrapper": True, **private}
    usual = {"nogil": True, "error_model": "numpy"}
    return usual | {name: value for name, value in wanted.items() if name in known}


def _cached(function: Function, options: dict[str, Any]) -> Function:
    """Compile with a cache that any change to the package makes stale.

    numba watches only the function's own file, though callees and constants from other files are
    compiled in. It has no public way to say what else to watch.
    """
    try:
        dispatcher = numba.njit(function, cache=True, **options)
        if not _stamp(dispatcher):
            # The cache's files are named after the function, so a new name does too, if untidily.
            function.__qualname__ += f"_{_hash_of_sources()[:12]}"
            dispatcher = numba.njit(function, cache=True, **options)
    except RuntimeError:  # Neither the package folder nor the user's cache can be written.
        dispatcher = numba.njit(function, **options)
    return cast(Function, dispatcher)


def _stamp(dispatcher: Any) -> bool:
    """Put the package's hash where numba keeps its own stamp, if it still keeps one there."""
    index = getattr(getattr(dispatcher, "_cache", None), "_cache_file", None)
    if index is None or not hasattr(index, "_source_stamp"):
        return False
    index._source_stamp = _hash_of_sources()
    return True


@cache
def _hash_of_sources() -> str:
    sources = [file.read_bytes() for file in sorted(_PACKAGE.rglob("*.py"))]
    return sha256(b"".join(sources)).hexdigest()
