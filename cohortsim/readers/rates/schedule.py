"""What a rate file becomes, whatever its layout."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cohortsim.language import Note
from cohortsim.support.arrays import Floats

OLD_AGE = 80

# The values of a `basis` column that cohortsim itself writes.
ESTIMATED = "derived from UN estimates"
PROJECTED = "derived from UN projections"
HELD = "held constant"
ASSUMED = "assumed"


def caution(name: str, values: Mapping[str, Any] | None = None) -> Note:
    """A caution on the file that is being read. The reader adds the file's name, as `source`."""
    return Note(f"rate_caution.{name}", values or {})


def is_caution(note: Note) -> bool:
    """Whether a note on a file belongs among the things to know before quoting a result."""
    return note.key.startswith("rate_caution.")


class Counts(NamedTuple):
    """Events and years of exposure between `edges`."""

    edges: Floats
    events: Floats
    exposure: Floats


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
    subject: str | None = None
    """`deaths` or `births`, where the file tells."""
    counts: Counts | None = None
    """The events and exposures that the rates come from, where the file has them."""
    starts_unseen: bool = False
    """The cohort had lived the earlier ages before the file's first year."""

    @property
    def edges(self) -> Floats:
        return np.append(self.starts, self.end)

    @property
    def reaches_old_age(self) -> bool:
        """Whether, as death rates, they tell how lives end if the last is kept."""
        return self.end >= OLD_AGE and not self.unfinished

    def followed_by(self, starts: Floats, rates: Floats, **changes: Any) -> RateSchedule:
        """The schedule up to `starts[0]`, and from there on rates that are marked as assumed."""
        kept = int(np.searchsorted(self.starts, starts[0]))
        basis = self.basis or ("observed",) * kept
        return replace(
            self,
            starts=np.append(self.starts[:kept], starts),
            rates=np.append(self.rates[:kept], rates),
            basis=basis[:kept] + (ASSUMED,) * len(starts),
            **changes,
        )
