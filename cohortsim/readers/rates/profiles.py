"""The figures of one year or cohort by age, and their conversion into rates."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from cohortsim.errors import CohortsimError, located
from cohortsim.language import Note
from cohortsim.readers.names import listed, matching, option
from cohortsim.readers.rates import selection
from cohortsim.readers.rates.quantities import EXPOSURE, Measure, stated_scale, stem
from cohortsim.readers.rates.selection import sex_named_in
from cohortsim.readers.tables.age_labels import AgeLabel, age_label, interval_edges
from cohortsim.readers.tables.table import Table
from cohortsim.support.arrays import Flags, Floats, Ints

START_OF_CHILDBEARING = 15
HIGHEST_LIKELY_RATE = 2
_FEW_MOTHERS_BEFORE = 30


@dataclass(frozen=True, eq=False)
class Profile:
    """Rates on adjoining intervals, with NaN where the file has none."""

    edges: Floats
    rates: Floats
    unexposed: Flags
    """Nobody was at risk, which is why there is no rate."""
    rows: Table | None = None
    """The row of each interval, unless the profile was put together from many years."""

    def part(self, start: int, stop: int) -> Profile:
        rows = self.rows and self.rows.take(np.arange(start, stop))
        kept = slice(start, stop)
        return Profile(self.edges[start : stop + 1], self.rates[kept], self.unexposed[kept], rows)


def read_profile(table: Table, age: str, measure: Measure, notes: list[Note]) -> Profile:
    """The rates in rows that hold each age once."""
    labels = _labels(table, age)
    order = np.argsort([label.low for label in labels], kind="stable")
    rows, labels = table.take(order), [labels[row] for row in order]
    _refuse_repeats(rows, age, labels)
    edges = interval_edges(labels, _widths(rows, labels), rows.place)
    if measure.subject == "births" or labels[0].form == "and_under":
        edges = _within_childbearing(edges, labels, notes)
    values = _figures(rows, measure.column) / measure.per
    if measure.per > 1:
        notes.append(Note("reading.per", {"per": measure.per}))
    profile = Profile(edges, values, _too_few_mothers(rows, edges, values, measure), rows)
    if measure.kind == "survivors":
        notes.append(Note("reading.survivors", {"column": measure.column}))
        return _from_survivors(profile, rows, measure, notes)
    if measure.kind == "probabilities":
        notes.append(Note("reading.probabilities", {"column": measure.column}))
        return _from_probabilities(profile, rows, measure, notes)
    exposure = _sibling(rows, measure, EXPOSURE)
    if measure.kind == "counts":
        return _from_counts(profile, rows, measure, exposure, notes)
    if exposure and np.isnan(values).any():
        profile = replace(profile, unexposed=np.isnan(values) & (rows.numbers(exposure) == 0))
    return _open_where_all_die(profile, rows, measure, notes)


def _too_few_mothers(rows: Table, edges: Floats, values: Floats, measure: Measure) -> Flags:
    """Rates of later births are left blank at ages at which hardly anyone has had the earlier."""
    if measure.order == 1:
        return np.zeros(len(rows), bool)
    blank = np.isnan(values)
    first_births = rows.find("m1x")
    if first_births is None:
        return np.logical_and.accumulate(blank) & (edges[:-1] < _FEW_MOTHERS_BEFORE)
    # Where first births are blank too, the age was not observed at all.
    observed = ~rows.is_blank(first_births) | (edges[:-1] < START_OF_CHILDBEARING)
    return blank & observed & (edges[:-1] < _FEW_MOTHERS_BEFORE)


def _labels(table: Table, age: str) -> list[AgeLabel]:
    labels = []
    for row, text in enumerate(table.texts(age).tolist()):
        with located(table.place(row)):
            labels.append(age_label(text))
    return labels


def _refuse_repeats(rows: Table, age: str, labels: list[AgeLabel]) -> None:
    for row in np.flatnonzero(np.diff([label.low for label in labels]) == 0)[:1]:
        pair = rows.take(np.array([row, row + 1]))
        differing = [
            name
            for name in pair.names
            if name != age and not pair.holds_numbers(name) and pair.texts(name).is_unique
        ]
        advice = f"Keep one value of '{differing[0]}'." if differing else "Give each age one rate."
        raise CohortsimError(
            f"{rows.place(row + 1)}: age {labels[row].low:g} is repeated (it is also on "
            f"{rows.place(row)}). {advice}"
        )


def _widths(rows: Table, labels: list[AgeLabel]) -> Floats | None:
    """From a column of widths or of ends, where there is one."""
    starts = np.array([label.low for label in labels])
    if column := rows.find(selection.WIDTH) or _life_table_width(rows, starts):
        widths = rows.numbers(column)
    elif column := rows.find(selection.AGE_END):
        widths = rows.numbers(column) - starts
        widths += len(starts) > 1 and starts[0] + widths[0] + 1 == starts[1]
    else:
        return None
    # The UN gives its open group a span of -1, and others leave it blank.
    is_open = not widths[-1] >= 0 or labels[-1].form == "open"
    return np.append(widths[:-1], np.inf if is_open else widths[-1])


def _life_table_width(rows: Table, starts: Floats) -> str | None:
    """In a life table `n` is the width; elsewhere it is a count."""
    column = rows.find("n")
    if column is None or len(rows) < 2 or not rows.holds_numbers(column):
        return None
    return column if (rows.numbers(column)[:-1] == np.diff(starts)).all() else None


def _within_childbearing(edges: Floats, labels: list[AgeLabel], notes: list[Note]) -> Floats:
    """Rates for `12-`, `under 15` and `55+` are per woman of one more group, not of all ages."""
    edges = edges.copy()
    if len(labels) > 2 and labels[0].form == "under":
        edges[0] = max(0, 2 * edges[1] - edges[2])
        notes.append(Note("reading.edge_group", {"start": float(edges[0]), "end": float(edges[1])}))
    if len(labels) > 2 and np.isinf(edges[-1]):
        edges[-1] = 2 * edges[-2] - edges[-3]
        ages = {"start": float(edges[-2]), "end": float(edges[-1])}
        notes.append(Note("reading.edge_group", ages))
    return edges


def _figures(rows: Table, column: str) -> Floats:
    values = rows.numbers(column)
    for faulty, fault in ((values < 0, "negative"), (np.isinf(values), "infinite")):
        if faulty.any():
            problem = f"{rows.cell(column, faulty)} in column '{column}' is {fault}."
            rows.refuse(faulty, problem, "It must be a finite number, 0 or more.")
    return values


def _sibling(rows: Table, measure: Measure, pattern: str) -> str | None:
    """Another column of the same sex."""
    sex = sex_named_in(measure.column)
    stems = {stem(name): name for name in rows.names if sex_named_in(name) == sex}
    found = matching(stems, pattern)
    return stems[found[0]] if found else None


def _open_where_all_die(
    profile: Profile, rows: Table, measure: Measure, notes: list[Note]
) -> Profile:
    """A life table's last group is open if its qx is 1, however its age is written."""
    column = measure.subject != "births" and _sibling(rows, measure, r"n?_?q_?x(_n)?")
    known = np.flatnonzero(~np.isnan(profile.rates))
    if not column or not len(known) or np.isinf(profile.edges[known[-1] + 1]):
        return profile
    if rows.take(known[-1:]).numbers(column)[0] != 1:
        return profile
    notes.append(Note("reading.open_group", {"age": float(profile.edges[known[-1]])}))
    return _opened(profile.part(0, known[-1] + 1))


