"""The standard files of three surveys: the DHS, the World Fertility Survey and MICS."""

from __future__ import annotations

import numpy as np

from cohortsim.errors import CohortsimError
from cohortsim.language import Note
from cohortsim.readers.events import event_names as named
from cohortsim.readers.events.codes import numbers_in, typical
from cohortsim.readers.events.context import Reading
from cohortsim.readers.events.given_columns import fitting, joined
from cohortsim.readers.events.reading_options import ReadingOptions
from cohortsim.readers.names import flag, matching, plain
from cohortsim.readers.tables.where import conditions_in
from cohortsim.support.arrays import Flags

_MANY_COLUMNS = 1000
_MOST_INCOMPLETE = 0.05
_OTHER_CALENDARS = ("NP", "ET", "AF")
_GREGORIAN_INTERVIEWS = (1009, 1800)  # January 1984 to December 2049.


def recognise_survey(reading: Reading) -> None:
    """Offer the columns of a standard recode their roles. The options still overrule it."""
    table = reading.table
    if reading.columns.time or reading.columns.duration:
        return
    if all(map(table.find, ("v007", "v008", "b012"))):
        _wfs(reading)
    elif all(map(table.find, ("v008", "v011"))) and table.find(r"v211|b3(_\d+)?|v005|caseid"):
        _dhs(reading)
    elif all(map(table.find, ("mv008", "mv011"))):
        _start(reading, "DHS", "men", birth="mv011", interview="mv008", id="mcaseid")
        _offer_design(reading, weights="mv005", psu="mv021", survey_strata="mv022")
    elif all(map(table.find, ("wdob", "wdoi"))):
        _mics(reading)


def _start(reading: Reading, survey: str, people: str, **columns: str) -> None:
    reading.layout = survey
    reading.people = people
    # In another calendar these codes can look like years, so they are not left to be guessed.
    reading.date_form = reading.date_form or "cmc"
    reading.notes.append(Note("events.survey", {"survey": survey}))
    for role, pattern in columns.items():
        reading.columns.offer(role, reading.table.find(pattern))
    # Among a survey's hundreds of columns, one named `start` or `status` is something else.
    reading.columns.settled.add("entry")


def _offer_design(reading: Reading, **patterns: str) -> None:
    """Take the first of each role's columns that is filled in. Old surveys leave some empty."""
    table = reading.table
    for role, pattern in patterns.items():
        for name in filter(None, map(table.find, pattern.split("|"))):
            values = numbers_in(table, name)
            if not table.is_blank(name).all() and (values is None or np.nanmax(values) > 0):
                reading.columns.offer(role, name)


def _offer_first_birth(reading: Reading, pattern: str) -> None:
    if not reading.columns.events and (name := reading.table.find(pattern)):
        reading.columns.events = [("first_birth", name)]


def _wfs(reading: Reading) -> None:
    _start(reading, "WFS", "women", birth="v008", interview="v007")
    if not reading.columns.events and reading.table.find("b022"):
        reading.notes.append(Note("events.first_births_only", {"pattern": "b??2"}))
    _offer_first_birth(reading, "b012")


def _mics(reading: Reading) -> None:
    table, columns = reading.table, reading.columns
    _start(reading, "MICS", "women", birth="wdob", interview="wdoi")
    _offer_design(reading, weights="wmweight", psu="psu", survey_strata="stratum|strata")
    _offer_first_birth(reading, "wdobfc")
    keys = [table.find(name) for name in ("hh1", "hh2", "ln")]
    if all(keys) and "id" not in columns.settled:
        columns.offer("id", joined(reading, [str(key) for key in keys]))


def _dhs(reading: Reading) -> None:
    table, columns = reading.table, reading.columns
    if _asks_for_children(reading):
        _dhs_children(reading)
    else:
        _start(reading, "DHS", "women", birth="v011", interview="v008", id="caseid")
        keys = [table.find(name) for name in ("v001", "v002", "v003")]
        if table.find("b3") and all(keys) and "id" not in columns.settled:
            columns.offer("id", joined(reading, [str(key) for key in keys]))
        _dhs_births(reading)
        _dhs_all_women(reading)
    _offer_design(reading, weights="v005", psu="v021|v001", survey_strata="v022|v023")
    if columns.psu is None and not reading.was_given("survey_strata"):
        columns.survey_strata = None
    _note_calendar(reading)


def _asks_for_children(reading: Reading) -> bool:
    columns = reading.columns
    if numbered := matching(columns.dating, r"b7_\d+"):
        raise CohortsimError(
            f"column '{numbered[0]}' is a child's age at death, not its mother's. For children's "
            f"survival, read the births recode with {flag('event', 'death=b7')}."
        )
    return named.is_named(columns.birth, "b3") or bool(matching(columns.dating, "b7"))


def _dhs_children(reading: Reading) -> None:
    """Each row of the births recode as a child, whose age at death is in completed months."""
    table, columns = reading.table, reading.columns
    _start(reading, "DHS", "children", birth="b3", interview="v008")
    columns.settled.add("id")
    age_at_death = table.find("b7")
    if age_at_death and not columns.events:
        columns.events = [("death", age_at_death)]
    if age_at_death in columns.dating:
        reading.in_completed_months = age_at_death
        reading.notes.append(Note("events.child_deaths", {"column": age_at_death}))


