"""From a long table of many populations and years to the rows of the one that is wanted."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from cohortsim.errors import CohortsimError, choices_for
from cohortsim.language import Note
from cohortsim.readers.names import listed, matching, names_death, option, plain
from cohortsim.readers.rates import vocabulary as words
from cohortsim.readers.rates.layouts import SHEET, TABLE, LongTable
from cohortsim.readers.rates.lexis import find_calendar
from cohortsim.readers.rates.options import RateOptions
from cohortsim.readers.rates.quantities import figure_columns
from cohortsim.readers.rates.schedule import caution
from cohortsim.readers.rates.vocabulary import quantity_of, sex_of
from cohortsim.readers.tables.age_labels import parse_age
from cohortsim.readers.tables.table import Table
from cohortsim.readers.tables.where import rows_where
from cohortsim.support.arrays import Flags, Ints

_MOST_INDICATORS = 60


def choose_population(long: LongTable, options: RateOptions, notes: list[Note]) -> Table:
    """The rows of one place, sex and event, with a column for each indicator.

    They are those of one year if a year is wanted. Wherever rows that remain could stand for
    the same year and age, the error asks which are meant.
    """
    table = long.table
    if options.where:
        table = _rows(table, rows_where(table, options.where))
    table = _choose_country(table, options, long.titles.values())
    table = _choose_variant(table, notes)
    table = _choose_sex(table, options, notes)
    table = _choose_event(table, long.age, options, notes)
    if options.column in table.names and TABLE in table.names:
        table = _rows(table, table.stored(options.column).notna().to_numpy())
    table = _choose_year(_titled(table, long), options)
    indicator = _indicator_column(table, long.age)
    table = _one_series(table, long.age, indicator, options)
    if indicator:
        table = _indicators_across(table, long.age, indicator, options)
    if TABLE in table.names and table.lines is not None:
        notes.append(_place_note(table))
    return _titled(table, long)


def _rows(table: Table, rows: Flags | Ints) -> Table:
    """Some rows, without the columns that belong only to the file's other tables."""
    taken = table.take(rows)
    absent = [
        name
        for name in taken.names
        if isinstance(taken.frame[name].dtype, pd.StringDtype) and taken.frame[name].isna().all()
    ]
    if len(taken):
        return replace(taken, frame=taken.frame.drop(columns=absent))
    return taken


def _titled(table: Table, long: LongTable) -> Table:
    if TABLE not in table.names:
        return table
    return replace(table, title=long.titles[table.texts(TABLE).iloc[0]])


def _place_note(table: Table) -> Note:
    lines = np.asarray(table.lines)
    sheets = listed(table.texts(SHEET).unique(), most=4)
    rows = {"first": int(lines.min()), "last": int(lines.max())}
    if sheets:
        return Note("reading.rows_of_sheet", {**rows, "sheet": sheets})
    return Note("reading.rows", rows)


def _held(table: Table, column: str) -> list[str]:
    return [text for text in table.texts(column).unique() if text]


def _choose_country(table: Table, options: RateOptions, titles: Iterable[str]) -> Table:
    """The rows of one country, by a column, a sheet or a title."""
    country = options.country
    columns = matching(table.names, words.COUNTRY)
    columns.sort(key=table.holds_numbers)  # Names are listed in preference to codes.
    if country is None:
        held = _held(table, columns[0]) if columns else []
        if len(held) > 1:
            raise CohortsimError(
                f"holds {len(held)} countries ({listed(held)}). Choose one with "
                f"{option('country', held[0])}."
            )
        return table
    for column in columns:
        if found := matching(_held(table, column), re.escape(plain(country))):
            return _rows(table, table.texts(column).isin(found).to_numpy())
    if columns:
        held = _held(table, columns[0])
        raise CohortsimError(f"has no country '{country}'. {choices_for(country, held)}")
    mention = f"(.*_)?{re.escape(plain(country))}(_.*)?"
    for column in (SHEET, TABLE):
        if column in table.names and (found := matching(_held(table, column), mention)):
            return _rows(table, table.texts(column).isin(found).to_numpy())
    said = plain(" ".join([options.file.stem, table.title, *titles]))
    if f"_{plain(country)}" in f"_{said}":
        return table
    raise CohortsimError(f"has no column of countries, so remove {option('country', country)}.")


