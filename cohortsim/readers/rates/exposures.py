"""Exposures that stand in a table of their own, as the Human Mortality Database's do."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import pandas as pd

from cohortsim.errors import CohortsimError, located
from cohortsim.readers.names import listed, matching, option, plain
from cohortsim.readers.rates import vocabulary as words
from cohortsim.readers.rates.age_rows import figures_in
from cohortsim.readers.rates.layouts import read_long_table
from cohortsim.readers.rates.options import RateOptions
from cohortsim.readers.rates.quantities import columns_holding, figure_columns
from cohortsim.readers.rates.selection import choose_population
from cohortsim.readers.rates.vocabulary import Quantity
from cohortsim.readers.tables.age_labels import names_total, names_unknown_age, parse_age
from cohortsim.readers.tables.table import Table
from cohortsim.readers.tables.where import conditions_in
from cohortsim.readers.tables.year_labels import parse_years


def with_exposures(table: Table, age: str, options: RateOptions) -> tuple[Table, str | None]:
    """The table with the exposures that the user names, and the name of their column."""
    source = options.exposure
    if source is None:
        return table, None
    if isinstance(source, str):
        with located("`exposure` names no file that exists, and the table"):
            return table, table.column(source)
    with located(f"exposure {source.file}"):
        exposures, their_age, column = _read(source, options, table)
        dates = [date for date in (words.YEAR, words.COHORT) if exposures.find(date)]
        dates = [date for date in dates if table.find(date)]
        year = table.find(words.YEAR, words.COHORT)
        if not dates and year and table.texts(year).nunique() > 1:
            raise CohortsimError("has no years, and the counts have several. Choose a `year`.")
        theirs = pd.Series(figures_in(exposures, column, []), _keys(exposures, their_age, dates))
        # Two triangles of counts share the exposure of their square, and two of exposure add up.
        if theirs.index.has_duplicates and not exposures.find(words.COHORT):
            raise CohortsimError("has several rows for one age. Choose among them with `where`.")
        theirs = theirs.groupby(level=0).sum(min_count=1)
        ours = _keys(table, age, dates)
        ages = table.texts(age)
        is_age = ~(ages.map(names_total) | ages.map(names_unknown_age)).to_numpy(bool)
        if (lacking := is_age & ~ours.isin(theirs.index)).any():
            raise CohortsimError(
                f"has no row for the age {table.cell(age, lacking)} of the counts "
                f"({table.place(int(lacking.argmax()))}). Give both the same ages and years."
            )
        shared = theirs.reindex(ours).to_numpy() / ours.value_counts().reindex(ours).to_numpy()
    name = source.file.name
    return replace(table, frame=table.frame.assign(**{name: shared})), name


def _read(source: RateOptions, counts: RateOptions, table: Table) -> tuple[Table, str, str]:
    """The exposures of the same population as the counts, with their ages' and own column."""
    source = replace(
        source,
        decimal=source.decimal or counts.decimal,
        encoding=source.encoding or counts.encoding,
    )
    long = read_long_table(source)
    source = long.options
    held = long.table
    inherited: dict[str, Any] = {
        "where": [
            str(condition)
            for condition in conditions_in(counts.where)
            if plain(condition.column) in map(plain, held.names)
        ],
        "country": counts.country if held.find(words.COUNTRY) else None,
        "year": counts.year if held.find(words.YEAR) else None,
    }
    if (column := table.find(words.SEX)) and held.find(words.SEX):
        sexes = table.categories(column)
        inherited["sex"] = counts.sex or words.sex_of(sexes[0]) or sexes[0]
    else:
        inherited["sex"] = counts.sex
    lacking = {key: value for key, value in inherited.items() if not getattr(source, key)}
    exposures = choose_population(long, replace(source, **lacking), [])
    if words.quantity_in_title(exposures.title) not in (None, Quantity.EXPOSURE):
        raise CohortsimError("does not hold exposures, by its title. Check the file's name.")
    if source.column is not None:
        return exposures, long.age, exposures.column(source.column)
    names = figure_columns(exposures, long.age)
    names = columns_holding(names, Quantity.EXPOSURE) or matching(names, words.VALUE) or names
    if len(names) != 1:
        raise CohortsimError(
            f"has no one column of exposures ({listed(names)}). Name it, as in "
            f"{option('exposure', f'{{file: {source.file.name}, column: NAME}}')}."
        )
    return exposures, long.age, names[0]


def _keys(table: Table, age: str, dates: list[str]) -> pd.Index:
    """Each row's age and dates, however they are written."""
    keys = table.texts(age).map(_age_key)
    for pattern in dates:
        keys += table.texts(str(table.find(pattern))).map(lambda text: str(parse_years(text)))
    return pd.Index(keys)


def _age_key(text: str) -> str:
    label = parse_age(text)
    if label is None:
        return text
    if label.form == "open":
        return f"{label.low}+"
    if label.high > label.low + 1:
        return f"{label.low}-{label.high}"
    return str(label.low)
