"""Tables of any layout as one long table, with a column for each thing that sets rows apart.

Years, sexes and ages that stand across the top, in titles or in the names of sheets all become
columns, so that one step can choose among them.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from cohortsim.errors import CohortsimError
from cohortsim.language import Note
from cohortsim.readers.names import listed, matching, option, plain
from cohortsim.readers.rates import vocabulary as words
from cohortsim.readers.rates.blocks import Block, find_blocks
from cohortsim.readers.rates.captions import is_sex_or_year
from cohortsim.readers.rates.options import RateOptions
from cohortsim.readers.rates.schedule import caution
from cohortsim.readers.rates.wide_tables import ages_across, holds_ages, in_long_form
from cohortsim.readers.tables.age_labels import parse_age
from cohortsim.readers.tables.formats import decimal_mark, read_contents
from cohortsim.readers.tables.grids import Grid, check_shape
from cohortsim.readers.tables.headers import REMARK, ROW_NAMES
from cohortsim.readers.tables.table import Table
from cohortsim.readers.tables.year_labels import YEARS_IN_TEXT, parse_years, years_named_in

SHEET = "(sheet)"
TABLE = "(table)"
MOST_TABLES = 2000
_NOT_OF_THE_DATA = re.compile(
    r"(?i)(last modified|copyright|©|suggested citation|updated|extracted|actualiza|publi[cs]).*"
    r"|\d{4} revision|revisi[oó]n \d{4}"
)


@dataclass(frozen=True, eq=False)
class LongTable:
    """All the figures of a file, with a row for each age of each series."""

    table: Table
    age: str
    """The column of ages."""
    titles: dict[str, str]
    """The text above each table of the file, by the table's name in the column `TABLE`."""
    options: RateOptions
    """The user's choices, with a name in place of any column's letter."""


@dataclass(frozen=True, eq=False)
class _Part:
    """One block in long form."""

    block: Block
    table: Table
    age: str


def read_long_table(options: RateOptions) -> LongTable:
    """Find every table of figures by age in the file, and stack them."""
    contents = read_contents(
        options.file, sheet=options.sheet, cell_range=options.range, encoding=options.encoding
    )
    blocks = list(_blocks(contents.sheets))
    if not blocks:
        raise CohortsimError("has no rows of data: none has both an age and a figure.")
    if len(blocks) > MOST_TABLES:
        raise CohortsimError(
            f"has more than the limit of {MOST_TABLES:,} tables. Choose some with `sheet` "
            "or `range`."
        )
    blocks, options = _with_letters_named(blocks, options)
    aged = [(block, age) for block in blocks if (age := _age_column(block, options)) is not None]
    if not aged:
        aged = [_counted_rows(blocks[0], options)]
    parts = [_Part(block, *_long_form(block, age, options)) for block, age in aged]
    parts = _with_headings(parts, options)
    long = _stacked(parts, options)
    notes = (*contents.notes, *(parts[0].table.notes if len(parts) == 1 else ()))
    return replace(
        long, table=replace(long.table, notes=notes, decimal=decimal_mark(options.decimal))
    )


def _blocks(sheets: dict[str, Grid | Table]) -> Iterator[Block]:
    for name, sheet in sheets.items():
        if isinstance(sheet, Grid):
            yield from find_blocks(sheet, name)
        elif len(sheet):
            yield Block(sheet, tuple(sheet.title.splitlines()), name)


def _column_meant(block: Block, name: str) -> str | None:
    """The column that a user names, by its header or by its letter in the sheet."""
    with suppress(CohortsimError):
        return block.table.column(name)
    if name in block.letters:
        return block.table.names[block.letters.index(name)]
    return None


def _with_letters_named(
    blocks: list[Block], options: RateOptions
) -> tuple[list[Block], RateOptions]:
    """Put a header in place of a column's letter, and keep the tables that the column crosses."""
    for key in ("column", "exposure"):
        letter = getattr(options, key)
        crossed = [block for block in blocks if letter in block.letters]
        if crossed and not any(block.table.find(plain(letter)) for block in blocks):
            blocks = crossed
            named: dict[str, Any] = {key: _column_meant(crossed[0], letter)}
            options = replace(options, **named)
    return blocks, options


def _age_column(block: Block, options: RateOptions) -> str | None:
    """The column of ages; '' if the ages run across the top; None if the block has no ages."""
    table = block.table
    if options.age is not None:
        return _column_meant(block, str(options.age))
    named = [name for pattern in words.AGE for name in matching(table.names, pattern)]
    for name in named:
        if holds_ages(table, name):
            return name
    if ages_across(table.names):
        return ""
    for name in table.names:
        is_unnamed = name == ROW_NAMES or table.names == ["V1", "V2"]
        if name == table.names[0] and is_unnamed and holds_ages(table, name):
            if not _numbers_rows(table, name) or len(table.names) == 2:
                return name
        elif _looks_like_ages(table, name):
            return name
    return table.find(*words.AGE[:2])


