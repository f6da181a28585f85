"""From a table of many populations, years and ages to the rows of one population."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from cohortsim.errors import CohortsimError, choices_for
from cohortsim.language import Note
from cohortsim.readers.names import listed, matching, names_death, option, plain
from cohortsim.readers.tables.age_labels import parse_age
from cohortsim.readers.tables.headers import ROW_NAMES
from cohortsim.readers.tables.table import Table
from cohortsim.support.arrays import Ints

AGE = (
    r"age|edad|agegrpstart|age_?(start|from)|start_age|edad_(inicial|desde)|edades",
    r"x|age_?gr(ou)?ps?|grupos?_(de_)?edad(es)?|grupo_etario|ardy|ages",
    r"(age|edad)_(?!end|to|hasta|final|span|width|.*(month|meses|days|dias|week)).*|.*_(age|edad)",
)
WIDTH = r"width|agegrpspan|age_(span|width)|amplitud|ancho"
AGE_END = r"age_?(end|to)|end_age|edad_(final|hasta)"
YEAR = r"year|ano|anio|time|period|periodo|calendar_year|time_period"
COHORT = r"cohort|cohorte|birth_year|generacion|ano_(de_)?nacimiento"
SEX = r"sex|sexo|gender|genero"
COUNTRY = r"country|pais|location|code|iso[23](_code)?|country_(code|name)|popname|geo|locid"
EVENT = r"event|evento|cause|causa"
VARIANT = r"variant|variante"
WIDE_VALUES = "value"
SEXES = {
    "female": r"females?|wom[ae]n|mujer(es)?|femenin[oa]",
    "male": r"males?|m[ae]n|hombres?|varon(es)?|masculin[oa]",
    "total": r"total|both(_sexes)?|ambos(_sexos)?",
}
_YEARS = re.compile(r"[XxYy]?((?:1[5-9]|2[0-2])\d\d)(?:\.0+)?(?: ?[-\u2013/.] ?(\d{4}))?")


def sex_named_in(text: str) -> str | None:
    """The one sex that a name or a title mentions."""
    words = plain(text)
    named = [sex for sex, names in SEXES.items() if re.search(f"(^|_)({names})(_|$)", words)]
    return named[0] if len(named) == 1 else None


def sex_of(value: str, others: Iterable[str] = ()) -> str | None:
    """M is a man beside F, and a mujer beside H or V."""
    spanish = any(plain(other) in ("h", "v") for other in others)
    letters = {"f": "female", "w": "female", "h": "male", "v": "male", "t": "total", "b": "total"}
    letters["m"] = "female" if spanish else "male"
    return letters.get(plain(value)) or sex_named_in(value)


def in_long_form(table: Table) -> Table:
    """A table with years or ages across the top, as one row for each year and age."""
    years = [name for name in table.names if _YEARS.fullmatch(name)]
    ages = [name for name in table.names if name not in years and parse_age(name)]
    corner = table.find(*AGE[:2])
    if not years and (len(ages) < 3 or (corner and len(table) > 1)):
        return table
    across, down = ("year", "age") if years else ("age", "year")
    spread = years or ages
    kept = [name for name in table.names if name not in spread and plain(name) != "total"]
    kept = kept if years else [name for name in kept if name != corner]
    rows = np.tile(np.arange(len(table)), len(spread))
    long = replace(table, frame=table.frame[kept]).take(rows)
    frame = long.frame
    if not long.find(*(AGE if years else (YEAR, COHORT))):
        frame = frame.rename(columns={ROW_NAMES: down})
    frame[across] = pd.array(np.repeat(spread, len(table)), dtype="str")
    frame[WIDE_VALUES] = pd.concat([table.stored(name) for name in spread], ignore_index=True)
    return replace(long, frame=frame, source=table)


def choose_country(table: Table, country: str | None, *, file_name: str) -> Table:
    columns = matching(table.names, COUNTRY)
    if country is None:
        held = table.texts(columns[0]).unique() if columns else []
        if len(held) > 1:
            raise CohortsimError(
                f"holds {len(held)} countries ({listed(held)}). Choose one with "
                f"{option('country', held[0])}."
            )
        return table
    if not columns:
        if f"_{plain(country)}" in f"_{plain(file_name)}_{plain(table.title)}":
            return table
        raise CohortsimError(f"has no column of countries, so remove {option('country', country)}.")
    for column in columns:
        if found := matching(table.texts(column).unique(), re.escape(plain(country))):
            return table.take(table.texts(column).isin(found).to_numpy())
    held = table.texts(columns[0]).unique()
    raise CohortsimError(f"has no country '{country}'. It holds: {listed(held)}.")


def choose_sex(table: Table, sex: str | None, notes: list[Note]) -> Table:
    """The rows of one sex. Where the sexes are columns, the choice of column does this."""
    wanted = sex_of(sex) if sex else "female"
    column = table.find(SEX)
    if column is None:
        if wanted is None:
            raise CohortsimError(f"there is no sex '{sex}'. {choices_for(sex, SEXES)}")
        by_column = any(map(sex_named_in, table.names))
        check_only_sex(None if by_column else sex_named_in(table.title), sex, notes)
        return table
    values = table.categories(column)
    held = list(values.categories)
    found = matching(held, re.escape(plain(sex))) if sex else []
    found = found or [value for value in held if wanted and sex_of(value, held) == wanted]
    if not found and len(held) == 1 and sex is None:
        check_only_sex(sex_of(held[0]), sex, notes)
        return table
    if not found:
        raise CohortsimError(
            f"has no rows for the sex '{sex or wanted}': column '{column}' holds {listed(held)}. "
            f"Choose one with {option('sex', held[-1] if held else 'female')}."
        )
    if sex is None and len(held) > len(found):
        notes.append(Note("reading.female"))
    return table.take(values.isin(found))


def check_only_sex(held: str | None, sex: str | None, notes: list[Note]) -> None:
    if held and sex and held != sex_of(sex):
        raise CohortsimError(f"holds only {held} rates, so it cannot give {option('sex', sex)}.")
    if sex is None and held in ("male", "total"):
        notes.append(Note(f"reading.only_{held}"))


def choose_variant(table: Table, notes: list[Note]) -> Table:
    """The UN's medium projection, with the estimates that lead up to it."""
    column = table.find(VARIANT)
    held = table.texts(column).unique() if column else []
    central = matching(held, r"medium|media|estimates")
    if column is None or len(central) in (0, len(held)):
        return table
    notes.append(Note("reading.variant", {"variant": central[-1]}))
    return table.take(table.texts(column).isin(central).to_numpy())


