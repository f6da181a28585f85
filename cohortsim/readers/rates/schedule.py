"""What a rate file becomes, whatever its layout."""

from dataclasses import dataclass
from pathlib import Path

from cohortsim.language import Note
from cohortsim.support.arrays import Floats


@dataclass(frozen=True, eq=False)
class RateSchedule:
    """Conditional rates per woman-year, on adjoining intervals of age."""

    starts: Floats
    rates: Floats
    end: float
    """Where the last interval ends: infinity for an open group."""
    basis: tuple[str, ...] | None = None
    """How each rate was obtained, where the file has a `basis` column."""
    unfinished: bool = False
    """The cohort had not lived past `end` when the file was made."""
    notes: tuple[Note, ...] = ()
    """Each choice and conversion made in reading, for the user to see."""
    files: tuple[Path, ...] = ()
