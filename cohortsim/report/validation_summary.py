"""A validation as its reader meets it: in a run's report, and from `cohortsim validate`."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from cohortsim.language import Language
from cohortsim.report.labels import name_label, sentence_case
from cohortsim.report.page import Block, Code, Items, Paragraph, Table, Tone
from cohortsim.validation.verdict import (
    FAILED,
    NOT_CHECKED,
    PASSED,
    Check,
    Validation,
    checks_of,
    verdict_lines,
)

_STATUSES = {PASSED: "checks.passed", FAILED: "checks.failed", NOT_CHECKED: "check.all"}


def verdict(validation: Validation, say: Language, label: Callable[[str], str]) -> list[Block]:
    """Give the outcome, and then each failure and note. `label` names an event."""
    checks = checks_of(validation)
    labels = {check.event: label(check.event) for check in checks}
    outcome, *details = verdict_lines(validation, say, labels)
    tone: Tone = "caution"
    if validation.passed is False:
        tone = "bad"
    elif validation.passed and all(check.check != "all" for check in checks):
        tone = "good"
    return [Paragraph(outcome, tone), Items([*map(sentence_case, details)])]


def every_check(
    validation: Validation, say: Language, label: Callable[[str], str]
) -> Iterator[Block]:
    """Tabulate all the checks under their events, with where the histories stray furthest."""
    checks = checks_of(validation)
    rows: list[list[str]] = []
    for check in checks:
        heading = [sentence_case(label(check.event))]
        if heading not in rows:
            rows.append(heading)
        name, status, p_value = _cells(check, say)
        detail = sentence_case(" ".join(map(say.note, check.detail)))
        rows.append([name, f"{sentence_case(status)}. {detail}", p_value])
    sentences = [say("checks.introduction", alpha=validation.alpha)]
    if skipped := sum(check.status == NOT_CHECKED for check in checks):
        sentences.append(say("checks.skipped", skipped=skipped, all=len(checks)))
    yield Paragraph(" ".join(sentences))
    folded = bool(validation.passed)
    yield Table(_columns(say), rows, say("checks.each"), text_columns=2, folded=folded)


def verdict_summary(validation: Validation, say: Language, file: Path | None) -> Iterator[Block]:
    """Give what `cohortsim validate` prints, with the `file` that it wrote, if any."""
    label = partial(name_label, say=say)
    rows = []
    for check in checks_of(validation):
        name, status, p_value = _cells(check, say)
        if check.status == FAILED:
            status = status.upper()
        rows.append([label(check.event), name, status, p_value])
    yield from verdict(validation, say, label)
    yield Table([say("study_column.event"), *_columns(say)], rows, text_columns=3)
    if file:
        yield Code(say("judged.written", file=str(file)))


def _columns(say: Language) -> list[str]:
    return [say("checks.check"), say("checks.result"), "p"]


def _cells(check: Check, say: Language) -> tuple[str, str, str]:
    """Write a check's name, status and p-value for a table."""
    if check.check == "all":
        name = say("checks.all")
    else:
        name = say(f"check.{check.check}")
    p_value = ""
    if not math.isnan(check.p_value):
        p_value = say.number(check.p_value, ".2g")
    return name, say(_STATUSES[check.status]), p_value
