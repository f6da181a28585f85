"""Who is in an event file: which rows are the same person, and whether all are women."""

from __future__ import annotations

import numpy as np
import pandas as pd

from cohortsim.errors import CohortsimError
from cohortsim.language import Note
from cohortsim.readers.events import event_names as named
from cohortsim.readers.events.codes import first_rows, numbers_in
from cohortsim.readers.events.context import Reading
from cohortsim.readers.events.reading_options import NOT_THERE
from cohortsim.readers.names import flag, listed, matching
from cohortsim.readers.tables.headers import ROW_NAMES
from cohortsim.support.arrays import Flags, Ints

_FIRST_COLUMNS = 3
_MOST_ROWS_EACH = 15
_MOST_SLIPS = 0.2
_FEMALE = r"f|females?|wom[ae]n|mujer(es)?|femenino"
_MALE = r"h|males?|m[ae]n|hombres?|masculino|varon(es)?"  # M alone is also Mujer.


def identify_people(reading: Reading) -> None:
    """Give each row its person: by the id, by a column that is seen to be one, or by its number."""
    if reading.columns.id is None:
        _look_for_repeated_people(reading)
    name = reading.columns.id
    if name is None:
        ids = pd.Series(_numbers_before_where(reading))
        reading.set_people(ids, _numbered(ids))
        return
    ids = _ids(reading, name)
    missing = ids.isna().to_numpy()
    person = _numbered(ids)
    if missing.any():
        person = pd.factorize(np.where(missing, -1 - np.arange(len(ids)), person))[0]
    reading.set_people(ids, person)
    reading.require(name, missing)


def _numbers_before_where(reading: Reading) -> Ints:
    """A row keeps its number whichever rows are chosen."""
    whole = reading.table.source
    if whole is None or whole.lines is None:
        if whole:
            return reading.row_numbers
        return np.arange(1, len(reading.table) + 1)
    return whole.lines.searchsorted(reading.row_numbers) + 1


def _ids(reading: Reading, name: str) -> pd.Series:
    ids = reading.table.stored(name)
    if not isinstance(ids.dtype, pd.StringDtype):
        return ids
    # Only whole numbers are converted: 1.1 and 1.10 are different people.
    if ids.str.fullmatch(r"(0|[1-9][0-9]{0,17})(\.0)?").all():
        return ids.str.removesuffix(".0").astype("int64[pyarrow]").astype(np.int64)
    return ids.mask(reading.table.is_blank(name))


def _numbered(ids: pd.Series) -> Ints:
    """Number the ids in order of appearance, which is quick if they are sorted."""
    if ids.dtype.kind in "iu" and not ids.hasnans and ids.is_monotonic_increasing:
        values = ids.to_numpy()
        return np.append(0, np.cumsum(values[1:] != values[:-1]))
    return pd.factorize(ids)[0]


def varies_within(values: pd.Series, groups: Ints) -> Flags:
    """Mark the rows that differ from the first of their group, numbered in order of appearance."""
    codes = pd.factorize(values)[0]
    return codes != codes[first_rows(groups)][groups]


def personal_columns(reading: Reading) -> list[str]:
    """The columns that cannot differ between one person's rows, where events have columns."""
    columns = reading.columns
    names = [columns.birth, columns.entry, columns.interview, columns.duration, columns.cause]
    names += [columns.weights, columns.psu, columns.survey_strata]
    return [name for name in names if name and name not in columns.for_all]


def _look_for_repeated_people(reading: Reading) -> None:
    """Take a column for the id if its name and its values both say so, and ask if one does."""
    if reading.people == "children":
        return
    declined = "id" in reading.columns.settled
    likely = matching(reading.free, f"{named.ID}|{named.LIKELY_ID}")
    leading = [name for name in reading.table.names[:_FIRST_COLUMNS] if name in reading.free]
    for name in dict.fromkeys([*likely, *leading]):
        if name == ROW_NAMES or reading.table.is_blank(name).any():
            continue
        groups = pd.factorize(reading.table.stored(name))[0]
        count = int(groups.max()) + 1
        if count == len(groups):
            if name in likely:
                return
            continue
        if name not in likely and len(groups) > _MOST_ROWS_EACH * count:
            continue
        fits = _fits_one_person(reading, groups, by_name=name in likely)
        has_evidence = not reading.columns.events or bool(personal_columns(reading))
        if fits and has_evidence and name in likely and not declined:
            reading.columns.offer("id", name)
            return
        if name in likely and ((fits and declined) or not reading.columns.events):
            values = {"column": name, "rows": len(groups), "count": count}
            reading.cautions.append(Note("events.rows_as_people", values))
            return
        if fits and not declined:
            raise CohortsimError(
                f"its {len(groups):,} rows seem to be of {count:,} people, told apart by column "
                f"'{name}'. If so give {flag('id', name)}; if each row is a different person, "
                f"{flag('id', NOT_THERE)}."
            )
    if reading.columns.events and not declined:
        _refuse_runs_of_equal_rows(reading)


