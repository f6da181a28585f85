"""What `cohortsim rates` prints."""

from __future__ import annotations

import math
from collections.abc import Iterator
from pathlib import Path

from cohortsim.language import Language
from cohortsim.report.page import Block, Code, Heading, Paragraph
from cohortsim.report.passages import tables_in
from cohortsim.report.study.study_tables import cautions, frame_table, remarks
from cohortsim.studies.rate_tables import RateFileView
from cohortsim.studies.simulation import as_yaml


def rate_file_summary(view: RateFileView, say: Language, folder: Path | None) -> Iterator[Block]:
    """The long table comes first, so that what matters most is left on the screen."""
    columns = ["age", "mx", "qx", "lx", "dx", *["Lx"] * view.ends_history]
    columns += ["Tx", "ex"] * ("life_expectancy" in view.measures)
    caption = say("rate_file.life_table" if view.ends_history else "rate_file.decrement_table")
    yield frame_table(view.life_table[columns], say, caption)

    first, last = view.rates.iloc[0], view.rates.iloc[-1]
    end = last["age"] + last["width"]
    yield Heading(say("study_section.reading"))
    span = {"count": len(view.rates), "first": first["age"], "last": last["age"], "end": end}
    yield Paragraph(say("rate_file.open" if end == math.inf else "rate_file.closed", **span))
    yield remarks(view.notes, say)
    yield from cautions(view.notes, say)

    yield Heading(say("section.results"))
    for name, value in view.measures.items():
        if not math.isnan(value):
            yield Paragraph(say(f"rate_file.{name}", value=value, first=first["age"], end=end))

    yield Heading(say("rate_file.paste"))
    yield Code(f"hazard: {as_yaml(dict(view.hazard), one_line=True).strip()}")
    yield Paragraph(say("rate_file.relative"))
    if folder:
        yield tables_in(say, folder)
