"""What `cohortsim rates` prints."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from cohortsim.language import Language
from cohortsim.report.common_text import tables_in
from cohortsim.report.page import Block, Code, Heading, Items, Paragraph, Table
from cohortsim.report.study.study_tables import frame_table
from cohortsim.studies.rate_fits import SCENARIO, RateFit, parameters_of
from cohortsim.studies.rate_tables import RateTable
from cohortsim.studies.scenario_writing import as_yaml


def rate_file_summary(
    rates: RateTable, fitted: RateFit | None, say: Language, folder: Path | None
) -> Iterator[Block]:
    """Give what `cohortsim rates` prints.

    The long table comes first, so that what matters most is left on the screen.
    """
    yield _long_table(rates, say)

    first = rates.table["age"].iloc[0]
    last = rates.table["age"].iloc[-1]
    end = rates.schedule.end
    yield Heading(say("study_section.reading"))
    span = {"count": len(rates.table), "first": first, "last": last, "end": end}
    yield Paragraph(say("rate_file.open" if end == math.inf else "rate_file.closed", **span))
    yield Items([say.note(note) for note in rates.notes])

    yield Heading(say("section.results"))
    for name, value in rates.measures.items():
        if not math.isnan(value):
            yield Paragraph(say(f"rate_file.{name}", value=value, first=first, end=end))
    if fitted:
        yield from _fit(fitted, say, folder)

    cautions = list(rates.cautions)
    if fitted:
        cautions += fitted.fit.cautions
    if cautions:
        yield Heading(say("run.notes"))
        yield from (Paragraph(say.note(note), "caution") for note in cautions)

    yield Heading(say("rate_file.paste"))
    yield _hazard_line(rates.source)
    yield Paragraph(say("rate_file.relative"))
    if folder:
        yield tables_in(say, folder)


def _long_table(rates: RateTable, say: Language) -> Table:
    """Tabulate a file by age: as rates, a decrement table or a life table, to suit its use."""
    if rates.use == "births":
        return frame_table(rates.table[["age", "width", "rate"]], say, say("rate_file.rates"))
    columns = ["age", "mx", "qx", "lx", "dx"]
    if rates.use == "birth":
        return frame_table(rates.life_table[columns], say, say("rate_file.decrement_table"))
    columns.append("Lx")
    if "life_expectancy" in rates.measures:
        columns += ["Tx", "ex"]
    return frame_table(rates.life_table[columns], say, say("rate_file.life_table"))


def _fit(fitted: RateFit, say: Language, folder: Path | None) -> Iterator[Block]:
    """Present a law that was fitted to the rates, with the line to paste into a scenario."""
    fit = fitted.fit
    ages = fit.rates["age"]
    yield Heading(say("rate_file.fit", law=fit.law))
    span = {"count": len(ages), "first": ages.iloc[0], "last": ages.iloc[-1]}
    if fitted.has_counts:
        key = "rate_file.fit_counts"
    else:
        key = "rate_file.fit_life_table"
    yield Paragraph(say(key, **span))
    yield frame_table(parameters_of(fitted), say)
    yield Paragraph(say("rate_file.fit_quality", log_likelihood=fit.log_likelihood, aic=fit.aic))
    rounded = {name: float(f"{value:.6g}") for name, value in fit.parameters.items()}
    yield _hazard_line({fit.law: rounded})
    if folder:
        yield Paragraph(say("rate_file.fit_scenario", path=str(folder / SCENARIO)))


def _hazard_line(keys: Mapping[str, Any]) -> Code:
    """Write some keys as a scenario's `hazard:` line."""
    return Code(f"hazard: {as_yaml(dict(keys), one_line=True).strip()}")
