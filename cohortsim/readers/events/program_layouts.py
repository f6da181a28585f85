"""The layouts that other programs write: Stata's stset, Epi's Lexis, mstate's msdata and MicSim's.

Each is known by its columns. It offers them their roles, and the options still overrule it.
"""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from cohortsim.errors import CohortsimError
from cohortsim.language import Note
from cohortsim.readers.events import event_names as named
from cohortsim.readers.events.codes import first_rows, numbers_in, yes_or_no
from cohortsim.readers.events.context import Reading
from cohortsim.readers.events.event_columns import fill
from cohortsim.readers.events.people import varies_within
from cohortsim.readers.events.reading_options import NOT_THERE, UNITS_IN_A_YEAR
from cohortsim.readers.names import flag, listed, matching, names_death, plain
from cohortsim.readers.tables.table import Table
from cohortsim.support.arrays import Floats

_MICSIM_PARTS = ("From", "To", "transitionTime", "transitionAge")
_MICSIM_EMIGRATED = "rest"
_ONE_COHORT = 2  # Years of birth.
_OLDEST_FIRST_EVENT = 20


def recognise_program(reading: Reading) -> None:
    """Prepare the table and its columns, if one of these programs wrote it."""
    if reading.columns.events:
        return
    layouts = {"stset": _stset, "Lexis": _lexis, "msdata": _msdata, "MicSim": _micsim}
    for name, prepare in layouts.items():
        if prepare(reading):
            reading.layout = name
            reading.notes.append(Note("events.layout", {"layout": name}))
            return


def _offer(reading: Reading, **patterns: str) -> None:
    for role, pattern in patterns.items():
        reading.columns.offer(role, reading.table.find(pattern))


def _stset(reading: Reading) -> bool:
    """`_t0` to `_t`, with `_d` for the event. Stata leaves out the rows whose `_st` is 0."""
    table, columns = reading.table, reading.columns
    # R's read.csv writes _t as X_t.
    names = {re.sub("^x_", "_", name.lower()): name for name in table.names}
    if not {"_t", "_d"} <= set(names) or columns.duration:
        return False
    if columns.time not in (None, names["_t"]):
        return False
    columns.offer("time", names["_t"])
    columns.offer("cause", names["_d"])
    columns.offer("entry", names.get("_t0"))
    columns.settled.update(["entry", "birth", "state"])
    if "_st" in names:
        used = table.numbers(names["_st"]) == 1
        columns.spent.add(names["_st"])
        if not used.any():
            raise CohortsimError("has no row with an `_st` of 1, so stset left them all out.")
        if not used.all():
            reading.table = table.take(used)
            reading.notes.append(Note("events.stset_unused", {"count": int((~used).sum())}))
    return True


def _lexis(reading: Reading) -> bool:
    """Each time scale holds its value at entry, and `lex.dur` the time from there to the exit."""
    table, columns = reading.table, reading.columns
    duration = table.find("lex_dur")
    if not (duration and table.find("lex_xst")) or columns.time:
        return False
    _offer(reading, id="lex_id", duration="lex_dur", state="lex_cst", cause="lex_xst")
    columns.settled.add("birth")
    reading.to_states = columns.cause == table.find("lex_xst") and columns.state is not None
    if "entry" in columns.settled:
        return True
    # Epi puts the time scales before lex.dur.
    before = table.names[: table.names.index(duration)]
    scales = [name for name in before if name in reading.free and plain(name) != "row_names"]
    ages = matching(scales, "age|edad|a", named.AGE) or matching(reading.free, "age|edad")
    if len(ages) != 1 and len(scales) != 1:
        raise CohortsimError(
            f"is a Lexis table, and none of its time scales ({listed(scales)}) is plainly the age. "
            f"Choose one with {flag('entry', 'COLUMN')}."
        )
    columns.offer("entry", (ages or scales)[0])
    reading.in_ages = bool(ages)
    return True


def _msdata(reading: Reading) -> bool:
    """A row for each move that was possible in an episode, with a status of 1 for the one made."""
    table, columns = reading.table, reading.columns
    origin, to, status = (table.find(name) for name in ("from", "to", "status"))
    if not (origin and to and status) or columns.cause not in (None, to):
        return False
    made = yes_or_no(table, status)
    if made is None:
        return False
    if np.isnan(made).any():
        table.require(status, np.isnan(made))
    columns.offer("state", origin)
    columns.cause = to
    columns.settled.add("cause")
    fill(reading, "id", named.ID, named.LIKELY_ID)
    fill(reading, "entry", named.ENTRY)
    if not columns.duration:
        fill(reading, "time", *named.TIME)
    if columns.id is None:
        raise CohortsimError(f"is in mstate's long form, which needs {flag('id', 'COLUMN')}.")
    keys = [columns.id, origin, columns.entry, columns.time, columns.duration]
    by_episode = table.frame.groupby(list(filter(None, keys)), sort=False, dropna=False)
    episode = by_episode.ngroup().to_numpy()
    kept = made == 1
    censored = np.bincount(episode, kept) == 0
    kept[first_rows(episode)[censored]] = True

    destination = table.categories(to)
    if len(censored) < len(episode) or table.find("trans"):
        pairs = pd.DataFrame({"from": table.categories(origin), "to": destination}).dropna()
        reading.transitions = list(pairs.drop_duplicates().itertuples(index=False, name=None))
    columns.spent.update([status, *matching(table.names, "trans")])
    columns.spent.update(n for n in reading.free if varies_within(table.stored(n), episode).any())
    destination[made == 0] = np.nan
    labels = {name: own for name, own in table.labels.items() if name != to}
    frame = table.frame.assign(**{to: destination})
    reading.table = replace(table, frame=frame, labels=labels).take(kept)
    reading.to_states = True
    return True


