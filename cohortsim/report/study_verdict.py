"""What `cohortsim validate` prints."""

from __future__ import annotations

import math
from collections.abc import Iterator
from pathlib import Path

from cohortsim.language import Language
from cohortsim.report.names import name_label, sentence_case
from cohortsim.report.page import Block, Code, Items, Paragraph, Table, Tone
from cohortsim.report.study_tables import figure
from cohortsim.validation.verdict import Validation


def verdict_summary(validation: Validation, say: Language, folder: Path | None) -> Iterator[Block]:
    checks = validation._checks
    labels = {check.event: name_label(check.event, say) for check in checks}
    outcome, *details = validation._lines(say, labels)
    whole = validation.passed and all(check.check != "all" for check in checks)
    tone: Tone = "good" if whole else "bad" if validation.passed is False else "caution"
    yield Paragraph(outcome, tone)
    yield Items([sentence_case(detail) for detail in details])
    rows = [
        [
            labels[check.event],
            say("judged.every_check" if check.check == "all" else f"check.{check.check}"),
            say(f"judged.{check.status.replace(' ', '_')}"),
            "" if math.isnan(check.p_value) else figure(check.p_value, say, ".2g"),
        ]
        for check in checks
    ]
    columns = [say("study_column.event"), say("judged.check"), say("judged.result"), "p"]
    yield Table(columns, rows, text_columns=3)
    if folder:
        yield Code(say("judged.written", file=str(folder / "validation.json")))
