"""The rows of one year or cohort, in order of age, with one row for each interval."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from cohortsim.errors import CohortsimError
from cohortsim.language import Note
from cohortsim.readers.rates import vocabulary as words
from cohortsim.readers.rates.quantities import Measure, columns_holding
from cohortsim.readers.rates.vocabulary import Quantity
from cohortsim.readers.tables import cells
from cohortsim.readers.tables.age_labels import (
    AgeLabel,
    age_label,
    interval_edges,
    names_total,
    names_unknown_age,
)
from cohortsim.readers.tables.table import Table
from cohortsim.support.arrays import Flags, Floats
from cohortsim.support.text_columns import TEXT


@dataclass(frozen=True, eq=False)
class AgeRows:
    """One series of figures by age."""

    table: Table
    age: str
    """The column of ages."""
    edges: Floats
    """Where each row's interval starts, and then where the last one ends."""
    given: Table
    """The rows as they came, with those that were left out."""
    _evidence: dict[Quantity, Floats] = field(default_factory=dict)

    @cached_property
    def totals(self) -> Table:
        """The rows for all ages together."""
        return self.given.take(self.given.texts(self.age).map(names_total).to_numpy(bool))

    @cached_property
    def unknown(self) -> Table:
        """The rows of unknown age."""
        return self.given.take(self.given.texts(self.age).map(names_unknown_age).to_numpy(bool))

    def column_of(self, quantity: Quantity) -> str | None:
        """The one column that holds a quantity."""
        found = columns_holding(self.table.names, quantity)
        if len(found) == 1:
            return found[0]
        return None

    def beside(self, quantity: Quantity) -> Floats:
        """Figures that are only evidence, and so cannot spoil the file: NaN where unreadable."""
        column = self.column_of(quantity)
        if column is None:
            return np.full(len(self.table), np.nan)
        if quantity not in self._evidence:
            self._evidence[quantity] = readable_figures(self.table, column)
        return self._evidence[quantity]


def figures_in(table: Table, column: str, notes: list[Note]) -> Floats:
    """The figures that are used, each of which must be a finite number, 0 or more."""
    bare = _without_flags(table, column)
    if bare is not table:
        flagged = (bare.texts(column) != table.texts(column)).to_numpy()
        notes.append(Note("reading.flagged", {"cell": table.cell(column, flagged)}))
    values = bare.numbers(column)
    for faulty, fault in ((values < 0, "negative"), (np.isinf(values), "infinite")):
        if faulty.any():
            problem = f"{table.cell(column, faulty)} in column '{column}' is {fault}."
            table.refuse(faulty, problem, "It must be a finite number, 0 or more.")
    return values


def readable_figures(table: Table, column: str) -> Floats:
    """The cells that can be read as figures, and NaN for the others."""
    bare = table
    if isinstance(table.stored(column).dtype, pd.StringDtype):
        texts = map(cells.without_flag, table.texts(column).tolist())
        numbers = [text if cells.is_number(text) else "" for text in texts]
        frame = pd.DataFrame({column: pd.array(numbers, dtype=TEXT)})
        bare = replace(table, frame=frame, source=table.source or table)
    try:
        values = bare.numbers(column)
    except CohortsimError:
        return np.full(len(table), np.nan)
    return np.where(np.isfinite(values) & (values >= 0), values, np.nan)


def _without_flags(table: Table, column: str) -> Table:
    if is_numeric_dtype(table.stored(column)):
        return table
    texts = table.texts(column)
    bare = [cells.without_flag(text) for text in texts.tolist()]
    if bare == texts.tolist():
        return table
    return replace(table, frame=table.frame.assign(**{column: pd.array(bare, dtype=TEXT)}))


def in_order_of_age(table: Table, age: str, measure: Measure, notes: list[Note]) -> AgeRows:
    """Sort the rows of one series, and work out the interval of each."""
    texts = table.texts(age).tolist()
    is_total = np.array([names_total(text) for text in texts])
    is_unknown = np.array([names_unknown_age(text) for text in texts])
    rows = table
    if is_total.any() or is_unknown.any():
        rows = table.take(~is_total & ~is_unknown)
    if not len(rows):
        raise CohortsimError("has only totals for this choice, and no figures by age.")
    labels = _labels(rows, age)
    order = np.argsort([label.low for label in labels], kind="stable")
    if (np.diff(order) != 1).any():
        rows = rows.take(order)
    labels = [labels[row] for row in order]
    if rows.find(words.YEAR) and rows.find(words.COHORT):
        rows, labels = _with_triangles_joined(rows, labels, measure, notes)
    kept = _finest_groups(labels, rows, measure)
    if not kept.all():
        notes.append(Note("reading.wider_groups"))
        rows = rows.take(kept)
        labels = [label for label, is_kept in zip(labels, kept, strict=True) if is_kept]
    _refuse_repeats(rows, labels)
    edges = interval_edges(labels, _widths(rows, labels), rows.place)
    if measure.subject == "births" or labels[0].form == "and_under":
        edges = _within_childbearing(edges, labels, notes)
    if table.lines is not None:
        totals = table.lines[is_total][:3]
        notes.extend(Note("reading.total_row", {"line": int(line)}) for line in totals)
    return AgeRows(rows, age, edges, table)


