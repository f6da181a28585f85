"""Episodes as arrays, each tied to its row in the file, and what no history can do."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NoReturn

import numpy as np
import pandas as pd

from cohortsim.errors import CohortsimError
from cohortsim.readers.events.moves import Rules
from cohortsim.readers.names import flag
from cohortsim.readers.tables.table import Table
from cohortsim.support.arrays import Flags, Floats, Ints

MOST_STATES = 1000
_SAME_AGE = 1e-9


@dataclass(frozen=True, eq=False)
class Stays:
    """Episodes in order of woman and age."""

    table: Table
    rows: Ints | None
    """The row of each episode, or None if they are the table's rows in order."""
    first: Flags
    """Is it the woman's first episode?"""
    entry: Floats
    exit: Floats
    event: pd.Categorical
    state: pd.Categorical | None = None

    def take(self, kept: Flags | Ints) -> Stays:
        rows = np.arange(len(self.first)) if self.rows is None else self.rows
        state = None if self.state is None else self.state[kept]
        arrays = (self.first[kept], self.entry[kept], self.exit[kept], self.event[kept])
        return Stays(self.table, rows[kept], *arrays, state)

    def place(self, index: int) -> str:
        return self.table.place(index if self.rows is None else int(self.rows[index]))

    def refuse(self, faulty: Flags, problem: str, advice: str) -> NoReturn:
        """`problem` describes the first faulty episode."""
        rows = np.flatnonzero(faulty) if self.rows is None else pd.unique(self.rows[faulty])
        self.table.take(rows).refuse(np.ones(len(rows), bool), problem, advice)

    def ends(self, rules: Rules) -> Flags:
        return np.array([*map(rules.ends, self.event.categories), False])[self.event.codes]

    def check(self, rules: Rules) -> None:
        """Refuse episodes that run backwards, overlap, or follow the end of a history."""
        later = ~self.first
        if (faulty := later & np.roll(self.ends(rules), 1)).any():
            at = int(faulty.argmax())
            what = "the history goes on" if pd.isna(self.event[at]) else f"'{self.event[at]}' comes"
            remedy = f"list the ending events with {flag('ending', 'EVENT')}"
            self.refuse(
                faulty,
                f"{what} at age {self.exit[at]:g}, after '{self.event[at - 1]}' at "
                f"{self.exit[at - 1]:g}, which ends it.",
                f"Correct the ages, or {'the scenario' if rules.moves else remedy}.",
            )
        if (faulty := self.exit < self.entry).any():
            at = int(faulty.argmax())
            problem = f"the exit at {self.exit[at]:g} is before the entry at {self.entry[at]:g}."
            self.refuse(faulty, problem, "Correct them, or remove the row.")
        if (faulty := later & (self.entry < np.roll(self.exit, 1) - _SAME_AGE)).any():
            at = int(faulty.argmax())
            self.refuse(
                faulty,
                f"the episode from {self.entry[at]:g} overlaps the same woman's episode on "
                f"{self.place(at - 1)}, which lasts until {self.exit[at - 1]:g}.",
                "A woman is in one state at a time: correct the ages or the id.",
            )

    def with_states(self, rules: Rules) -> Stays:
        """Follow every woman from the starting state, one episode at a time."""
        states = {rules.start: 0}
        codes = np.zeros(len(self.first), np.int32)
        events = self.event.categories
        following = np.append(~self.first[1:], False)
        current = np.flatnonzero(self.first)
        while len(current):
            names = list(states)
            pairs = codes[current] * (len(events) + 1) + self.event.codes[current] + 1
            kinds, distinct = pd.factorize(pairs)
            reached = []
            for kind, pair in enumerate(distinct.tolist()):
                state, number = names[pair // (len(events) + 1)], pair % (len(events) + 1)
                if number and not rules.allows(state, events[number - 1]):
                    self._refuse_move(current[kinds == kind], state)
                if number and not rules.ends(events[number - 1]) and following[current].any():
                    state = rules.after(state, events[number - 1])
                reached.append(states.setdefault(state, len(states)))
            if len(states) > MOST_STATES:
                raise CohortsimError(
                    f"its events combine into more than {MOST_STATES:,} states. Read fewer events."
                )
            going_on = following[current]
            current = current[going_on] + 1
            codes[current] = np.array(reached)[kinds[going_on]]
        followed = pd.Categorical.from_codes(codes, pd.Index(list(states), dtype="str"))
        return replace(self, state=followed.remove_unused_categories())

    def _refuse_move(self, episodes: Ints, state: str) -> NoReturn:
        at = int(episodes[0])
        self.refuse(
            np.isin(np.arange(len(self.first)), episodes),
            f"'{self.event[at]}' at age {self.exit[at]:g} cannot happen in the state '{state}'.",
            "Check that the events before it are there, and in the right order.",
        )