def _choose_variant(table: Table, notes: list[Note]) -> Table:
    """The UN's medium projection, with the estimates that lead up to it."""
    column = table.find(words.VARIANT)
    held = _held(table, column) if column else []
    central = matching(held, r"medium(_variant|_\d+_\d+)?|median?|estimates")
    if column is None or len(central) in (0, len(held)):
        return table
    notes.append(Note("reading.variant", {"variant": central[-1]}))
    return _rows(table, table.texts(column).isin(central).to_numpy())


def _choose_sex(table: Table, options: RateOptions, notes: list[Note]) -> Table:
    """The rows of the wanted sex, which by default is female."""
    sex = options.sex
    wanted = sex_of(sex) if sex else "female"
    column = table.find(words.SEX)
    if column is None:
        if wanted is None:
            raise CohortsimError(f"there is no sex '{sex}'. {choices_for(sex, words.SEXES)}")
        in_name = words.sex_named_in(words.spaced(options.file.stem))
        if sex and wanted != in_name:
            notes.append(caution("sex_not_stated", {"sex": sex}))
        elif not sex and in_name == "male":
            notes.append(Note("reading.only_male"))
        return table
    values = table.categories(column)
    held = list(values.categories)
    found = []
    if sex:
        found = matching(held, re.escape(plain(sex)))
    found = found or [value for value in held if wanted and sex_of(value, held) == wanted]
    if not found and len(held) == 1 and not values.isna().any():
        only = sex_of(held[0])
        if sex is not None:
            raise CohortsimError(
                f"holds only {only or held[0]} rates, so it cannot give {option('sex', sex)}."
            )
        if only:
            notes.append(Note(f"reading.only_{only}"))
        return table
    if not found:
        raise CohortsimError(
            f"has no rows for the sex '{sex or wanted}': column '{column}' holds {listed(held)}. "
            f"Choose one with {option('sex', held[-1] if held else 'female')}."
        )
    if sex is None and len(held) > len(found):
        notes.append(Note("reading.female"))
    return _rows(table, values.isin(found))


def _choose_event(table: Table, age: str, options: RateOptions, notes: list[Note]) -> Table:
    """The rows of the named event, or of the only one that suits the use."""
    event = options.event
    column = table.find(words.EVENT)
    if column is None or (event is None and _counts_events(table, column, age)):
        if event is not None:
            raise CohortsimError(f"has no column of events, so remove {option('event', event)}.")
        return table
    values = table.categories(column)
    held = list(values.categories)
    if event is not None:
        if event in held:
            found = [event]
        else:
            found = matching(held, re.escape(plain(event)))
        if not found:
            raise CohortsimError(f"has no event '{event}'. {choices_for(event, held)}")
    elif len(held) < 2:
        return table
    else:
        found = [name for name in held if names_death(name) == options.ends_history]
        if len(found) != 1:
            raise CohortsimError(
                f"holds the rates of several events ({listed(held)}). Choose one with "
                f"{option('event', (found or held)[0])}."
            )
        notes.append(Note("reading.event", {"event": found[0]}))
    return _rows(table, values.isin(found[:1]))


def _counts_events(table: Table, column: str, age: str) -> bool:
    """A numeric column named `event` counts events where each age has one row."""
    varies = table.texts(column).nunique() > 1
    return table.holds_numbers(column) and table.texts(age).is_unique and varies


def _choose_year(table: Table, options: RateOptions) -> Table:
    """The rows of the wanted year. Those of a cohort stay with the others, which date it."""
    if options.year is None and options.cohort is None:
        return table
    column = table.find(words.YEAR)
    if column and TABLE in table.names:
        table = _rows(table, table.stored(column).notna().to_numpy())
    calendar = find_calendar(table, cohort=options.cohort, year=options.year)
    if calendar is None or options.year is None:
        return table
    rows = calendar.rows(options.year)
    return _rows(rows, np.arange(len(rows)))


def _indicator_column(table: Table, age: str) -> str | None:
    """The column that says what each row's figure is, as `Tasa de mortalidad` or `nqx` does."""
    if _value_column(table, age) is None:
        return None
    roles = "|".join((words.SEX, words.COUNTRY, words.EVENT, "basis"))
    quantities = {}
    for name in set(table.names) - {age, SHEET, TABLE, *matching(table.names, roles)}:
        held = _held(table, name)
        if len(held) <= _MOST_INDICATORS:
            known = {quantity_of(text) for text in held if len(text) > 1} - {None}
            quantities[name] = len(known)
    best = max(table.names, key=lambda name: quantities.get(name, 0))
    if not quantities.get(best):
        return None
    return best


