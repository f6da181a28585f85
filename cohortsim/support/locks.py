"""Keep two processes out of one folder, also on a cluster's disk that has no file locks."""

from __future__ import annotations

import os
import platform
import re
import sys
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from pathlib import Path

from cohortsim.errors import CohortsimError

LOCK = ".cohortsim-lock"
CLAIM = ".cohortsim-in-use"
"""Stands for the lock where there are none. Unlike a lock, it outlives a process that is killed."""

_SIGNATURE = re.compile(r"(?P<machine>[0-9a-f]{8})-(?P<process>[0-9]{1,9})\b")


def signature() -> str:
    """Name this process and its machine, in letters that a file's name can hold."""
    return f"{_machine()}-{os.getpid()}"


def is_running(signed: str) -> bool | None:
    """Tell whether the process whose signature begins a text still runs.

    The answer is None if it cannot be known: the process is another machine's, or none is named.
    """
    import psutil

    found = _SIGNATURE.match(signed)
    if found is None or found["machine"] != _machine():
        return None
    return psutil.pid_exists(int(found["process"]))


def _machine() -> str:
    """Identify this machine. A container counts as another, since it numbers its own processes."""
    name = platform.node()
    with suppress(OSError):
        name += str(Path("/proc/self/ns/pid").readlink())
    return f"{zlib.crc32(os.fsencode(name)):08x}"


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keep other sweeps out of a folder, or refuse if one is there already."""
    _clear_stale_claim(folder / CLAIM)
    with ExitStack() as held:
        if _has_file_locks(folder):
            held.enter_context(_file_lock(folder))
        else:
            held.enter_context(_claimed(folder / CLAIM))
        yield


def _has_file_locks(folder: Path) -> bool:
    """Try to lock a new file in a folder. Nobody else holds it, so only the disk can refuse."""
    if sys.platform == "win32":
        return True
    import fcntl

    with tempfile.TemporaryFile(dir=folder) as trial:
        try:
            fcntl.flock(trial.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            return False
    return True


def _file_lock(folder: Path) -> AbstractContextManager[object]:
    """Take the system's lock, which is released however its holder ends."""
    from filelock import FileLock, Timeout

    try:
        return FileLock(folder / LOCK).acquire(blocking=False)
    except Timeout:
        raise _in_use(folder / LOCK) from None


@contextmanager
def _claimed(claim: Path) -> Iterator[None]:
    """Make a file that names this process, and remove it afterwards. Only one process can."""
    try:
        claim.touch(exist_ok=False)
    except FileExistsError:
        raise _in_use(claim) from None
    try:
        about = f"{signature()}\nProcess {os.getpid()} on {platform.node()} is writing here.\n"
        claim.write_text(about, encoding="utf-8", errors="replace")
        yield
    finally:
        claim.unlink(missing_ok=True)


def _clear_stale_claim(claim: Path) -> None:
    """Remove a claim whose process is known to have ended, and refuse to pass any other."""
    try:
        signed = claim.read_text(encoding="utf-8", errors="replace")
    except FileNotFoundError:
        return
    if is_running(signed) is not False:
        raise _in_use(claim)
    claim.unlink(missing_ok=True)


def _in_use(lock: Path) -> CohortsimError:
    """Word the refusal of a folder that another sweep holds, or held when it was killed."""
    return CohortsimError(
        f"{lock.parent}: another sweep is writing here. Wait for it, or choose another folder "
        f"with --out. If none is running on any machine, delete {lock}, and the same command "
        "will resume."
    )