def _fits_one_person(reading: Reading, groups: Ints, *, by_name: bool) -> bool:
    """Whether the rows of each group could well be one person's."""
    table, columns = reading.table, reading.columns
    same = groups[1:] == groups[:-1]
    if columns.events:
        personal = personal_columns(reading)
        # A few slips do not make one person several. They are rejected later, by their rows.
        most_slips = _MOST_SLIPS * (len(groups) - groups.max() - 1)
        if any(varies_within(table.stored(name), groups).sum() > most_slips for name in personal):
            return False
        if by_name:
            return True
        # A sorted column of ages would also pass so far, but it tells no more people apart.
        together = (~same).sum() == groups.max()
        if not (personal and together) or _distinct_rows(reading, personal) == 1:
            return False
        return _is_finer(reading, groups, personal)
    if not (columns.entry and columns.time and same.any()):
        return False
    # One person's episodes follow on from each other.
    starts, stops = table.texts(columns.entry).to_numpy(), table.texts(columns.time).to_numpy()
    return bool((starts[1:] == stops[:-1])[same].mean() > (0.5 if by_name else 0.9))


def _distinct_rows(reading: Reading, names: list[str]) -> int:
    return len(reading.table.frame[names].drop_duplicates())


def _is_finer(reading: Reading, groups: Ints, personal: list[str]) -> bool:
    """Whether the groups split people with the same dates, or those dates are in no order."""
    if groups.max() + 1 > _distinct_rows(reading, personal):
        return True
    values = numbers_in(reading.table, personal[0])
    if values is None:
        return True
    return bool((np.diff(values) > 0).any() and (np.diff(values) < 0).any())


def _refuse_runs_of_equal_rows(reading: Reading) -> None:
    """With a row per birth and no id, neighbouring rows share their dates far beyond chance."""
    columns = reading.columns
    dates = [name for name in (columns.birth, columns.interview) if name]
    dates = [name for name in dates if name not in columns.for_all]
    if not dates or len(reading.table) < 30:
        return
    codes = reading.table.frame.groupby(dates, sort=False, dropna=False).ngroup().to_numpy()
    same = codes[1:] == codes[:-1]
    by_chance = ((np.bincount(codes) / len(codes)) ** 2).sum()
    comes_back = (~same).sum() > 1.05 * codes.max()  # In a sorted file no date does.
    first = pd.factorize(reading.table.stored(dates[0]))[0]
    is_sorted = (first[1:] != first[:-1]).sum() <= 0.02 * len(first) + first.max()
    if same.mean() > 0.3 + 2 * by_chance and comes_back and not is_sorted:
        raise CohortsimError(
            f"{same.mean():.0%} of its rows repeat the {listed(dates)} of the row before, as if a "
            f"person had several rows. Name the column, or columns, that tell people apart with "
            f"{flag('id', 'COLUMN,COLUMN')}; or if each row is a different person, give "
            f"{flag('id', NOT_THERE)}."
        )


def describe_people(reading: Reading) -> None:
    """Call them women or men only if the file shows that all of them are."""
    if reading.people != "people":
        return
    table = reading.table
    if sex := next(iter(matching(reading.free, named.SEX)), None):
        held = table.categories(sex)[reading.remaining()].remove_unused_categories().categories
        has_births = any(named.kind_of(event) == "birth" for event in reading.rules.events)
        if len(held) and all(named.is_named(value, _FEMALE) for value in held):
            reading.people = "women"
        elif len(held) and all(named.is_named(value, _MALE) for value in held):
            reading.people = "men"
        elif len(held) > 1 and (has_births or "union" in map(named.kind_of, reading.rules.events)):
            values = {"column": sex, "values": listed(sorted(held), most=4)}
            reading.notes.append(Note("events.both_sexes", values))
    elif named.is_named(reading.columns.id, r".*(woman|mother|mujer|madre).*"):
        reading.people = "women"
