"""The figures of one year or cohort by age, and their conversion into rates."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from cohortsim.errors import CohortsimError
from cohortsim.language import Note
from cohortsim.readers.names import listed, option
from cohortsim.readers.rates import published
from cohortsim.readers.rates.age_rows import AgeRows, figures_in, readable_figures
from cohortsim.readers.rates.closing import last_positive
from cohortsim.readers.rates.quantities import Measure
from cohortsim.readers.rates.vocabulary import Quantity
from cohortsim.readers.tables.table import Table
from cohortsim.support.arrays import Flags, Floats, Ints

START_OF_CHILDBEARING = 15
_FEW_MOTHERS_BEFORE = 30
_FEW_ALIVE_FROM = 100


@dataclass(frozen=True, eq=False)
class Profile:
    """Rates on adjoining intervals, with NaN where the file has none."""

    edges: Floats
    rates: Floats
    unexposed: Flags
    """Nobody was at risk, which is why there is no rate."""
    rows: Table | None = None
    """The row of each interval, unless the profile was put together from many years."""
    lacks_open_rate: bool = False
    """The file gives the open group no rate, so it has that of the age before for now."""
    starts_unseen: bool = False
    """The cohort had lived the earlier ages before the file's first year."""

    def part(self, start: int, stop: int) -> Profile:
        """The intervals from number `start` up to number `stop`."""
        if (start, stop) == (0, len(self.rates)):
            return self
        return Profile(
            self.edges[start : stop + 1],
            self.rates[start:stop],
            self.unexposed[start:stop],
            self.rows and self.rows.take(np.arange(start, stop)),
            self.lacks_open_rate and stop == len(self.rates),
        )


def read_profile(rows: AgeRows, measure: Measure, notes: list[Note]) -> Profile:
    """Turn the figures of one year or cohort into rates."""
    values = figures_in(rows.table, measure.column, notes) / (measure.per or 1)
    if measure.per not in (None, 1):
        notes.append(Note("reading.per", {"per": measure.per}))
    profile = Profile(rows.edges, values, _too_few_mothers(rows, values, measure), rows.table)
    if measure.kind == "survivors":
        notes.append(Note("reading.survivors", {"column": measure.column}))
        return _from_survivors(profile, rows, measure, notes)
    if measure.kind == "probabilities":
        notes.append(Note("reading.probabilities", {"column": measure.column}))
        return _from_probabilities(profile, rows, measure, notes)
    if measure.kind == "counts":
        return _from_counts(profile, rows.table, measure, notes)
    if measure.exposure and np.isnan(values).any():
        exposure = readable_figures(rows.table, measure.exposure)
        profile = replace(profile, unexposed=np.isnan(values) & (exposure == 0))
    return _open_where_all_die(profile, rows, measure, notes)


def _too_few_mothers(rows: AgeRows, values: Floats, measure: Measure) -> Flags:
    """Rates of later births are left blank at ages at which hardly anyone has had the earlier."""
    if measure.order == 1:
        return np.zeros(len(values), bool)
    blank = np.isnan(values)
    starts = rows.edges[:-1]
    first_births = rows.table.find("m1x")
    if first_births is None:
        return np.logical_and.accumulate(blank) & (starts < _FEW_MOTHERS_BEFORE)
    # Where first births are blank too, the age was not observed at all.
    observed = ~rows.table.is_blank(first_births) | (starts < START_OF_CHILDBEARING)
    return blank & observed & (starts < _FEW_MOTHERS_BEFORE)


def _open_where_all_die(
    profile: Profile, rows: AgeRows, measure: Measure, notes: list[Note]
) -> Profile:
    """A life table's last group is open if all die in it, however its age is written."""
    known = np.flatnonzero(~np.isnan(profile.rates))
    if measure.subject == "births" or not len(known) or np.isinf(profile.edges[known[-1] + 1]):
        return profile
    last = int(known[-1])
    if not published.all_die_in(rows, last):
        return profile
    notes.append(Note("reading.open_group", {"age": float(profile.edges[last])}))
    return _opened(profile.part(0, last + 1))


def _opened(profile: Profile) -> Profile:
    return replace(profile, edges=np.append(profile.edges[:-1], np.inf))


