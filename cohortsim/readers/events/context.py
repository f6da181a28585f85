"""What is known about an event file while it is being read, and who has been left out."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from cohortsim.errors import CohortsimError
from cohortsim.language import Note
from cohortsim.readers.events.moves import Rules
from cohortsim.readers.events.reading_options import ROLES, ReadingOptions
from cohortsim.readers.tables.table import Table
from cohortsim.support.arrays import Flags, Ints

Reason = Literal[
    "unknown",
    "missing_value",
    "columns_disagree",
    "no_such_date",
    "before_birth",
    "after_interview",
    "too_old",
    "exit_before_entry",
    "overlap",
    "after_end",
    "out_of_order",
]
"""Why a history is left out. Each has a sentence under `left_out` in the catalog."""

_FEW_ROWS = 5
_MOST_SLIPS = 0.2


@dataclass
class Columns:
    """The name of the column for each role, or None where there is none."""

    id: str | None = None
    state: str | None = None
    entry: str | None = None
    time: str | None = None
    duration: str | None = None
    cause: str | None = None
    birth: str | None = None
    interview: str | None = None
    weights: str | None = None
    psu: str | None = None
    survey_strata: str | None = None
    all_women: str | None = None
    events: list[tuple[str, str]] = field(default_factory=list)
    """Each event with a column that dates it, in the layout that has such columns."""
    months: dict[str, list[str]] = field(default_factory=dict)
    """For a column of years, the columns with its month and perhaps its day."""
    indicators: dict[str, str] = field(default_factory=dict)
    """For an event's column, the 0/1 column that says whether the event happened then."""
    settled: set[str] = field(default_factory=set)
    """The roles that need no more searching, whether or not they have a column."""
    for_all: set[str] = field(default_factory=set)
    """The columns that hold one age or date, which the user gave for everybody."""
    spent: set[str] = field(default_factory=set)
    """Further columns that are part of the layout, and so are not covariates."""

    @property
    def roles(self) -> dict[str, str]:
        return {role: getattr(self, role) for role in ROLES if getattr(self, role)}

    @property
    def dating(self) -> list[str]:
        """The columns that date events."""
        return [column for _, column in self.events]

    @property
    def are_cohortsims_own(self) -> bool:
        """Whether the columns are named as in a run's histories."""
        names = (self.id, self.state, self.entry, self.time, self.cause)
        return names == ("id", "state", "entry", "exit", "event")

    def offer(self, role: str, name: str | None) -> None:
        """Give the role this column, if there is one and the role is not yet settled."""
        if name is not None and role not in self.settled:
            setattr(self, role, name)
            self.settled.add(role)


@dataclass(eq=False)
class Reading:
    """One reading of one file. Each step adds what it finds."""

    table: Table
    options: ReadingOptions
    rules: Rules
    columns: Columns = field(default_factory=Columns)
    notes: list[Note] = field(default_factory=list)
    cautions: list[Note] = field(default_factory=list)
    layout: str | None = None
    """The survey or program whose layout was recognised."""
    people: str = "people"
    names_first_birth: bool = False
    """Whether `birth` is a DHS's whole history, which was read without being asked for."""
    whole_table: Table | None = None
    """The table before `where` chose from it."""
    in_ages: bool = False
    date_form: str | None = None
    """What `--dates` says, or else what the layout's dates are known to be."""
    in_completed_months: str | None = None
    """A column of ages at an event that counts completed months."""
    to_states: bool = False
    """Whether the causes are the states to which people move."""
    transitions: list[tuple[str, str]] | None = None
    """Each possible move from one state to another, where the file lists them."""
    used_options: set[str] = field(default_factory=set)
    """Those of `none`, `unknown` and `dates` that have had an effect."""
    ids: pd.Series = field(init=False)
    """The id in each row."""
    person: Ints = field(init=False)
    """The person in each row, numbered from 0 in order of first appearance."""
    _left_out: Flags = field(init=False)
    _reasons: list[pd.DataFrame] = field(default_factory=list)

    @property
    def free(self) -> list[str]:
        """The columns that have no role so far."""
        columns = self.columns
        taken = {*columns.roles.values(), *columns.dating, *columns.spent}
        taken.update(columns.indicators.values(), *columns.months.values())
        return [name for name in self.table.names if name not in taken]

    @property
    def row_numbers(self) -> Ints:
        """Where each row stands in the file."""
        if self.table.lines is None:
            return np.arange(1, len(self.table) + 1)
        return self.table.lines

    def was_given(self, role: str) -> bool:
        return role in self.options.roles

    def add_column(self, name: str, values: Any) -> str:
        """Put a column of our own making into the table, and return its name."""
        self.table = replace(self.table, frame=self.table.frame.assign(**{name: values}))
        self.columns.spent.add(name)
        return name

    def set_people(self, ids: pd.Series, person: Ints) -> None:
        self.ids = ids
        self.person = person
        self._left_out = np.zeros(int(person.max()) + 1, bool)

    def remaining(self, rows: Flags | bool = True) -> Flags:
        """Those of these rows whose people have not been left out."""
        if not self._reasons:
            return rows & np.ones(len(self.person), bool)
        return rows & ~self._left_out[self.person]

    def reject(self, faulty: Flags, reason: Reason, problem: str, advice: str = "") -> None:
        """Refuse these rows, or with `--drop-invalid` leave out the people whose they are.

        `problem` describes the first of them.
        """
        if self.options.drop_invalid:
            self.leave_out(faulty, reason)
            return
        count = int(faulty.sum())
        # So many faults are no slips: the reading is wrong, and leaving them out would hide it.
        if count > max(_FEW_ROWS, _MOST_SLIPS * len(faulty)):
            mend = f"With {count:,} such rows, check that each column is read as what it is."
        else:
            mend = "Correct the file, or leave out such histories with `--drop-invalid`."
        self.table.refuse(faulty, problem, f"{advice} {mend}".strip())

    def require(self, name: str, missing: Flags) -> None:
        """Reject the rows that lack a value in this column."""
        if (faulty := self.remaining(missing)).any():
            self.reject(faulty, "missing_value", f"column '{name}' has no value.")

    def leave_out(self, rows: Flags, reason: Reason) -> None:
        """Leave out the whole history of each person with one of these rows."""
        found = np.flatnonzero(self.remaining(rows))
        people, places = np.unique(self.person[found], return_index=True)
        first = found[places]
        listing = {"id": self.ids.array.take(first), "row": self.row_numbers[first]}
        self._reasons.append(pd.DataFrame(listing).assign(reason=reason))
        self._left_out[people] = True
        if self._left_out.all():
            last = Note(f"left_out.{reason}", {"count": len(people)})
            raise CohortsimError(f"no history is left. {last}")

    def left_out(self) -> pd.DataFrame:
        """The `id`, `row` and `reason` of each history that was left out, in the file's order."""
        if not self._reasons:
            return nobody_left_out()
        return pd.concat(self._reasons).sort_values("row", ignore_index=True)


def nobody_left_out() -> pd.DataFrame:
    return pd.DataFrame(columns=["id", "row", "reason"])
