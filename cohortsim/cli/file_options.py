"""The options with which `estimate`, `validate` and `rates` read a user's file."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from cohortsim.errors import CohortsimError

_READING = (
    *("time", "cause", "entry", "id", "state", "event", "birth", "interview", "weights"),
    *("none", "label", "dates", "ending", "sheet", "decimal", "encoding"),
)


def option(name: str, metavar: str, help: str) -> Any:
    """Named in full, or Typer would take a metavar that spells the name for the flag."""
    return typer.Option(f"--{name}", metavar=metavar, help=help)


Text = str | None
Texts = list[str] | None

Time = Annotated[Text, option("time", "COLUMN", "The age or date at exit.")]
Cause = Annotated[Text, option("cause", "COLUMN", "The event at exit.")]
Entry = Annotated[Text, option("entry", "COLUMN", "The age or date at entry.")]
Id = Annotated[Text, option("id", "COLUMN", "The woman.")]
State = Annotated[Text, option("state", "COLUMN", "Her state in the episode.")]
Event = Annotated[Texts, option("event", "NAME=COLUMN", "An event's age or date. Repeatable.")]
Birth = Annotated[Text, option("birth", "COLUMN", "Her date of birth.")]
Interview = Annotated[
    Text, option("interview", "COLUMN", "When she was last seen, or one age or date for all.")
]
Weights = Annotated[Text, option("weights", "COLUMN", "Her weight, or none to use no column.")]
WeightType = Annotated[
    Text, option("weight-type", "TYPE", "sampling (the default), or frequency: counts of women.")
]
NoEvent = Annotated[Texts, option("none", "CODE", "A code for no event. Repeatable.")]
Label = Annotated[Texts, option("label", "CODE=EVENT", "Name a cause's code. Repeatable.")]
Dates = Annotated[Text, option("dates", "FORM", "dmy, mdy, cmc, years or days.")]
Ending = Annotated[Texts, option("ending", "EVENT", "An event that ends a history. Repeatable.")]
Rounded = Annotated[Text, option("rounded", "UNIT", "Ages are in whole years or months, or no.")]
Rounding = Annotated[Text, option("rounding", "WAY", "down (completed ages), nearest or up.")]
Sheet = Annotated[Text, option("sheet", "NAME", "A workbook's sheet, by name or number.")]
Decimal = Annotated[Text, option("decimal", "MARK", "point or comma.")]
Encoding = Annotated[Text, option("encoding", "NAME", "The text encoding, such as cp850.")]


def given(arguments: Mapping[str, Any], names: Iterable[str] = _READING) -> dict[str, Any]:
    """Those of a command's arguments that were given; by default, of those that read a file."""
    values = {name: arguments.get(name) for name in names}
    return {
        name: value
        for name, value in values.items()
        if value is not None and value is not False and value != []
    }


def reading(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords of `read_events`."""
    keywords = given(arguments)
    if "event" in keywords:
        keywords["events"] = keywords.pop("event")
    if "label" in keywords:
        keywords["labels"] = pairs(keywords.pop("label"), "--label", "1=first_birth")
    return keywords


def pairs(texts: Iterable[str], flag: str, example: str) -> dict[str, str]:
    found: dict[str, str] = {}
    for text in texts:
        name, _, value = (part.strip() for part in text.partition("="))
        if not (name and value):
            raise CohortsimError(f"{flag} {text}: needs the form {example}.")
        if found.setdefault(name, value) != value:
            raise CohortsimError(f"{flag} gives '{name}' twice. Keep one.")
    return found


def event_file(path: Path) -> Path:
    """The file itself, or the histories in a run's folder."""
    if not path.is_dir():
        return path
    from cohortsim.runs.results import HISTORIES

    if not (path / HISTORIES).is_file():
        raise CohortsimError(
            f"{path}: is a folder without {HISTORIES}. Give an event file, or the folder of a run "
            "that kept its histories."
        )
    return path / HISTORIES