def _opened(profile: Profile) -> Profile:
    return replace(profile, edges=np.append(profile.edges[:-1], np.inf))


def _from_probabilities(
    profile: Profile, rows: Table, measure: Measure, notes: list[Note]
) -> Profile:
    """The constant rate that gives the same probability: -ln(1 - q) / width."""
    chances = profile.rates
    if (faulty := chances > 1).any():
        rows.refuse(
            faulty,
            f"{rows.cell(measure.column, faulty)} in column '{measure.column}' is above 1, so it "
            "is not a probability.",
            f"If these are per 1,000, give {option('kind', 'probabilities,per_1000')}.",
        )
    certain = np.flatnonzero(chances == 1)
    last = int(certain[0]) if len(certain) else len(chances) - 1
    if (chances[last + 1 :] < 1).any():
        problem = f"the probability in column '{measure.column}' is 1, which no finite rate gives."
        rows.refuse(chances == 1, problem, "Use a column of rates, or end the table at this age.")
    profile = profile.part(0, last + 1)
    with np.errstate(divide="ignore", invalid="ignore"):
        rates = -np.log1p(-profile.rates) / np.diff(profile.edges)
    if len(certain) or (np.isinf(profile.edges[-1]) and not np.isnan(chances[last])):
        rates[last] = _open_rate(rows.take(np.array([last])), measure, rates[:last], notes)
        notes.append(Note("reading.open_group", {"age": float(profile.edges[last])}))
        profile = _opened(profile)
    return replace(profile, rates=rates)


