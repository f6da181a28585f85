"""Event files with one row per woman, and a column with the age or date of each event."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from cohortsim.readers.events.event_names import meaning
from cohortsim.readers.events.moves import Rules
from cohortsim.readers.events.stays import Stays
from cohortsim.readers.events.times import OLDEST_AGE
from cohortsim.readers.names import flag
from cohortsim.readers.tables.table import Table
from cohortsim.support.arrays import Flags, Floats

_COMMON_CODES = (88, 97, 98, 99)
_RECORD_AGE = 120


def check_event_ages(
    table: Table, column: str, event: str, ages: Floats, last_seen: Floats, *, codes_given: bool
) -> None:
    """Refuse ages that cannot be, which are most often a code for no event."""

    def refuse(faulty: Flags, why: str, otherwise: str = "correct it") -> None:
        if faulty.any():
            cell, age = table.cell(column, faulty), ages[faulty][0]
            table.refuse(
                faulty,
                f"{cell} in column '{column}' puts '{event}' at age {age:g}, {why}.",
                f"If it means no event, give {flag('none', cell)}; if not, {otherwise}.",
            )

    refuse(ages < 0, "before her own birth")
    late = ages > last_seen
    refuse(late, f"after she was last seen at {last_seen[late.argmax()]:g}")
    # Simulated lives run on past any real one, but unlike a code or a slip they thin out slowly.
    simulated = ((ages > _RECORD_AGE) & (ages <= OLDEST_AGE)).any()
    refuse(ages > OLDEST_AGE * (2 if simulated else 1), "which nobody reaches")
    if not codes_given:
        for code in (0, *_COMMON_CODES):
            found = ages == code
            crowded = found.sum() > max(2, (0.5 if code == 0 else 0.2) * len(ages))
            if crowded or meaning(event)[0] == "birth":
                refuse(found, "which looks like a code", f"give {flag('none', 'NA')}")


def stays_from_columns(
    table: Table,
    events: Sequence[tuple[str, Floats]],
    *,
    entry: Floats | None,
    last_seen: Floats,
    rules: Rules,
) -> Stays:
    """An episode for each of a woman's events, and one more unless the last ends her history."""
    # Among events at the same age, this order decides.
    events = sorted(events, key=lambda pair: _precedence(pair[0], rules))
    times = np.column_stack([ages for _, ages in events])
    ending = np.array([rules.ends(event) for event, _ in events])
    ended = ~np.isnan(times[:, ending]).all(axis=1)
    if (faulty := ~ended & np.isnan(last_seen)).any():
        table.refuse(
            faulty,
            "nothing says when this woman was last seen, so her time at risk is unknown.",
            f"Give a column of interview dates or ages, or one for all, with "
            f"{flag('interview', 'COLUMN')}.",
        )
    times = np.column_stack([times, np.where(ended, np.nan, last_seen)])
    order = np.argsort(times, axis=1, kind="stable")
    times = np.take_along_axis(times, order, axis=1)
    rows, steps = np.nonzero(~np.isnan(times))
    codes = np.array([*(rules.events.index(event) for event, _ in events), -1])[order[rows, steps]]
    exits = times[rows, steps]
    entries = np.where(steps == 0, 0.0, np.roll(exits, 1))
    event = pd.Categorical.from_codes(codes, pd.Index(rules.events, dtype="str"))
    stays = Stays(table, rows, steps == 0, entries, exits, event)
    stays.check(rules)
    stays = stays.with_states(rules)
    if entry is None:
        return stays
    # Events before a late entry set her state, but were not under observation.
    kept = (exits >= entry[rows]) | np.append(stays.first[1:], True)
    stays = replace(stays, entry=np.maximum(entries, entry[rows])).take(kept)
    stays = replace(stays, first=np.append(True, np.diff(rows[kept]) != 0))
    stays.check(rules)
    return stays


def _precedence(event: str, rules: Rules) -> tuple[bool, int, int]:
    """Endings come last; before them, the caller's order, or first births before second ones."""
    if rules.moves is not None:
        return rules.ends(event), list(rules.moves).index(event), 0
    family, order = meaning(event)
    return rules.ends(event), order, {"union": 0, "separation": 2}.get(family, 1)