def _from_probabilities(
    profile: Profile, rows: AgeRows, measure: Measure, notes: list[Note]
) -> Profile:
    """The constant rate that gives the same probability: -ln(1 - q) / width."""
    chances = profile.rates.copy()
    table = rows.table.take(np.arange(len(chances)))
    if (faulty := chances > 1).any():
        cell = table.cell(measure.column, faulty)
        problem = f"{cell} in column '{measure.column}' is too large for a probability."
        table.refuse(faulty, problem, "Correct it, or the scale under `kind`.")
    # An open group's probability goes without saying, and is often left blank.
    is_open = np.isinf(profile.edges[-1]) or published.all_die_in(rows, len(chances) - 1)
    if is_open and not np.isnan(chances[-2:]).all() and measure.subject != "births":
        chances[-1] = 1
    certain = np.flatnonzero(chances == 1)
    if len(certain):
        last = int(certain[0])
    else:
        last = len(chances) - 1
    if (profile.rates[last + 1 :] < 1).any():
        problem = f"the probability in column '{measure.column}' is 1, which no finite rate gives."
        table.refuse(chances == 1, problem, "Use a column of rates, or end the table at this age.")
    profile = profile.part(0, last + 1)
    with np.errstate(divide="ignore", invalid="ignore"):
        rates = -np.log1p(-profile.rates) / np.diff(profile.edges)
    if not len(certain) and (np.isfinite(profile.edges[-1]) or np.isnan(chances[last])):
        return replace(profile, rates=rates)
    notes.append(Note("reading.open_group", {"age": float(profile.edges[last])}))
    # Everyone leaves an open group, so its probability says nothing of how fast.
    rate = published.open_rate(rows, last, rates[:last], notes)
    rates[last] = rate or last_positive(rates[:last])
    if not rates[last]:
        raise CohortsimError(
            f"{table.place(last)}: a probability for an open group, or of 1, gives no rate, and "
            "no earlier age has one. Give rates."
        )
    return _opened(replace(profile, rates=rates, lacks_open_rate=rate is None))


def _from_survivors(
    profile: Profile, rows: AgeRows, measure: Measure, notes: list[Note]
) -> Profile:
    alive = profile.rates
    table = rows.table
    if (rising := np.append(False, np.diff(alive) > 0)).any():
        problem = f"column '{measure.column}' rises to {table.cell(measure.column, rising)}."
        table.refuse(rising, problem, "Survivors can only fall with age: check it, or `kind`.")
    if len(alive) < 2:
        raise CohortsimError("survivors at one age give no rate. Add the other ages.")
    with np.errstate(divide="ignore", invalid="ignore"):
        profile = replace(profile, rates=1 - np.append(alive[1:], 0) / alive)
    is_open = np.isinf(profile.edges[-1]) or rows.column_of(Quantity.EXPECTANCY) is not None
    if not (is_open or published.all_die_in(rows, len(alive) - 1)):
        profile = profile.part(0, len(alive) - 1)
    return _from_probabilities(profile, rows, measure, notes)


def _from_counts(profile: Profile, table: Table, measure: Measure, notes: list[Note]) -> Profile:
    column = measure.exposure
    if column is None:
        raise CohortsimError(
            f"has no column of exposure to divide its events by, among {listed(table.names)}. "
            f"Name it, or the file that has it, with {option('exposure', 'NAME')}."
        )
    events = profile.rates
    exposure = figures_in(table, column, notes)
    # At the oldest ages a death can fall in a year whose exposure rounds to nothing.
    if (faulty := (events > 0) & (exposure == 0) & (profile.edges[:-1] < _FEW_ALIVE_FROM)).any():
        table.refuse(faulty, f"there are events, but '{column}' is 0.", "Join it to the next age.")
    notes.append(Note("reading.counts", {"events": measure.column, "exposure": column}))
    with np.errstate(over="ignore"):
        rates = events / np.where(exposure > 0, exposure, np.nan)
    return replace(profile, rates=rates, unexposed=exposure == 0)


def among_childless(profile: Profile, measure: Measure, notes: list[Note]) -> Profile:
    """Rates over all women add up to the share who are mothers; the rest are at risk."""
    widths = np.diff(profile.edges)
    if np.isinf(widths[-1]):
        raise CohortsimError(
            "rates over all women cannot be converted in an open age group. Write its last age."
        )
    childless = 1 - np.append(0, np.cumsum(profile.rates * widths))
    if childless[-1] <= 0:
        raise CohortsimError(
            f"the rates in column '{measure.column}' add up to {1 - childless[-1]:.3g} births a "
            "woman, and nobody has more than one first birth. They count all orders, or come from "
            "a year in which births bunched. Use rates among childless women, or those of a cohort."
        )
    notes.append(
        Note("reading.all_women", {"column": measure.column, "childless": float(childless[-1])})
    )
    return replace(profile, rates=np.log(childless[:-1] / childless[1:]) / widths)


def interval_at(edges: Floats, ages: Floats) -> Ints:
    """The interval that holds each age."""
    return np.searchsorted(edges, ages, side="right") - 1
