"""The choices with which a rate file is read: the keys under `hazard:`."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from cohortsim.readers.tables.where import Where


@dataclass(frozen=True, eq=False)
class RateOptions:
    """A file, and what the user says of it. docs/rate-files.md describes each key."""

    file: Path
    column: str | None = None
    cohort: int | None = None
    year: int | str | None = None
    sex: str | None = None
    country: str | None = None
    kind: str | None = None
    event: str | None = None
    where: Where | None = None
    sheet: str | int | None = None
    range: str | None = None
    age: str | None = None
    exposure: str | RateOptions | None = None
    """A column of the same table, or another table."""
    graduate: bool = False
    decimal: str | None = None
    encoding: str | None = None
    ends_history: bool | None = None
    """What the rates are for: True for death, False for a birth or another move."""
    repeats: bool = False
    """The event can happen again and again, so rates of all birth orders are its hazard."""
    extrapolate: bool = False
    """Carry the rates on past their end by a fitted law."""
