"""Tables with years, sexes or ages across the top, turned into a row for each."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from cohortsim.readers.names import plain
from cohortsim.readers.rates import vocabulary as words
from cohortsim.readers.rates.captions import is_sex_or_year
from cohortsim.readers.tables.age_labels import names_total, parse_age
from cohortsim.readers.tables.grids import check_shape
from cohortsim.readers.tables.table import Table
from cohortsim.readers.tables.year_labels import parse_years, years_named_in
from cohortsim.support.text_columns import TEXT

UNNAMED = "value"
"""The name of figures whose header says only their year, sex or age."""
_LETTERED = re.compile(r"(|.*[ _.]|.*[a-z](?=[A-Z]))([FMHWVfmhwv])")
_ACTUARIAL = re.compile(r"(?<![^\W\d_])([qlemdp]\(?)([xy])(?![^\W\d_])")


class _Series(NamedTuple):
    """What a column's header says of its figures, where it says anything."""

    year: str | None = None
    sex: str | None = None
    age: str | None = None
    group: str | None = None


def holds_ages(table: Table, name: str) -> bool:
    """Whether most of the column's distinct values are ages."""
    texts = [text for text in table.texts(name).head(5000).unique() if text]
    ages = [label for label in map(parse_age, texts) if label and label.low < 1000]
    return 2 * len(ages) > len(texts) - 1 and bool(ages)


def ages_across(names: list[str]) -> dict[str, tuple[str, str]]:
    """For each column whose name ends in an age, that age and the rest of the name."""
    found = {}
    for name in names:
        bare = words.PLACE_IN_SHEET.sub("", name)
        if re.fullmatch(r"V\d+", bare) or parse_years(bare):
            continue
        starts = [0, *(space.end() for space in re.finditer(r"[ _]", bare))]
        for start in starts:
            label = parse_age(bare[start:])
            if label and label.low < 1000:
                found[name] = (bare[start:], bare[:start])
                break
    distinct = {age for age, _ in found.values()}
    is_numbering = [age for age, _ in found.values()][:3] == ["1", "2", "3"]
    if len(distinct) > 2 and not is_numbering:
        return found
    return {}


def in_long_form(table: Table, age: str, column: str | None) -> tuple[Table, str]:
    """The table with a row for each year, sex and age, and the name of its column of ages.

    `age` is '' where the ages run across the top. If the user names a `column`, only the
    figures of that column's year and sex are kept, and it keeps its name.
    """
    if not age:
        table = _with_free_corner(table)
    names = {name: name for name in table.names if name != age}
    series = dict.fromkeys(names, _Series())
    if not age:
        _take_ages(names, series)
        names = {name: rest for name, rest in names.items() if series[name].age}
        age = "age"
    if not table.find(words.YEAR):
        _take_years(names, series)
    if not table.find(words.SEX):
        _take_sexes(table, names, series)
    _take_groups(names, series)
    spread = [name for name in names if series[name] != _Series()]
    if column in spread and series[column].age is None:
        spread = [name for name in spread if series[name] == series[column]]
        names[column] = column
    if not spread:
        return table, age
    shared = [name for name in table.names if series.get(name, _Series()) == _Series()]
    return _stacked(table, shared, {name: (series[name], names[name]) for name in spread}), age


def _with_free_corner(table: Table) -> Table:
    """In the corner of a table with ages across, `Age` names the row of ages and no column."""
    corners = [name for name in table.names if re.fullmatch("|".join(words.AGE[:2]), plain(name))]
    frame = table.frame.rename(columns=dict.fromkeys(corners[:1], "series"))
    return replace(table, frame=frame)


def _take_ages(names: dict[str, str], series: dict[str, _Series]) -> None:
    """Move each column's age from its name into its series, as do the next two functions."""
    across = ages_across(list(names))
    for name, (age, rest) in across.items():
        series[name] = series[name]._replace(age=age)
        names[name] = "" if words.names_age(rest) else rest
    rests = {names[name] for name in across}
    for name in names:
        if name not in across and len(rests) == 1:
            [rest] = rests
            if names_total(label := name.removeprefix(rest)):
                series[name] = series[name]._replace(age=label)
                names[name] = rest


def _take_years(names: dict[str, str], series: dict[str, _Series]) -> None:
    years = {}
    for name, rest in names.items():
        bare = words.PLACE_IN_SHEET.sub("", rest)
        if year := (bare if parse_years(bare) else years_named_in(bare)):
            years[name] = year
    if len(set(years.values())) == 1:
        years = {name: year for name, year in years.items() if is_sex_or_year(names[name])}
    for name, year in years.items():
        series[name] = series[name]._replace(year=year)
        names[name] = re.sub(r"(?i)^(x|year|a[ñn]o)[ _]*$", "", names[name].replace(year, ""))


def _take_sexes(table: Table, names: dict[str, str], series: dict[str, _Series]) -> None:
    found = _sexes_in_words(table, names) or _sexes_in_letters(names) or _actuarial_sexes(names)
    for name, (sex, rest) in found.items():
        series[name] = series[name]._replace(sex=sex)
        names[name] = rest