def _age_starts(table: Table, name: str) -> list[float]:
    labels = map(parse_age, table.texts(name).unique()[:300])
    return [label.low for label in labels if label]


def _numbers_rows(table: Table, name: str) -> bool:
    return _age_starts(table, name)[:3] == [1, 2, 3]


def _looks_like_ages(table: Table, name: str) -> bool:
    """Under a name in an unknown language, ages are groups, or span a life or childbearing."""
    if re.search("month|mes|day|dia|week|dura|^id$|index", plain(name)):
        return False
    if not holds_ages(table, name) or _numbers_rows(table, name):
        return False
    starts = _age_starts(table, name)
    if len(starts) < 5 or any(start % 1 for start in starts) or max(starts) > 130:
        return False
    if table.texts(name).head(300).str.contains(r"\d ?[-+]").any():
        return True
    is_even = np.isin(np.diff(starts), (1, 4, 5)).all()
    return bool(is_even and max(starts) >= (60 if starts[0] < 10 else 44))


def _counted_rows(block: Block, options: RateOptions) -> tuple[Block, str]:
    """A matrix without any names has single ages from 0, if it starts with infant mortality."""
    table = block.table
    if options.age is not None:
        table.column(str(options.age))
    is_bare = all(re.fullmatch(r"V\d+", name) for name in table.names)
    if is_bare and len(table) > 10 and table.holds_numbers("V1"):
        first = table.numbers("V1")[:11]
        if 1 > first[0] > 2 * first[1] > 0 and first[1] > first[10]:
            frame = table.frame.assign(age=np.arange(len(table)))
            counted = replace(table, frame=frame, notes=(caution("ages_assumed"),))
            return replace(block, table=counted), "age"
    raise CohortsimError(
        f"has no column of ages among {listed(table.names)}. If one of them holds ages in years, "
        f"name it with {option('age', 'NAME')}."
    )


def _long_form(block: Block, age: str, options: RateOptions) -> tuple[Table, str]:
    """A block with a row for each year, sex and age, and the name of its column of ages."""
    table = _with_merged_labels(block.table, age)
    if age and options.age is None and not words.names_age(age):
        note = Note("reading.age_column", {"column": age})
        if age in (ROW_NAMES, "V1"):
            note = Note("reading.first_column")
        table = replace(table, notes=(note, *table.notes))
    if age and matching([age], words.YEAR) and "age" not in table.names:
        # R's curves have their ages under `time`, which elsewhere heads calendar years.
        table = replace(table, frame=table.frame.rename(columns={age: "age"}), source=None)
        age = "age"
    column = None
    if options.column is not None:
        column = _column_meant(block, str(options.column))
    table, age = in_long_form(_with_named_dimensions(table, age), age, column)
    return table, age


def _with_merged_labels(table: Table, age: str) -> Table:
    """A label that is written once, in a merged cell, holds for every age of its series."""
    if table.lines is None:
        return table
    first_figure = age or next(iter(ages_across(table.names)))
    frame = table.frame.copy()
    leading = table.names[: table.names.index(first_figure)]
    dimensions = matching(table.names, "|".join((words.SEX, words.YEAR, words.COUNTRY)))
    for name in dict.fromkeys([*leading, *dimensions]):
        labels = frame[name].mask(frame[name] == "")
        if name == age or not labels.isna().any() or re.match("not[ae]|flag", plain(name)):
            continue
        if labels.isna().all():
            del frame[name]
            continue
        if age:
            # A label may stand beside any row of its series, which starts at the first age.
            series = (frame[age] == frame[age].iloc[0]).cumsum()
            if labels.groupby(series).count().max() == 1:
                labels = labels.groupby(series).transform("first")
        frame[name] = labels.ffill().fillna("")
    return replace(table, frame=frame)


def _with_named_dimensions(table: Table, age: str) -> Table:
    """Know a column of sexes or of years by what it holds, where its name does not tell."""
    renamed = {}
    for name in table.names:
        is_text = isinstance(table.stored(name).dtype, pd.StringDtype | pd.CategoricalDtype)
        if name == age or not is_text:
            continue
        held = [text for text in table.texts(name).head(2000).unique() if text]
        is_corner = name == ROW_NAMES or (not age and name == table.names[0])
        if held and is_corner and all(map(parse_years, held)):
            if not table.find(words.YEAR, words.COHORT):
                renamed[name] = "year"
        elif held and not table.find(words.SEX) and "sex" not in renamed.values():
            sexes = {words.sex_named_in(text) if is_sex_or_year(text) else None for text in held}
            if None not in sexes and sexes != {"total"}:
                renamed[name] = "sex"
    frame = table.frame.rename(columns=renamed)
    for name, dimension in renamed.items():
        if name != ROW_NAMES and not words.names_age(name):
            frame[name] = frame[dimension]  # So that `where` finds it under its own name.
    return replace(table, frame=frame)