def _open_rate(row: Table, measure: Measure, earlier: Floats, notes: list[Note]) -> float:
    """Everyone leaves an open group, so its probability says nothing of how fast."""
    for pattern, power, key in (
        (r"n?_?m_?x(_n)?", 1, "open_rate"),
        (r"e_?x", -1, "open_expectancy"),
    ):
        column = _sibling(row, measure, pattern)
        if column and 0 < (value := row.numbers(column)[0]) < np.inf:
            notes.append(Note(f"reading.{key}", {"column": column}))
            # The rate may be on the scale of the probabilities, or on one of its own.
            scaled = power == 1 and value > HIGHEST_LIKELY_RATE
            return float(value**power) / ((stated_scale(column) or measure.per) if scaled else 1)
    if not (earlier > 0).any():
        raise CohortsimError(
            f"{row.place(0)}: a probability for an open group, or of 1, gives no rate, and no "
            "earlier age has one. Give rates."
        )
    notes.append(Note("reading.open_previous"))
    return float(earlier[earlier > 0][-1])


def _from_survivors(profile: Profile, rows: Table, measure: Measure, notes: list[Note]) -> Profile:
    alive = profile.rates
    if (rising := np.append(False, np.diff(alive) > 0)).any():
        problem = f"column '{measure.column}' rises to {rows.cell(measure.column, rising)}."
        rows.refuse(rising, problem, "Survivors can only fall with age: check it, or `kind`.")
    if len(alive) < 2:
        raise CohortsimError("survivors at one age give no rate. Add the other ages.")
    is_open = np.isinf(profile.edges[-1]) or _sibling(rows, measure, r"e_?x") is not None
    with np.errstate(divide="ignore", invalid="ignore"):
        chances = 1 - np.append(alive[1:], 0) / alive
    profile = replace(profile, rates=chances)
    if not is_open:
        profile, rows = profile.part(0, len(alive) - 1), rows.take(np.arange(len(alive) - 1))
    return _from_probabilities(profile, rows, measure, notes)


def _from_counts(
    profile: Profile, rows: Table, measure: Measure, column: str | None, notes: list[Note]
) -> Profile:
    if column is None:
        raise CohortsimError(
            "has no column of exposure to divide its events by. Name one `exposure`; the columns "
            f"are: {listed(rows.names)}."
        )
    events, exposure = profile.rates, _figures(rows, column)
    if (faulty := (events > 0) & (exposure == 0)).any():
        rows.refuse(faulty, f"there are events, but '{column}' is 0.", "Join it to the next age.")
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
            "woman, and nobody has more than one first birth. They count all orders, are per "
            f"1,000 ({option('kind', 'all_women,per_1000')}), or come from a year in which "
            "births bunched. Use rates among childless women, or those of a cohort."
        )
    notes.append(
        Note("reading.all_women", {"column": measure.column, "childless": float(childless[-1])})
    )
    return replace(profile, rates=np.log(childless[:-1] / childless[1:]) / widths)


def interval_at(edges: Floats, ages: Floats) -> Ints:
    """The interval that holds each age."""
    return np.searchsorted(edges, ages, side="right") - 1