def _labels(table: Table, age: str) -> list[AgeLabel]:
    texts = table.texts(age).tolist()
    labels = {}
    for row, text in enumerate(texts):
        if text != "Y_OPEN":
            try:
                labels[text] = age_label(text)
            except CohortsimError as error:
                raise CohortsimError(f"{table.place(row)}: {error}") from None
    # Eurostat's open group starts after the last single age, which differs by country.
    oldest = max((label.low for label in labels.values()), default=0)
    return [labels.get(text) or AgeLabel("open", oldest + 1) for text in texts]


def _with_triangles_joined(
    rows: Table, labels: list[AgeLabel], measure: Measure, notes: list[Note]
) -> tuple[Table, list[AgeLabel]]:
    """Two Lexis triangles make up an age in a year or in a cohort, and count for half each."""
    _, first, counts = np.unique([label.low for label in labels], True, return_counts=True)
    dates = [str(rows.find(pattern)) for pattern in (words.YEAR, words.COHORT)]
    cells_apart = rows.frame[dates].assign(age=[label.low for label in labels])
    if counts.max() != 2 or cells_apart.duplicated().any():
        return rows, labels
    notes.append(Note("reading.triangles"))
    joined = rows.take(first)
    frame = joined.frame.copy()
    for column in filter(None, (measure.column, measure.exposure)):
        means = np.add.reduceat(figures_in(rows, column, notes), first) / counts
        if counts[-1] == 1 and labels[-1].form != "open":
            means[-1] = np.nan  # The cohort has lived only half of this age.
        frame[column] = means
    return replace(joined, frame=frame), [labels[row] for row in first]


def _finest_groups(labels: list[AgeLabel], rows: Table, measure: Measure) -> Flags:
    """Where ages stand both singly and in groups, keep the finest rows that have figures."""
    kept = np.ones(len(labels), bool)
    starts = np.array([label.low for label in labels])
    if len(set(starts)) == len(starts) or len(set(map(str, labels))) < len(labels):
        return kept
    lasts = np.array([_last_age(label) for label in labels])
    has_figure = ~np.isnan(readable_figures(rows, measure.column))
    for group in np.argsort(lasts - starts, kind="stable"):
        inside = kept & (starts >= starts[group]) & (lasts <= lasts[group])
        inside[group] = False
        if not inside.any():
            continue
        finer = inside & has_figure
        ends = np.append(starts[group], lasts[finer] + 1)
        is_covered = np.array_equal(ends, np.append(starts[finer], lasts[group] + 1))
        if is_covered or not has_figure[group]:
            kept[group] = False
        elif not has_figure[inside].all():
            kept[inside] = False
    return kept


def _last_age(label: AgeLabel) -> float:
    """The last whole age of a group."""
    if label.form == "open":
        return np.inf
    if label.form in ("under", "bracket"):
        return label.high - 1
    if label.form == "range":
        return label.high
    return label.low


def _refuse_repeats(rows: Table, labels: list[AgeLabel]) -> None:
    for row in np.flatnonzero(np.diff([label.low for label in labels]) == 0)[:1]:
        raise CohortsimError(
            f"{rows.place(row + 1)}: age {labels[row].low:g} is repeated (it is also on "
            f"{rows.place(row)}). Give each age one rate, or if these are two tables, choose the "
            "lines of one with `range`."
        )


def _widths(rows: Table, labels: list[AgeLabel]) -> Floats | None:
    """From a column of widths or of ends, where there is one."""
    starts = np.array([label.low for label in labels])
    if column := rows.find(words.WIDTH) or _life_table_width(rows, starts):
        widths = rows.numbers(column)
    elif column := rows.find(words.AGE_END):
        widths = rows.numbers(column) - starts
        if len(starts) > 1 and starts[0] + widths[0] + 1 == starts[1]:
            widths = widths + 1  # The column gives the last whole age.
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
    if not (rows.numbers(column)[:-1] == np.diff(starts)).all():
        return None
    return column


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