def _sexes_in_words(table: Table, names: dict[str, str]) -> dict[str, tuple[str, str]]:
    found = {}
    for name, rest in names.items():
        # In `births per 1,000 women`, the women are only the unit.
        sex = words.sex_named_in(re.sub(r"(?i)(000|mil) (women|mujeres|mulheres)", "", rest))
        if sex:
            found[name] = (sex, words.without_sex(rest))
    sexes = {sex for sex, _ in found.values()}
    others = [name for name in names if name not in found]
    if sexes >= {"female", "male"}:
        return found
    # Beside deaths or regions, a lone column named `women` or `total` is not one sex of several.
    has_others = any(words.quantity_of(name) or _has_fractions(table, name) for name in others)
    if has_others or sexes == {"total"}:
        return {}
    return found


def _has_fractions(table: Table, name: str) -> bool:
    return bool(table.texts(name).head(200).str.fullmatch(r"\d*[.,]\d+").any())


def _sexes_in_letters(names: dict[str, str]) -> dict[str, tuple[str, str]]:
    """`mx_f` beside `mx_m`, or `H` beside `M`. Small f and m alone are fertility and mortality."""
    found = {}
    for name, rest in names.items():
        match = _LETTERED.fullmatch(rest.strip())
        if match and (match[1] or match[2].isupper()):
            found[name] = (match[2].lower(), match[1])
    letters = {letter for letter, _ in found.values()}
    counts = Counter(rest for _, rest in found.values())
    if "m" not in letters or len(letters) != 2 or max(counts.values()) < 2:
        return {}
    return {
        name: (words.sex_of(letter, letters) or letter, rest)
        for name, (letter, rest) in found.items()
    }


def _actuarial_sexes(names: dict[str, str]) -> dict[str, tuple[str, str]]:
    """Actuaries write x for a man's age and y for a woman's: `qx` beside `qy`."""
    found = {}
    for name, rest in names.items():
        if match := _ACTUARIAL.search(rest):
            sex = "male" if match[2] == "x" else "female"
            found[name] = (sex, _ACTUARIAL.sub(r"\1x", rest))
    if not any(sex == "female" for sex, _ in found.values()):
        return {}
    return found


def _take_groups(names: dict[str, str], series: dict[str, _Series]) -> None:
    """Regions and the like, each with the same few columns: `North mx`, `North ex`, `South mx`."""
    found = {}
    for name, rest in names.items():
        if parts := _group_and_quantity(words.PLACE_IN_SHEET.sub("", rest).strip()):
            found[name] = parts
        elif words.quantity_of(rest):
            return  # Beside a plain `mx`, `mx lower` and `mx upper` are no groups.
    groups = {group for group, _ in found.values()}
    for name, group in product(names, groups):
        if name not in found and names[name].startswith(f"{group} "):
            found[name] = (group, names[name].removeprefix(f"{group} "))
    pairs = set(found.values())
    quantities = {quantity for _, quantity in pairs}
    if min(len(groups), len(quantities)) > 1 and len(pairs) == len(groups) * len(quantities):
        for name, (group, quantity) in found.items():
            series[name] = series[name]._replace(group=group)
            names[name] = quantity


def _group_and_quantity(name: str) -> tuple[str, str] | None:
    """Part a name into the longest end that names a quantity, and the rest, which names none."""
    gaps = [gap.span() for gap in re.finditer(r"[ _]+", name)]
    parts = [(name[:start], name[stop:]) for start, stop in gaps]
    parts += [(name[stop:], name[:start]) for start, stop in reversed(gaps)]
    for group, quantity in parts:
        is_bare = words.is_usual_name(quantity) or (len(quantity) < 7 and " " not in quantity)
        if is_bare and words.quantity_of(quantity) and not words.quantity_of(group):
            return group, quantity
    for group, quantity in parts[:1]:
        if words.quantity_of(quantity) and not words.quantity_of(group):
            return group, quantity
    return None


def _stacked(table: Table, shared: list[str], spread: dict[str, tuple[_Series, str]]) -> Table:
    """Repeat the shared columns for each series, beside that series' own figures."""
    columns: dict[_Series, dict[str, str]] = defaultdict(dict)
    for name, (series, rest) in spread.items():
        label = " ".join(re.sub(r"\(\W*\)", "", rest).split()).strip(" _.,:;-/") or UNNAMED
        columns[series][label if label not in columns[series] else name] = name
    check_shape(len(table) * len(columns), len(shared) + 4)
    rows = np.tile(np.arange(len(table)), len(columns))
    long = replace(table, frame=table.frame[shared]).take(rows)
    frame = long.frame
    for dimension, values in zip(_Series._fields, zip(*columns, strict=True), strict=True):
        if any(values):
            frame[dimension] = pd.array(values, dtype=TEXT).repeat(len(table))
    absent = pd.Series([None] * len(table), dtype=TEXT)
    for label in dict.fromkeys(label for own in columns.values() for label in own):
        figures = [table.stored(own[label]) if label in own else absent for own in columns.values()]
        frame[label] = pd.concat(figures, ignore_index=True)
    return replace(long, frame=frame, source=table)
