"""Small pieces of text that the reports of runs, studies and sweeps have in common."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from pathlib import Path

from cohortsim.language import UNDEFINED, Language
from cohortsim.report.page import Block, Code, Heading
from cohortsim.support.folders import REPORT

ORDERS_IN_A_TERMINAL = 6


def interval_text(lower: str, upper: str) -> str:
    """Write an interval from its limits, which are already text. Either may be undefined."""
    if lower == UNDEFINED:
        return UNDEFINED
    if upper == UNDEFINED:
        return f"≥ {lower}"
    return f"{lower} \N{EN DASH} {upper}"


def excerpt_step(rows: int, most: int) -> int:
    """Choose the step, a multiple of five, that leaves at most `most` of a table's rows."""
    return 5 * math.ceil(rows / (5 * most))


def made_with(say: Language, versions: Mapping[str, str]) -> str:
    """Say which versions of cohortsim and its libraries made a result."""
    listed = ", ".join(f"{package} {version}" for package, version in versions.items())
    return say("repeat.versions", versions=listed)


def tables_in(say: Language, folder: Path) -> Code:
    """Say where the tables were written."""
    return Code(say("run.tables_in", folder=str(folder)))


def report_in(say: Language, folder: Path) -> Code:
    """Say where the report was written."""
    return Code(say("run.report_in", file=str(folder / REPORT)))


def files_written(say: Language, folder: Path, *, report: bool) -> Iterator[Block]:
    """End a terminal summary with where its tables are, and its report if there is one."""
    yield Heading(say("run.files"))
    yield tables_in(say, folder)
    if report:
        yield report_in(say, folder)
