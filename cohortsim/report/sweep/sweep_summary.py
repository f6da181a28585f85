"""What `cohortsim sweep` prints when it is done."""

from __future__ import annotations

from pathlib import Path

from cohortsim.language import Language, people_in
from cohortsim.report.common_text import report_in
from cohortsim.report.page import Block, Code, Heading, Paragraph
from cohortsim.report.sweep.calibrated_cells import calibrated_cells
from cohortsim.report.sweep.sweep_tables import (
    Layout,
    findings,
    power_blocks,
    table_blocks,
    uncertainty_blocks,
)
from cohortsim.report.sweep.wording import Wording
from cohortsim.sweeps.sweep_folder import Sweep

_LAYOUT = Layout(most_rows=40, has_subheadings=False)


def sweep_summary(sweep: Sweep, say: Language, folder: Path, *, report: bool) -> list[Block]:
    """Summarise a sweep for the terminal: its main table, its findings and its files."""
    words = Wording(sweep, say.about(people_in(sweep.record["scenario"])))
    blocks: list[Block] = [Heading(words.title), Paragraph(words.subtitle)]
    blocks += calibrated_cells(words, _LAYOUT)
    if words.drawn_keys:
        blocks += uncertainty_blocks(words, _LAYOUT)
    else:
        columns = ["exact", "mean", "mc_se", "sd", "coverage", "undefined"]
        blocks += table_blocks(words, "brief", words.estimates, columns, _LAYOUT)
        blocks += power_blocks(words, _LAYOUT)
    blocks += [Heading(say("sweep_section.findings")), *findings(words)]
    blocks.append(Code(say("sweep.saved_in", folder=folder)))
    if report:
        blocks.append(report_in(say, folder))
    return blocks