def _micsim(reading: Reading) -> bool:
    """A row for each transition, or a set of columns for each; or a row for each episode."""
    columns = reading.columns
    if not reading.table.find("birth_?date"):
        return False
    if reading.table.find("od") and reading.table.find("status_?exit"):
        _offer(reading, cause="od")
        return True
    if reading.table.find("to_1") and reading.table.find("transition_?age_1"):
        reading.table = _micsim_by_transition(reading.table)
    table = reading.table
    origin, to, age, start = (
        table.find(n) for n in ("from", "to", "transition_?age", "init_?state")
    )
    if not (origin and to and age):
        return False
    if start:
        # Somebody who never moved has one row, with only the starting state.
        states = table.texts(origin).mask(table.is_blank(origin), table.texts(start))
        reading.table = replace(table, frame=table.frame.assign(**{origin: states}))
    _offer(reading, id="id", state="from", cause="to", time="transition_?age", birth="birth_?date")
    columns.spent.update(matching(reading.free, "transition_?(time|age)|ns"))
    reading.to_states = columns.cause == to
    reading.in_ages = True
    destinations = list(table.categories(to).categories)
    if _MICSIM_EMIGRATED in destinations and reading.rules.ending is None:
        label = reading.options.label
        ending = [name for name in destinations if name == _MICSIM_EMIGRATED or names_death(name)]
        reading.rules = replace(reading.rules, ending=[label.get(name, name) for name in ending])
    sexes = {name.partition("/")[0] for name in reading.table.categories(origin).categories}
    if sexes == {"f"}:
        reading.people = "women"
    _bound_the_run(reading, age)
    return True


def _micsim_by_transition(table: Table) -> Table:
    """From the wide form, whose columns run From.1, To.1 ... From.2, To.2 ..."""
    numbered = {}
    for name in table.names:
        if found := re.fullmatch(r"(from|to|transition_?time|transition_?age)_(\d+)", plain(name)):
            numbered[found[1].replace("_", ""), int(found[2])] = name
    numbers = sorted(number for part, number in numbered if part == "to")
    moved = np.column_stack([~table.is_blank(numbered["to", number]) for number in numbers])
    moved[:, 0] |= ~moved.any(axis=1)
    rows, steps = np.nonzero(moved)
    long = replace(table, frame=table.frame.drop(columns=list(numbered.values()))).take(rows)
    for part in _MICSIM_PARTS:
        names = [numbered.get((part.lower(), number)) for number in numbers]
        if all(names):
            stacked = pd.concat([table.texts(str(name)) for name in names], ignore_index=True)
            long.frame[part] = stacked.array.take(steps * len(table) + rows)
    return long


def _years_of_birth(reading: Reading) -> Floats | None:
    """As decimal years, or None unless all are written as MicSim writes them."""
    if reading.columns.birth is None:
        return None
    texts = reading.table.texts(reading.columns.birth).str.replace("-", "").str[:8]
    born = pd.to_datetime(texts, format="%Y%m%d", errors="coerce")
    if born.isna().any():
        return None
    return 1970 + (born - pd.Timestamp(0)).dt.days.to_numpy() / UNITS_IN_A_YEAR["days"]


def _bound_the_run(reading: Reading, age: str) -> None:
    """MicSim's output does not say when the run began or ended, so see what its transitions show.

    It stops at a date and at an age. Everybody was therefore followed at least to the last date,
    or the oldest age, at which anybody moved.
    """
    columns = reading.columns
    born, ages = _years_of_birth(reading), numbers_in(reading.table, age)
    if born is None or ages is None or np.isnan(ages).all():
        if "interview" not in columns.settled:
            raise CohortsimError(
                "is MicSim's output, which does not say when the run ended. Give its last date or "
                f"its oldest age with {flag('interview', 'AGE')}."
            )
        return
    if "entry" not in columns.settled:
        first_move = np.nanmin(born + ages)
        if np.ptp(born[born <= first_move]) > _ONE_COHORT:
            raise CohortsimError(
                "is MicSim's output, which does not say when the run began, and people of many "
                f"ages were alive at its first transition, in about {first_move:.0f}. Give its "
                f"first date with {flag('entry', 'DATE')}; or if everybody was simulated from "
                f"birth, {flag('entry', NOT_THERE)}."
            )
        if np.nanmin(ages) > _OLDEST_FIRST_EVENT:
            reading.cautions.append(Note("events.run_start", {"age": float(np.nanmin(ages))}))
    if "interview" not in columns.settled:
        last_move, oldest = np.nanmax(born + ages), float(np.nanmax(ages))
        until = np.minimum(oldest, np.maximum(last_move - born, 0) + 1e-9)
        columns.offer("interview", reading.add_column("--interview", until))
        columns.for_all.add("--interview")
        reading.cautions.append(Note("events.run_end", {"age": oldest, "year": int(last_move)}))