def _value_column(table: Table, age: str) -> str | None:
    """The one column of figures, where its name does not say what they are."""
    figures = figure_columns(table, age)
    figures = matching(figures, words.VALUE) or figures
    if len(figures) == 1 and quantity_of(figures[0]) is None:
        return figures[0]
    return None


def _keys(table: Table, age: str, options: RateOptions) -> pd.DataFrame:
    """What tells one figure of a series from the next: its ages, and its year or cohort."""
    ages = table.texts(age)
    labels = {text: parse_age(text) for text in ages.unique()}
    keys = {
        "start": ages.map(
            {text: str(label.low) if label else text for text, label in labels.items()}
        ),
        "interval": ages.map({text: str(label) for text, label in labels.items()}),
    }
    year = table.find(words.YEAR)
    if year and options.year is None and table.stored(year).notna().all():
        keys["year"] = table.texts(year)
    if cohort := table.find(words.COHORT):
        keys["cohort"] = table.texts(cohort)
    return pd.DataFrame(keys)


def _without_copies(table: Table) -> Table:
    """A table that is carried on in another block may repeat a row at the join."""
    is_copy = table.frame.drop(columns=TABLE).duplicated() & ~table.frame.duplicated()
    if 0 < is_copy.sum() < len(table) / 4:
        return table.take(~is_copy.to_numpy())
    return table


def _one_series(table: Table, age: str, indicator: str | None, options: RateOptions) -> Table:
    """Ask which rows are meant, if a column sets apart several figures for one age and year."""
    keys = _keys(table, age, options)
    if TABLE in table.names:
        # A complete and an abridged table may share no interval, and yet cover the same ages.
        starts = keys.drop(columns="interval")
        if starts.assign(table=table.texts(TABLE)).drop_duplicates().duplicated(list(starts)).any():
            keys = starts
    if indicator:
        keys["indicator"] = table.texts(indicator)
    repeats = int(keys.duplicated().sum())
    if not repeats:
        return table
    if TABLE in table.names and len(fewer := _without_copies(table)) < len(table):
        return _one_series(fewer, age, indicator, options)
    figures = [name for name in figure_columns(table, age) if not _holds_codes(table, name)]
    names = [name for name in table.names if name != age and name not in figures]
    if keys["start"].nunique() > 1:
        # A column that differs in every row, as a row's number does, sets no series apart.
        names = [name for name in names if not table.texts(name).is_unique]
    left = {name: int(keys.assign(by=table.texts(name)).duplicated().sum()) for name in names}
    names = [name for name in names if left[name] < repeats]
    if not names:
        return table

    def order_of_asking(name: str) -> tuple[bool, bool, bool, int]:
        return name != SHEET, name == TABLE, table.holds_numbers(name), left[name]

    raise _choice_of_rows(table, min(names, key=order_of_asking))


def _holds_codes(table: Table, name: str) -> bool:
    """Whole numbers that are each repeated over several ages are codes, not figures."""
    texts = table.texts(name)
    is_whole = texts.str.fullmatch(r"\d+").all()
    return bool(is_whole and quantity_of(name) is None and texts.value_counts().min() > 1)


def _choice_of_rows(table: Table, column: str) -> CohortsimError:
    """The error that lists a column's values, and asks for one."""
    held = _held(table, column)
    if column == SHEET:
        return CohortsimError(
            f"has several sheets with tables ({listed(held)}). Choose one with "
            f"{option('sheet', held[0])}."
        )
    name = column.strip("()")
    if column == TABLE:
        what = "several tables"
    else:
        what = f"several values of '{name}' for each age"
    choices = listed(f"'{value}'" if "," in value else value for value in held)
    return CohortsimError(
        f"holds {what} ({choices}). Choose one with {option('where', f'{name}={held[0]}')}."
    )


def _indicators_across(table: Table, age: str, indicator: str, options: RateOptions) -> Table:
    """Turn the rows of each indicator into a column of that name."""
    value = str(_value_column(table, age))
    keys = _keys(table, age, options)
    names = table.texts(indicator)
    if keys.assign(indicator=names).duplicated().any():
        return table  # The error for a repeated age will say where.
    if options.column == value and names.nunique() == 1:
        return replace(table, title=f"{table.title}\n{names.iloc[0]}")
    row = keys.groupby(list(keys), sort=False).ngroup().to_numpy()
    wide = table.take(np.unique(row, return_index=True)[1])
    frame = wide.frame.drop(columns=[*figure_columns(table, age), indicator])
    for name in names.unique():
        own = (names == name).to_numpy()
        frame[name] = table.stored(value)[own].set_axis(row[own]).reindex(frame.index)
    return replace(wide, frame=frame)
