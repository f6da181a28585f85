"""Which causes are fitted, and which coefficient each of their columns has."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from cohortsim.errors import CohortsimError
from cohortsim.estimators.inputs import position_of
from cohortsim.estimators.regression.frames import as_names
from cohortsim.estimators.regression.rows import Rows
from cohortsim.support.arrays import Ints

Causes: TypeAlias = Hashable | Sequence[Hashable]
Shared: TypeAlias = bool | str | Sequence[str]


SHARED = "all"


@dataclass(frozen=True)
class Coefficient:
    """`cause` is None where the model has one cause."""

    column: str
    term: str
    cause: Hashable

    @property
    def name(self) -> str:
        return self.column if self.cause is None else f"{self.column} ({self.cause})"


def chosen_statuses(rows: Rows, of: Causes) -> list[int]:
    """The status codes of the causes in `of`, or of all if it is None."""
    labels = rows.causes if of is None else of if isinstance(of, list | tuple) else [of]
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
    """The coefficients, and for each cause the place of each column's among them."""
    columns = rows.design.columns
    terms = list(dict.fromkeys(column.term for column in columns))
    common = (terms if shared else []) if isinstance(shared, bool) else as_names(shared)
    for term in common:
        position_of(term, terms, "term")
    places: dict[tuple[int, int | None], Coefficient] = {}
    keys = [
        [(j, None if column.term in common else c) for j, column in enumerate(columns)]
        for c in range(len(causes))
    ]
    for j, c in sorted({key for own in keys for key in own}, key=_shared_last):
        cause = None if len(causes) == 1 else SHARED if c is None else causes[c]
        places[j, c] = Coefficient(columns[j].name, columns[j].term, cause)
    numbers = {key: number for number, key in enumerate(places)}
    return tuple(places.values()), [np.array([numbers[k] for k in own], np.intp) for own in keys]


def _shared_last(key: tuple[int, int | None]) -> tuple[float, int]:
    return np.inf if key[1] is None else key[1], key[0]


def group_by_term(coefficients: Sequence[Coefficient]) -> dict[tuple[Hashable, str], list[int]]:
    groups: dict[tuple[Hashable, str], list[int]] = {}
    for place, each in enumerate(coefficients):
        groups.setdefault((each.cause, each.term), []).append(place)
    return groups
