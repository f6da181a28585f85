"""A study's tables and notes, as a reader sees them."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from numbers import Real

import pandas as pd

from cohortsim.language import Language, Note, catalog
from cohortsim.report.labels import group_label, name_label, sentence_case
from cohortsim.report.page import Block, Items, Paragraph, Table

LONG_TABLE = 16
_WORDS = ("group", "event", "cause", "term", "test")
_FORMATS = (
    dict.fromkeys(("mx", "qx", "rate"), ".5f")
    | dict.fromkeys(("age", "time", "width", "tau", "df"), "g")
    | dict.fromkeys(("lx", "dx", "Lx", "Tx"), ",.0f")
    | dict.fromkeys(("ex", "ex_lower", "ex_upper", "ex_all_causes", "gain", "statistic"), ".2f")
    | dict.fromkeys(("exposure", "expected"), ",.1f")
    | dict.fromkeys(("n", "observed", "events", "withdrawn", "at_start", "profile"), "count")
    | {"p_value": ".2g"}
)


def figure(value: float, say: Language, spec: str = "") -> str:
    """By default to four decimals, or to three digits where those would show too little."""
    if math.isinf(value):
        return "\N{INFINITY}"
    if spec == "count":
        if abs(value - round(value)) < 1e-6:
            spec = ",.0f"
        else:
            spec = ",.1f"
    if not spec:
        if 0 < abs(value) < 1e-3 or abs(value) > 1e9:
            spec = ".3g"
        else:
            spec = ".4f"
    return say.number(value + 0.0, spec)


def frame_table(frame: pd.DataFrame, say: Language, caption: str = "") -> Table:
    """Columns keep their order, but for the words, which come first."""
    words = [name for name in frame if name in _WORDS]
    frame = frame[[*words, *(name for name in frame if name not in words)]]
    rows = [
        [_cell(value, name, say) for name, value in zip(frame, row, strict=True)]
        for row in frame.itertuples(index=False)
    ]
    columns = [_heading(str(name), say) for name in frame]
    folded = bool(caption) and len(rows) > LONG_TABLE
    return Table(columns, rows, caption, text_columns=len(words), folded=folded)


def _heading(name: str, say: Language) -> str:
    key = f"study_column.{name}"
    if key in catalog():
        return say(key)
    return name_label(name, say)


def _cell(value: object, column: str, say: Language) -> str:
    if column == "group":
        return group_label(str(value), say)
    if column in _WORDS or not isinstance(value, Real):
        if column in ("event", "cause"):
            return name_label(str(value), say)
        return str(value)
    if column == "p_value" and value < 1e-15:
        return "< 1e-15"
    return figure(float(value), say, _FORMATS.get(column, ""))


def title_of(*parts: str | None) -> str:
    return sentence_case(" · ".join(filter(None, parts)))


def cautions(notes: Iterable[Note], say: Language) -> Iterator[Block]:
    return (Paragraph(say.note(note), "caution") for note in notes if _is_caution(note))


def remarks(notes: Sequence[Note], say: Language) -> Items:
    return Items([say.note(note) for note in notes if not _is_caution(note)])


def _is_caution(note: Note) -> bool:
    return note.key.startswith("study_caution.")
