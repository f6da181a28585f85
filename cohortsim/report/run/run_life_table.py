"""The life table of a run's report."""

from __future__ import annotations

import math
from collections.abc import Iterator
from operator import itemgetter

import pandas as pd

from cohortsim.language import Language
from cohortsim.report.common_text import excerpt_step, interval_text
from cohortsim.report.page import Block, Paragraph, Table
from cohortsim.report.run.view import RunView

_LIFE_COLUMNS = {"mx": ".5f", "qx": ".5f", "lx": ",.0f", "dx": ",.0f", "Lx": ",.0f", "Tx": ",.0f"}
_ROWS_IN_EXCERPT = 15
_in_excerpt = itemgetter(0, 2, 3, 7, 8, 9)  # Age, q, l and e: as much as a phone can show.


def life_table(view: RunView) -> Iterator[Block]:
    """Present a run's life table. A long one is folded away under an excerpt."""
    say = view.say
    table = view.run.tables["life_table"]
    if table.empty:
        yield Paragraph(say("life.none"), "note")
        return
    sentences = [say("life.introduction", events=view.listed(e.name for e in view.endings))]
    if view.model.last_age_observed is not None:
        sentences.append(say("life.limited", age=view.model.last_age_observed))
    if table["ex"].isna().any():
        sentences.append(say("life.gaps"))
    yield Paragraph(" ".join(sentences))
    symbols = [name.replace("x", "ₓ") for name in (*_LIFE_COLUMNS, "ex")]
    columns = [say("life.age"), *symbols, say("column.interval"), say("life.exact")]
    rows = _life_rows(table, say)
    if len(rows) > _ROWS_IN_EXCERPT:
        step = excerpt_step(len(rows), _ROWS_IN_EXCERPT)
        headings, *excerpt = map(_in_excerpt, [columns, *rows[::step]])
        yield Table(headings, excerpt, say("life.excerpt"), text_columns=0)
    whole = say("life.whole")
    yield Table(columns, rows, whole, text_columns=0, folded=len(rows) > _ROWS_IN_EXCERPT)


def _life_rows(table: pd.DataFrame, say: Language) -> list[list[str]]:
    """Write each row of life_table.csv as text."""
    rows = []
    for row in table.to_dict("records"):
        years, lower, upper, exact = (
            say.number(row[name], ".2f") for name in ("ex", "ex_lower", "ex_upper", "ex_exact")
        )
        age = say.number(row["age"], "g")
        if row["width"] == math.inf:
            age += "+"
        counts = (say.number(row[name], spec) for name, spec in _LIFE_COLUMNS.items())
        rows.append([age, *counts, years, interval_text(lower, upper), exact])
    return rows