def choose_event(
    table: Table, event: str | None, ends_history: bool | None, notes: list[Note]
) -> Table:
    column = table.find(EVENT)
    if column is None or (event is None and table.holds_numbers(column) and _counts(table, column)):
        if event is not None:
            raise CohortsimError(f"has no column of events, so remove {option('event', event)}.")
        return table
    values = table.categories(column)
    held = list(values.categories)
    if event is not None:
        found = [event] if event in held else matching(held, re.escape(plain(event)))
        if not found:
            raise CohortsimError(f"has no event '{event}'. {choices_for(event, held)}")
    elif len(held) < 2:
        return table
    else:
        found = [name for name in held if names_death(name) == ends_history]
        if len(found) != 1:
            raise CohortsimError(
                f"holds the rates of several events ({listed(held)}). Choose one with "
                f"{option('event', (found or held)[0])}."
            )
        notes.append(Note("reading.event", {"event": found[0]}))
    return table.take(values.isin(found[:1]))


def _counts(table: Table, column: str) -> bool:
    """A numeric column named `event` counts events where each age has one row."""
    age = table.find(*AGE)
    return age is not None and table.texts(age).is_unique and table.texts(column).nunique() > 1


def year_spans(table: Table, column: str) -> tuple[Ints, Ints]:
    """The first and last calendar year of each row."""
    codes, labels = pd.factorize(table.texts(column))
    matches = [
        _YEARS.fullmatch(re.sub(r"^([12])[,. ](?=\d{3}$)", r"\1", label)) for label in labels
    ]
    faulty = np.array([match is None for match in matches])[codes]
    if faulty.any():
        problem = f"'{table.cell(column, faulty)}' in column '{column}' is not a year."
        table.refuse(faulty, problem, "Write years as 1990 or 1990-1994.")
    spans = np.array([(int(match[1]), int(match[2] or match[1])) for match in matches if match])
    first, last = spans.T
    # 1950-1955 ends in 1954 where 1955-1960 follows it.
    spread = last > first
    last = last - (spread & np.isin(last[spread], first).any())
    return first[codes], last[codes]


def year_of_column(table: Table, column: str) -> int | None:
    """The year that `column: 1990` means, in a table with a column for each."""
    match = _YEARS.fullmatch(column) if column in table.names else None
    return int(match[1]) if match else None
