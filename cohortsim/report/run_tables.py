"""The long tables of a run's report: the life table, and every check."""

from __future__ import annotations

import math
from collections.abc import Iterator
from operator import itemgetter

import pandas as pd

from cohortsim.language import Language
from cohortsim.report.headlines import interval_text
from cohortsim.report.names import sentence_case
from cohortsim.report.page import Block, Paragraph, Table
from cohortsim.report.shown import Shown
from cohortsim.validation.verdict import FAILED, NOT_CHECKED, PASSED

_LIFE_COLUMNS = {"mx": ".5f", "qx": ".5f", "lx": ",.0f", "dx": ",.0f", "Lx": ",.0f", "Tx": ",.0f"}
_ROWS_IN_EXCERPT = 15
_in_excerpt = itemgetter(0, 2, 3, 7, 8, 9)  # Age, q, l and e: as much as a phone can show.
_STATUSES = {PASSED: "checks.passed", FAILED: "checks.failed", NOT_CHECKED: "check.all"}


def life_table(shown: Shown) -> Iterator[Block]:
    say, table = shown.say, shown.run.tables["life_table"]
    if table.empty:
        yield Paragraph(say("life.none"), "note")
        return
    sentences = [say("life.introduction", events=shown.listed(e.name for e in shown.endings))]
    if shown.model.last_age_observed is not None:
        sentences.append(say("life.limited", age=shown.model.last_age_observed))
    if table["ex"].isna().any():
        sentences.append(say("life.gaps"))
    yield Paragraph(" ".join(sentences))
    symbols = [name.replace("x", "ₓ") for name in (*_LIFE_COLUMNS, "ex")]
    columns = [say("life.age"), *symbols, say("column.interval"), say("life.exact")]
    rows = _life_rows(table, say)
    if len(rows) > _ROWS_IN_EXCERPT:
        stride = 5 * math.ceil(len(rows) / (5 * _ROWS_IN_EXCERPT))
        headings, *excerpt = map(_in_excerpt, [columns, *rows[::stride]])
        yield Table(headings, excerpt, say("life.excerpt"), text_columns=0)
    whole = say("life.whole")
    yield Table(columns, rows, whole, text_columns=0, folded=len(rows) > _ROWS_IN_EXCERPT)


def _life_rows(table: pd.DataFrame, say: Language) -> list[list[str]]:
    rows = []
    for row in table.to_dict("records"):
        years, lower, upper, exact = (
            say.number(row[name], ".2f") for name in ("ex", "ex_lower", "ex_upper", "ex_exact")
        )
        age = say.number(row["age"], "g") + "+" * (row["width"] == math.inf)
        counts = (say.number(row[name], spec) for name, spec in _LIFE_COLUMNS.items())
        rows.append([age, *counts, years, interval_text(lower, upper), exact])
    return rows


def checks(shown: Shown) -> Iterator[Block]:
    say, validation, rows = shown.say, shown.run.validation, list[list[str]]()
    for check in validation._checks:
        heading = [sentence_case(shown.label(check.event))]
        rows += [heading] * (heading not in rows)
        name = say("checks.all") if check.check == "all" else say(f"check.{check.check}")
        detail = sentence_case(" ".join(map(say.note, check.detail)))
        found = f"{sentence_case(say(_STATUSES[check.status]))}. {detail}"
        rows.append(
            [name, found, "" if math.isnan(check.p_value) else say.number(check.p_value, ".2g")]
        )
    skipped = sum(check.status == NOT_CHECKED for check in validation._checks)
    sentences = [say("checks.introduction", alpha=validation.alpha)]
    sentences += [say("checks.skipped", skipped=skipped, all=len(validation._checks))] * bool(
        skipped
    )
    yield Paragraph(" ".join(sentences))
    columns = [say("checks.check"), say("checks.result"), "p"]
    yield Table(columns, rows, say("checks.each"), text_columns=2, folded=bool(validation.passed))
