"""The values that a sweep's calibration found in each of its cells."""

from __future__ import annotations

import math
from collections.abc import Iterator

from cohortsim.report.page import Block, Paragraph, Table
from cohortsim.report.sweep.sweep_tables import Layout
from cohortsim.report.sweep.wording import Wording
from cohortsim.sweeps.summarising import CALIBRATED, CALIBRATED_MC_SE


def calibrated_cells(words: Wording, layout: Layout) -> Iterator[Block]:
    """Tabulate each cell's adjusted keys, with any Monte Carlo error after a plus-or-minus sign."""
    say = words.say
    cells = words.sweep.tables["cells"]
    adjusted = [name.removeprefix(CALIBRATED) for name in cells if name.startswith(CALIBRATED)]
    if not adjusted:
        return
    varied = words.sweep.record["keys"]
    rows = []
    for cell in cells.head(layout.most_rows).to_dict("records"):
        row = [words.value(cell[key]) for key in varied]
        for key in adjusted:
            text = say.number(cell[CALIBRATED + key], ".7g")
            error = cell.get(CALIBRATED_MC_SE + key, math.nan)
            if not math.isnan(error):
                text = f"{say.number(cell[CALIBRATED + key], '.5g')} ± {say.number(error, '.2g')}"
            row.append(text)
        rows.append(row)
    yield Paragraph(say("calibration.in_cells"))
    yield Table([words.axis(key) for key in [*varied, *adjusted]], rows, text_columns=len(varied))
    if len(cells) > len(rows):
        yield Paragraph(say("calibration.more_cells", cells=len(cells)), "note")
