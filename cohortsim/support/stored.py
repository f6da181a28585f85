"""Open what a run or a sweep stored, whichever release wrote it."""

from __future__ import annotations

import json
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeAlias

from cohortsim.errors import CohortsimError
from cohortsim.version import FORMAT_VERSION


class Stored:
    """A folder being read. It remembers the file last asked for, to blame it for any damage."""

    def __init__(self, home: Path) -> None:
        self.home = home
        self.last = home

    def file(self, name: str) -> Path:
        """Give the path of one of the folder's files."""
        self.last = self.home / name
        return self.last

    def json(self, name: str) -> Any:
        """Read one of the folder's JSON files."""
        return json.loads(self.file(name).read_text(encoding="utf-8-sig"))


Migration: TypeAlias = Callable[[dict[str, Any], Stored], dict[str, Any]]
"""Turns a record of one format into a record of the next. It changes no file."""


@contextmanager
def opened(
    folder: str | os.PathLike[str], kind: str, remedy: str, migrations: Mapping[int, Migration]
) -> Iterator[tuple[Stored, dict[str, Any]]]:
    """Open a folder, and yield it with its record in the present format.

    Args:
        folder: The folder, or its record.
        kind: "run" or "sweep".
        remedy: How to mend a damaged folder.
        migrations: The migration from each earlier format to the next.
    """
    name = f"{kind}.json"
    home = Path(folder)
    stored = Stored(home.parent if home.name == name else home)
    if not stored.file(name).is_file():
        raise CohortsimError(
            f"{stored.home}: holds no {name}. Give the folder of a finished {kind}."
        )
    try:
        record = stored.json(name)
        check_format(record["format_version"], stored.last)
        for version in range(record["format_version"], FORMAT_VERSION):
            record = {**migrations[version](record, stored), "format_version": version + 1}
        yield stored, record
    except CohortsimError:
        raise
    except (OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise CohortsimError(
            f"{stored.last}: is missing, or is not as cohortsim wrote it. {remedy}"
        ) from None


def check_format(version: object, file: Path) -> None:
    """Refuse a format that this release does not know."""
    if type(version) is not int or not 1 <= version <= FORMAT_VERSION:
        raise CohortsimError(
            f"{file}: has format version {version!r}, and this cohortsim reads up to version "
            f"{FORMAT_VERSION}. Upgrade cohortsim."
        )
