"""What users read, in English and Spanish.

Each sentence has a key and stands in `catalog/*.toml`, its two languages side by side.
Stored runs hold keys, so a key is never removed or given new fields.
"""

from __future__ import annotations

import math
import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from importlib.resources import files
from numbers import Integral, Real
from string import Formatter
from typing import Any

from cohortsim.errors import CohortsimWarning, refuse_unknown

LANGUAGES = ("en", "es")
UNDEFINED = "\N{EM DASH}"
_SPANISH_MARKS = str.maketrans({".": ",", ",": "\N{NO-BREAK SPACE}"})


@dataclass(frozen=True)
class Note:
    """A sentence of the catalog with its values, to be put into the reader's language later."""

    key: str
    values: Mapping[str, Any] = field(default_factory=dict)

    def __str__(self) -> str:
        return Language().note(self)

    def to_json(self) -> dict[str, Any]:
        """Give the note as it is stored, with its English text for whoever opens the file."""
        return {"key": self.key, "values": dict(self.values), "text": str(self)}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Note:
        """Read back what `to_json` gave."""
        return cls(stored["key"], stored["values"])


class Caution(CohortsimWarning):
    """A warning that keeps its `note`, so that a report can give it in either language."""

    def __init__(self, note: Note) -> None:
        super().__init__(note)
        self.note = note


class Language(Formatter):
    """Writes the catalog's sentences, and numbers, in one language.

    Args:
        code: "en" or "es".
        people: Whom the sentences are about: "women", "men", "children" or "people".

    Examples:
        >>> say = Language("es")
        >>> say("axis.age")
        'Edad (años)'
        >>> say.number(0.5, ".2f")
        '0,50'
    """

    def __init__(self, code: str = "en", people: str = "women") -> None:
        refuse_unknown("language", code, LANGUAGES)
        self.code = code
        self.people = people

    def about(self, people: str) -> Language:
        """Speak of "men", "children" or "people" wherever a sentence says "women"."""
        return Language(self.code, people)

    def __call__(self, key: str, /, **values: object) -> str:
        """Write the sentence that has this key, with `values` in its fields."""
        if self.people != "women":
            reworded = (f"for_{self.people}.{key}", f"for_people.{key}")
            key = next((other for other in reworded if other in catalog()), key)
        return self.format(catalog()[key][self.code], **values)

    def note(self, note: Note) -> str:
        """Write a note's sentence."""
        return self(note.key, **note.values)

    def number(self, value: float | None, spec: str = "") -> str:
        """Write a number by a format spec, with this language's decimal and thousands marks.

        A missing number is written as a dash.
        """
        if value is None or math.isnan(value):
            return UNDEFINED
        if not spec:
            spec = "d" if isinstance(value, Integral) else "g"
        text = format(value, spec)
        if self.code == "es":
            return text.translate(_SPANISH_MARKS)
        return text

    def format_field(self, value: Any, format_spec: str) -> str:
        """Write one field of a sentence. `Formatter.format` calls this."""
        if value is None:
            return UNDEFINED
        if isinstance(value, Real):
            return self.number(value, format_spec)  # type: ignore[arg-type]
        return format(value, format_spec)


@cache
def catalog() -> dict[str, dict[str, str]]:
    """Read every sentence, by its key, `<table>.<name>`, and then by language."""
    sentences = {}
    for file in (files(__name__) / "catalog").iterdir():
        tables = tomllib.loads(file.read_text(encoding="utf-8"))
        for table, entries in tables.items():
            for name, by_language in entries.items():
                sentences[f"{table}.{name}"] = by_language
    return sentences


def people_in(scenario: Mapping[str, Any]) -> str:
    """Find whom a scenario's keys say that its cohort is of."""
    return str(scenario.get("people", "women"))


def printable(text: str) -> str:
    """Replace the control characters in a user's text, which could drive a terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "\N{REPLACEMENT CHARACTER}", text)
