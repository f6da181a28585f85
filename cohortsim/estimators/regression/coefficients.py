"""Which causes are fitted, which coefficient each column has, and which have no estimate."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import TypeAlias

import numpy as np

from cohortsim.errors import CohortsimError
from cohortsim.estimators.inputs import position_of
from cohortsim.estimators.regression.frames import as_names
from cohortsim.estimators.regression.rows import Rows
from cohortsim.language import Note
from cohortsim.support.arrays import Flags, Floats, Ints

Causes: TypeAlias = Hashable | Sequence[Hashable]
Shared: TypeAlias = bool | str | Sequence[str]

SHARED = "all"
"""The cause of a coefficient that all causes share."""

_MOST_NAMED = 12


@dataclass(frozen=True)
class Coefficient:
    """The coefficient of a column of a term. `cause` is None where the model has one cause."""

    column: str
    term: str
    cause: Hashable

    @property
    def name(self) -> str:
        if self.cause is None:
            return self.column
        return f"{self.column} ({self.cause})"


@dataclass(frozen=True)
class Unestimated:
    """The coefficients that the data cannot give.

    Attributes:
        aliases: A square matrix. If column j adds nothing to those before it, row j is the
            combination of columns that is the same for all who are at risk together. Other rows
            are zero.
        infinite: 1 or -1 for a coefficient that runs to plus or minus infinity, and otherwise 0.
    """

    aliases: Floats
    infinite: Floats

    @classmethod
    def in_any(cls, fits: Sequence[Unestimated]) -> Unestimated:
        """Those that lack an estimate in any of several fits of the same coefficients."""
        aliases, infinite = fits[0].aliases, fits[0].infinite
        for fit in fits[1:]:
            aliases = np.where(fit.aliased[:, None], fit.aliases, aliases)
            infinite = np.where(fit.infinite != 0, fit.infinite, infinite)
        return cls(aliases, infinite)

    @property
    def aliased(self) -> Flags:
        return self.aliases.diagonal() != 0

    @property
    def flags(self) -> Flags:
        """Whether each coefficient has no estimate, for either reason."""
        return self.aliased | (self.infinite != 0)

    def blank(self, values: Floats) -> Floats:
        """A vector of coefficients, or their covariance, with NaN for those without an estimate."""
        if values.ndim == 1:
            flags = self.flags
        else:
            flags = self.flags | self.flags[:, None]
        return np.where(flags, np.nan, values)

    def notes(self, names: Sequence[str]) -> list[Note]:
        """A sentence for each reason, which names the coefficients."""

        def named(flags: Flags) -> str:
            return listed(list(compress(names, flags)))

        columns_combined = np.count_nonzero(self.aliases, axis=1)
        collinear = columns_combined > 1
        partners = self.aliases.any(axis=0) & ~self.aliased
        reasons = {
            "minus_infinity": self.infinite < 0,
            "plus_infinity": self.infinite > 0,
            "constant": columns_combined == 1,
        }
        notes = [
            Note(f"regression_caution.{reason}", {"names": named(flags)})
            for reason, flags in reasons.items()
            if flags.any()
        ]
        if collinear.any():
            values = {"names": named(collinear), "others": named(partners)}
            notes.append(Note("regression_caution.collinear", values))
        return notes


def listed(names: Sequence[str]) -> str:
    """The first few names, for a message."""
    shown = ", ".join(names[:_MOST_NAMED])
    if len(names) > _MOST_NAMED:
        return f"{shown}, ... (+{len(names) - _MOST_NAMED})"
    return shown


def chosen_statuses(rows: Rows, of: Causes) -> list[int]:
    """The status codes of the causes in `of`, or of all if it is None."""
    if of is None:
        of = rows.causes
    labels = of if isinstance(of, list | tuple) else [of]
    statuses = [position_of(label, rows.causes, "cause") + 1 for label in labels]
    if not statuses or len(set(statuses)) < len(statuses):
        raise CohortsimError("`of` must name at least one cause, and each only once.")
    for status in statuses:
        if not (rows.status == status).any():
            raise CohortsimError(
                f"No row ends in the cause {rows.causes[status - 1]!r}. Leave it out of `of`."
            )
    return statuses


def lay_out(
    rows: Rows, causes: Sequence[Hashable], shared: Shared
) -> tuple[tuple[Coefficient, ...], list[Ints]]:
    """The coefficients, and for each cause the place of each column's among them.

    Each cause's own coefficients come in turn, and the shared ones last.
    """
    columns = rows.design.columns
    terms = list(dict.fromkeys(column.term for column in columns))
    if isinstance(shared, bool):
        shared = terms if shared else []
    common = as_names(shared)
    for term in common:
        position_of(term, terms, "term")

    coefficients: list[Coefficient] = []
    slots = np.empty((len(causes), len(columns)), dtype=np.intp)

    def add(j: int, cause: Hashable) -> int:
        label = cause if len(causes) > 1 else None
        coefficients.append(Coefficient(columns[j].name, columns[j].term, label))
        return len(coefficients) - 1

    for number, cause in enumerate(causes):
        for j, column in enumerate(columns):
            if column.term not in common:
                slots[number, j] = add(j, cause)
    for j, column in enumerate(columns):
        if column.term in common:
            slots[:, j] = add(j, SHARED)
    return tuple(coefficients), list(slots)


def group_by_term(coefficients: Sequence[Coefficient]) -> dict[tuple[Hashable, str], list[int]]:
    """The places of the coefficients of each cause and term."""
    groups: dict[tuple[Hashable, str], list[int]] = {}
    for place, each in enumerate(coefficients):
        groups.setdefault((each.cause, each.term), []).append(place)
    return groups
