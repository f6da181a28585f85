"""What the reports of runs, studies and sweeps put in the same way."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from pathlib import Path

from cohortsim.language import UNDEFINED, Language
from cohortsim.report.page import Block, Code, Heading
from cohortsim.support.folders import REPORT

ORDERS_IN_A_TERMINAL = 6


def interval_text(lower: str, upper: str) -> str:
    if lower == UNDEFINED:
        return UNDEFINED
    return f"≥ {lower}" if upper == UNDEFINED else f"{lower} \N{EN DASH} {upper}"


def excerpt_step(rows: int, most: int) -> int:
    """Every fifth or tenth row, or fewer, so that at most `most` are left."""
    return 5 * math.ceil(rows / (5 * most))


def made_with(say: Language, versions: Mapping[str, str]) -> str:
    return say("repeat.versions", versions=", ".join(map(" ".join, versions.items())))


def tables_in(say: Language, folder: Path) -> Code:
    return Code(say("run.tables_in", folder=str(folder)))


def report_in(say: Language, folder: Path) -> Code:
    return Code(say("run.report_in", file=str(folder / REPORT)))


def files_written(say: Language, folder: Path, *, report: bool) -> Iterator[Block]:
    yield from (Heading(say("run.files")), tables_in(say, folder))
    if report:
        yield report_in(say, folder)