def _with_headings(parts: list[_Part], options: RateOptions) -> list[_Part]:
    """Give each table the sex and the year that its headings or its sheet's name state."""
    sexes = _stated(parts, _sex_in_heading)
    years = _stated(parts, years_named_in)
    # The year in the title of a lone table only bears out the year that the user asks for.
    if len(set(years)) == 1 and options.year is None and options.cohort is None:
        years = [None] * len(parts)
    if not any(years) and options.year is not None:
        title = " ".join(parts[0].block.headings)
        if str(options.year) in (match[0] for match in YEARS_IN_TEXT.finditer(title)):
            years = [str(options.year)] * len(parts)
    labelled = []
    for part, sex, year in zip(parts, sexes, years, strict=True):
        frame = part.table.frame
        if sex and not part.table.find(words.SEX):
            frame = frame.assign(sex=sex)
        if year and not part.table.find(words.YEAR, words.COHORT):
            frame = frame.assign(year=year)
        labelled.append(replace(part, table=replace(part.table, frame=frame)))
    return labelled


def _sex_in_heading(text: str) -> str | None:
    """`Total` in a longer title may be the total of anything."""
    sex = words.sex_named_in(text)
    if sex == "total" and not is_sex_or_year(text) and not re.search("sex", plain(text)):
        return None
    return sex


def _stated(parts: list[_Part], find: Callable[[str], str | None]) -> list[str | None]:
    """What the nearest heading of each table states, or else the table above it in its sheet."""
    values: list[str | None] = []
    for index, part in enumerate(parts):
        block = part.block
        lines = [_NOT_OF_THE_DATA.sub("", line) for line in reversed(block.headings)]
        lines = [line for line in lines if line.startswith("#") or not REMARK.match(line)]
        if is_sex_or_year(part.age):
            lines.insert(0, part.age)
        bare = [line for line in [*lines, block.sheet] if is_sex_or_year(line)]
        found = [find(line) for line in [*bare, *lines]]
        if index and parts[index - 1].block.sheet == block.sheet:
            found.append(values[-1])
        found.append(find(words.spaced(block.sheet)))
        values.append(next(filter(None, found), None))
    return values


def _stacked(parts: list[_Part], options: RateOptions) -> LongTable:
    """One table of all the parts. A column that a part lacks is null in its rows."""
    first = parts[0]
    if len(parts) == 1:
        title = "\n".join(first.block.headings)
        return LongTable(replace(first.table, title=title), first.age, {}, options)
    check_shape(sum(len(part.table) for part in parts), len(first.table.names))
    frames = []
    titles: dict[str, str] = {}
    sheet_titles: dict[str, tuple[str, ...]] = {}
    shared_names: dict[str, str] = {}
    for part, name in zip(parts, _table_names(parts), strict=True):
        renamed = {part.age: first.age}
        for pattern in (words.SEX, words.YEAR):
            if own := part.table.find(pattern):
                renamed[own] = shared_names.setdefault(pattern, own)
        frame = part.table.frame.rename(columns=renamed)
        frame = frame.loc[:, ~frame.columns.duplicated()]
        frames.append(frame.assign(**{SHEET: part.block.sheet, TABLE: name}))
        # The titles at the top of a sheet speak for the tables that have only a bare heading.
        top = sheet_titles.setdefault(part.block.sheet, part.block.headings)
        headings = part.block.headings
        if words.quantity_in_title("\n".join(headings)) is None:
            headings = tuple(dict.fromkeys([*top, *headings]))
        titles.setdefault(name, "\n".join(headings))
    lines = np.concatenate([part.table.take(np.arange(len(part.table))).lines for part in parts])
    table = Table(pd.concat(frames, ignore_index=True), lines, first.table.separator)
    return LongTable(table, first.age, titles, options)


def _table_names(parts: list[_Part]) -> list[str]:
    """Each table's nearest heading, or else its place. One that carries on another shares it."""
    headings = [
        part.block.headings[-1][:60].strip() if part.block.headings else "" for part in parts
    ]
    names: list[str] = []
    for index, (part, heading) in enumerate(zip(parts, headings, strict=True)):
        if index and _carries_on(part, parts[index - 1]):
            names.append(names[-1])
        elif heading and heading not in names and not re.search("[<>=]", heading):
            names.append(heading)
        else:
            place = part.block.corners or part.block.sheet
            names.append(place if place not in names else f"{part.block.sheet} {place}")
    return names


def _carries_on(part: _Part, earlier: _Part) -> bool:
    own = _age_starts(part.table, part.age)
    before = _age_starts(earlier.table, earlier.age)
    same_sheet = part.block.sheet == earlier.block.sheet
    return same_sheet and min(own, default=0) > max(before, default=0)
