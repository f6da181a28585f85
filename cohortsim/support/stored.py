"""Open what a run or a sweep stored, whichever release wrote it."""

from __future__ import annotations

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from cohortsim.errors import CohortsimError
from cohortsim.version import FORMAT_VERSION


class Stored:
    """A folder being read. It remembers the file last asked for, to blame it for any damage."""

    def __init__(self, home: Path) -> None:
        self.home = self.last = home

    def file(self, name: str) -> Path:
        self.last = self.home / name
        return self.last

    def json(self, name: str) -> Any:
        return json.loads(self.file(name).read_text(encoding="utf-8-sig"))


@contextmanager
def opened(
    folder: str | os.PathLike[str], kind: str, remedy: str
) -> Iterator[tuple[Stored, dict[str, Any]]]:
    """The folder of a "run" or "sweep", and its record. `remedy` says how to mend a damaged one."""
    name, home = f"{kind}.json", Path(folder)
    stored = Stored(home.parent if home.name == name else home)
    if not stored.file(name).is_file():
        raise CohortsimError(
            f"{stored.home}: holds no {name}. Give the folder of a finished {kind}."
        )
    try:
        record = stored.json(name)
        check_format(record["format_version"], stored.last)
        yield stored, record
    except CohortsimError:
        raise
    except (OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise CohortsimError(
            f"{stored.last}: is missing, or is not as cohortsim wrote it. {remedy}"
        ) from None


def check_format(version: object, file: Path) -> None:
    if version != FORMAT_VERSION:
        raise CohortsimError(
            f"{file}: has format version {version!r}, and this cohortsim reads version "
            f"{FORMAT_VERSION}. Upgrade cohortsim."
        )
