"""The options with which `estimate`, `validate` and `rates` read a user's file."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Annotated, Any

import typer

from cohortsim.errors import CohortsimError

_READING = (
    *("time", "cause", "entry", "duration", "id", "state", "event", "birth", "interview"),
    *("weights", "psu", "survey_strata", "all_women", "none", "unknown", "label", "dates"),
    *("ending", "where", "drop_invalid", "sheet", "range", "decimal", "encoding"),
)


def option(name: str, metavar: str, help: str) -> Any:
    """Declare an option by its full name.

    Without the name, Typer would take a metavar that spells it for the flag.
    """
    return typer.Option(f"--{name}", metavar=metavar, help=help)


Text = str | None
Texts = list[str] | None

Time = Annotated[Text, option("time", "COLUMN", "The age or date at exit.")]
Cause = Annotated[Text, option("cause", "COLUMN", "The event at exit.")]
Entry = Annotated[Text, option("entry", "COLUMN", "The age or date at entry, or one for all.")]
Duration = Annotated[Text, option("duration", "COLUMN", "The time from entry to exit.")]
Id = Annotated[Text, option("id", "COLUMN", "The person; or several columns, with commas.")]
State = Annotated[Text, option("state", "COLUMN", "The state in the episode.")]
Event = Annotated[
    Texts, option("event", "NAME=COLUMN", "An event's age or date; b3_*; YEAR,MONTH. Repeatable.")
]
Birth = Annotated[Text, option("birth", "COLUMN", "The person's date of birth, or YEAR,MONTH.")]
Interview = Annotated[
    Text, option("interview", "COLUMN", "When last seen, or one age or date for all.")
]
Weights = Annotated[Text, option("weights", "COLUMN", "The weight, or none to use no column.")]
Psu = Annotated[Text, option("psu", "COLUMN", "A survey's clusters, or none.")]
SurveyStrata = Annotated[Text, option("survey-strata", "COLUMN", "A survey's strata, or none.")]
AllWomen = Annotated[
    Text, option("all-women", "COLUMN", "An ever-married sample's all-women factor, or none.")
]
Unknown = Annotated[
    Texts, option("unknown", "CODE", "Leave out those with this unknown date. Repeatable.")
]
DropInvalid = Annotated[
    bool, typer.Option("--drop-invalid", help="Leave out impossible histories, and list them.")
]
WeightType = Annotated[
    Text, option("weight-type", "TYPE", "sampling (the default), or frequency: counts of women.")
]
NoEvent = Annotated[Texts, option("none", "CODE", "A code for no event. Repeatable.")]
Label = Annotated[Texts, option("label", "CODE=EVENT", "Name a cause's code. Repeatable.")]
Dates = Annotated[Text, option("dates", "FORM", "dmy, mdy, cmc, years, months, weeks or days.")]
Ending = Annotated[Texts, option("ending", "EVENT", "An event that ends a history. Repeatable.")]
Rounded = Annotated[Text, option("rounded", "UNIT", "Ages are in whole years or months, or no.")]
Rounding = Annotated[Text, option("rounding", "WAY", "down (completed ages), nearest or up.")]
Where = Annotated[
    Texts, option("where", "COLUMN=VALUE", "Keep these rows; also !=, <, <=, >, >=. Repeatable.")
]
Sheet = Annotated[Text, option("sheet", "NAME", "A workbook's sheet, by name or number.")]
Range = Annotated[Text, option("range", "CELLS", "The block to read: B30:H52, or 30:52.")]
Decimal = Annotated[Text, option("decimal", "MARK", "point or comma.")]
Encoding = Annotated[Text, option("encoding", "NAME", "The text encoding, such as cp850.")]


def given(arguments: Mapping[str, Any], names: Iterable[str]) -> dict[str, Any]:
    """Pick out those of the named arguments that the user gave."""
    values = {name: arguments.get(name) for name in names}
    return {
        name: value
        for name, value in values.items()
        if value is not None and value is not False and value != []
    }


def reading(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Pick out the arguments that say how to read the file, as keywords of `read_events`."""
    return given(arguments, _READING)


def pairs(texts: Iterable[str], flag: str, example: str) -> dict[str, str]:
    """Read a repeated NAME=VALUE option into a dict. `flag` and `example` are for messages."""
    found: dict[str, str] = {}
    for text in texts:
        name, _, value = (part.strip() for part in text.partition("="))
        if not (name and value):
            raise CohortsimError(f"{flag} {text}: needs the form {example}.")
        if found.setdefault(name, value) != value:
            raise CohortsimError(f"{flag} gives '{name}' twice. Keep one.")
    return found
