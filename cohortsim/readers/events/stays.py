"""Episodes as arrays, each tied to its row in the file, and what no history can do."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from cohortsim.errors import CohortsimError
from cohortsim.readers.events.context import Reading, Reason
from cohortsim.readers.names import flag
from cohortsim.support.arrays import Flags, Floats, Ints
from cohortsim.support.text_columns import TEXT

MOST_STATES = 1000
_SAME_AGE = 1e-9


@dataclass(frozen=True, eq=False)
class Stays:
    """Episodes in order of person and age."""

    reading: Reading
    rows: Ints
    """The row of the table that each episode comes from."""
    entry: Floats
    exit: Floats
    event: pd.Categorical
    state: pd.Categorical | None = None

    @cached_property
    def first(self) -> Flags:
        """Whether each is the person's first episode."""
        person = self.reading.person[self.rows]
        return np.append(True, person[1:] != person[:-1])[: len(person)]

    @property
    def last(self) -> Flags:
        return np.roll(self.first, -1)

    @property
    def ends(self) -> Flags:
        """Whether each episode's event ends the history."""
        ending = [self.reading.rules.ends(event) for event in self.event.categories]
        return np.array([*ending, False])[self.event.codes]

    def take(self, kept: Flags | Ints) -> Stays:
        state = None if self.state is None else self.state[kept]
        arrays = (self.rows[kept], self.entry[kept], self.exit[kept], self.event[kept])
        return Stays(self.reading, *arrays, state)

    def remaining(self) -> Stays:
        """Without the people who have been left out."""
        kept = self.reading.remaining()
        if kept.all():
            return self
        return self.take(kept[self.rows])

    def rows_of(self, episodes: Flags) -> Flags:
        """Mark the table's rows from which these episodes come."""
        rows = np.zeros(len(self.reading.table), bool)
        rows[self.rows[episodes]] = True
        return rows

    def reject(self, faulty: Flags, reason: Reason, problem: str, advice: str = "") -> None:
        """Reject these episodes' rows. `problem` describes the first episode."""
        rows = self.rows_of(faulty)
        if not self.reading.options.drop_invalid:
            # The message names the earliest row, so that must be the one described.
            rows[: self.rows[faulty.argmax()]] = False
        self.reading.reject(rows, reason, problem, advice)

    def checked(self) -> Stays:
        """Reject the histories that run backwards, overlap, or go on after their end."""
        later = ~self.first
        if (faulty := later & np.roll(self.ends, 1)).any():
            self._reject_after_end(faulty)
        if (faulty := self.exit < self.entry).any():
            at = int(faulty.argmax())
            problem = f"the exit at {self.exit[at]:g} is before the entry at {self.entry[at]:g}."
            advice = ""
            if (time := self.reading.columns.time) and faulty.mean() > 0.2:
                advice = f"If '{time}' is the time since entry, give {flag('duration', time)}."
            self.reject(faulty, "exit_before_entry", problem, advice)
        if (faulty := later & (self.entry < np.roll(self.exit, 1) - _SAME_AGE)).any():
            at = int(faulty.argmax())
            self.reject(
                faulty,
                "overlap",
                f"the episode from {self.entry[at]:g} overlaps the same person's episode on "
                f"{self.reading.table.place(int(self.rows[at - 1]))}, which lasts until "
                f"{self.exit[at - 1]:g}.",
                "A person is in one state at a time.",
            )
        return self.remaining()

    def _reject_after_end(self, faulty: Flags) -> None:
        at = int(faulty.argmax())
        if pd.isna(self.event[at]):
            what = "the history goes on"
        else:
            what = f"'{self.event[at]}' comes"
        advice = ""
        if self.reading.rules.moves is None:
            advice = f"If it does not, list the events that do with {flag('ending', 'EVENT')}."
        problem = (
            f"{what} at age {self.exit[at]:g}, after '{self.event[at - 1]}' at "
            f"{self.exit[at - 1]:g}, which ends it."
        )
        self.reject(faulty, "after_end", problem, advice)

    def observed_from(self, entries: Floats) -> Stays:
        """Start each history at its row's age in `entries`. Earlier events only set the state."""
        entry = entries[self.rows]
        kept = (self.exit >= entry) | self.last
        return replace(self, entry=np.maximum(self.entry, entry)).take(kept).checked()

    def with_states(self) -> Stays:
        """Follow everybody from the starting state, one episode at a time."""
        rules = self.reading.rules
        states = {rules.start: 0}
        codes = np.zeros(len(self.rows), np.int32)
        events = self.event.categories
        goes_on = ~self.last
        current = np.flatnonzero(self.first)
        while len(current):
            names = list(states)
            # Those with the same state and event take the same step, which is worked out once.
            pairs = codes[current] * (len(events) + 1) + self.event.codes[current] + 1
            steps, distinct = pd.factorize(pairs)
            reached = []
            for step, pair in enumerate(distinct.tolist()):
                state = names[pair // (len(events) + 1)]
                if number := pair % (len(events) + 1):
                    event = events[number - 1]
                    if not rules.allows(state, event):
                        self._reject_move(current[steps == step], state)
                    elif not rules.ends(event):
                        state = rules.after(state, event)
                reached.append(states.setdefault(state, len(states)))
            if len(states) > MOST_STATES:
                raise CohortsimError(
                    f"its events combine into more than {MOST_STATES:,} states. Read fewer events."
                )
            following = goes_on[current]
            current = current[following] + 1
            codes[current] = np.array(reached)[steps[following]]
        followed = pd.Categorical.from_codes(codes, pd.Index(list(states), dtype=TEXT))
        stays = replace(self, state=followed).remaining()
        assert stays.state is not None
        return replace(stays, state=stays.state.remove_unused_categories())

    def _reject_move(self, episodes: Ints, state: str) -> None:
        at = int(episodes[0])
        faulty = np.zeros(len(self.rows), bool)
        faulty[episodes] = True
        self.reject(
            faulty,
            "out_of_order",
            f"'{self.event[at]}' at age {self.exit[at]:g} cannot happen in the state '{state}'.",
            "Check that the events before it are there, and in the right order.",
        )


def renamed(values: pd.Categorical, names: dict[int, str]) -> pd.Categorical:
    """Give the categories new names by their numbers, in alphabetical order. Others become null."""
    ordered = sorted(set(names.values()))
    codes = np.full(len(values.categories) + 1, -1, np.int32)
    for number, name in names.items():
        codes[number] = ordered.index(name)
    return pd.Categorical.from_codes(codes[values.codes], pd.Index(ordered, dtype=TEXT))