def dead_without_age(reading: Reading) -> Flags:
    """The children whom `b5` gives as dead, and who have no age at death."""
    table = reading.table
    alive = table.find("b5")
    if reading.in_completed_months is None or alive is None:
        return np.zeros(len(table), bool)
    written = table.categories(alive)
    dead = written.isin(matching(written.categories, r"no|0|0_0|dead|false"))
    return dead & table.is_blank(reading.in_completed_months)


def _dhs_births(reading: Reading) -> None:
    """The whole birth history, or the first birth if the file has no more."""
    table, columns = reading.table, reading.columns
    history = matching(table.names, r"b3_\d+", "b3")
    by_row = bool(history) and plain(history[0]) == "b3"
    if columns.events:
        read = [column for event, column in columns.events if named.stated_order(event) is None]
        if set(history) & set(read) and (count := _incomplete(reading, history, by_row=by_row)[0]):
            reading.cautions.append(Note("events.incomplete", {"count": count}))
        return
    ends_at_the_first = "first_birth" in (reading.options.ending or ()) and table.find("v211")
    if not history or ends_at_the_first:
        _offer_first_birth(reading, "v211")
        return
    count, mothers = _incomplete(reading, history, by_row=by_row)
    if count > _MOST_INCOMPLETE * mothers:
        if by_row or not table.find("v211"):
            raise CohortsimError(
                f"does not hold the whole birth history of {count:,} of its {mothers:,} mothers. "
                "A children's recode has only the last five years: for fertility use the women's "
                f"recode, and for children's survival give {flag('event', 'death=b7')}."
            )
        _offer_first_birth(reading, "v211")
        reading.cautions.append(Note("events.part_of_history", {"count": count}))
        return
    if count:
        reading.cautions.append(Note("events.incomplete", {"count": count}))
    columns.events = [("birth", name) for name in history]
    reading.names_first_birth = True
    if by_row and table.find("b7"):
        reading.notes.append(Note("events.mothers_or_children"))


def _incomplete(reading: Reading, history: list[str], *, by_row: bool) -> tuple[int, int]:
    """How many mothers lack some births, by `v201` or else `v211`; and how many there are."""
    table = reading.table
    total, first = table.find("v201"), table.find("v211")
    order = table.find("bord") if by_row else None
    check = total or first or order
    known = numbers_in(table, check) if check else None
    if known is None or (by_row and reading.columns.id is None):
        return 0, 0
    count = np.zeros(len(table))
    earliest = np.full(len(table), np.inf)
    for name in history:
        dates = numbers_in(table, name)
        if dates is None:
            return 0, 0
        count += ~np.isnan(dates)
        earliest = np.fmin(earliest, dates)
    women = table.frame[[]].assign(count=count, earliest=earliest, known=known)
    if by_row:
        by_woman = women.groupby(table.texts(str(reading.columns.id)).to_numpy())
        women = by_woman.agg({"count": "sum", "earliest": "min", "known": "max"})
    if check == first:
        lacking = women["known"] < women["earliest"]
    else:
        # The women's recode has room for twenty births.
        lacking = women["count"] < np.minimum(women["known"], 20)
    return int(lacking.sum()), int((women["known"] > 0).sum())


def _dhs_all_women(reading: Reading) -> None:
    """Offer an ever-married sample its all-women factor, or warn that it goes without."""
    table, columns = reading.table, reading.columns
    factor = table.find("awfactt")
    factors = numbers_in(table, factor) if factor else None
    inflates = factors is not None and np.nanmax(factors, initial=0) not in (0, 1, 100)
    unweighted = reading.was_given("weights") and columns.weights is None
    if inflates and not table.find("b3") and not unweighted:
        columns.offer("all_women", factor)
    if columns.all_women is None and (inflates or _says_ever_married(reading)):
        reading.cautions.append(Note("events.ever_married"))


def _says_ever_married(reading: Reading) -> bool:
    """By the label of `v020` if it has one, as R renumbers the codes."""
    name = reading.table.find("v020")
    if name is None:
        return False
    held = reading.table.categories(name).categories
    return bool(matching(held, r"1|1_0|.*(ever|alguna_vez).*"))


def _note_calendar(reading: Reading) -> None:
    table = reading.table
    country = table.find("v000")
    interviews = numbers_in(table, str(table.find("v008")))
    low, high = _GREGORIAN_INTERVIEWS
    by_dates = interviews is not None and not low <= typical(interviews) <= high
    if by_dates or (country and table.texts(country).iloc[0].upper().startswith(_OTHER_CALENDARS)):
        reading.notes.append(Note("events.other_calendar"))


def columns_worth_reading(
    options: ReadingOptions, notes: list[Note], names: list[str]
) -> list[str]:
    """Pass over the thousands of numbered columns in a whole DHS recode, but for births' dates."""
    if len(names) < _MANY_COLUMNS or len(matching(names, "v008|v011")) < 2:
        return names
    mentioned = [*options.roles.values(), *(column for _, column in options.event)]
    mentioned += [condition.column for condition in conditions_in(options.where)]
    wanted = {
        name for text in mentioned for part in text.split(",") for name in fitting(names, part)
    }
    skipped = set(matching(names, r"(?!b3_).*_\d+")) - wanted
    notes.append(Note("events.columns_skipped", {"count": len(skipped)}))
    return [name for name in names if name not in skipped]
