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
    """A sentence that is stored now, and put into a language when it is shown."""

    key: str
    values: Mapping[str, Any] = field(default_factory=dict)

    def __str__(self) -> str:
        return Language().note(self)

    def to_json(self) -> dict[str, Any]:
        return {"key": self.key, "values": dict(self.values), "text": str(self)}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Note:
        return cls(stored["key"], stored["values"])


class Caution(CohortsimWarning):
    """A warning that keeps its `note`, so that a report can give it in either language."""

    def __init__(self, note: Note) -> None:
        super().__init__(note)
        self.note = note


class Language(Formatter):
    """`say = Language("es")`, then `say("axis.age")` or `say.number(0.5, ".2f")`."""

    def __init__(self, code: str = "en") -> None:
        refuse_unknown("language", code, LANGUAGES)
        self.code = code

    def __call__(self, key: str, /, **values: object) -> str:
        return self.format(catalog()[key][self.code], **values)

    def note(self, note: Note) -> str:
        return self(note.key, **note.values)

    def number(self, value: float | None, spec: str = "") -> str:
        """`value` by a format spec, with this language's decimal and thousands marks."""
        if value is None or math.isnan(value):
            return UNDEFINED
        text = format(value, spec or ("d" if isinstance(value, Integral) else "g"))
        return text.translate(_SPANISH_MARKS) if self.code == "es" else text

    def format_field(self, value: Any, format_spec: str) -> str:
        if value is None:
            return UNDEFINED
        if isinstance(value, Real):
            return self.number(value, format_spec)  # type: ignore[arg-type]
        return format(value, format_spec)


@cache
def catalog() -> dict[str, dict[str, str]]:
    """Every sentence by its key, `<table>.<name>`, and then by language."""
    return {
        f"{table}.{name}": sentence
        for file in (files(__name__) / "catalog").iterdir()
        for table, sentences in tomllib.loads(file.read_text(encoding="utf-8")).items()
        for name, sentence in sentences.items()
    }


def printable(text: str) -> str:
    """Text from a user's file, without the control characters that could drive a terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "\N{REPLACEMENT CHARACTER}", text)
