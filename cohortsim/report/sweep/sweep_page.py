"""A sweep's report."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import islice
from pathlib import Path

import pandas as pd

from cohortsim.language import Language, people_in
from cohortsim.report.common_text import made_with
from cohortsim.report.page import Block, Chart, Code, Items, Page, Paragraph, Section, write_page
from cohortsim.report.sweep.calibrated_cells import calibrated_cells
from cohortsim.report.sweep.sweep_figures import Charts
from cohortsim.report.sweep.sweep_tables import (
    Layout,
    findings,
    power_blocks,
    table_blocks,
    uncertainty_blocks,
)
from cohortsim.report.sweep.wording import Wording
from cohortsim.support.folders import REPORT
from cohortsim.support.style import MOST_SERIES
from cohortsim.sweeps.resuming import staged_sweep_folder
from cohortsim.sweeps.summarising import SIZE
from cohortsim.sweeps.sweep_folder import Sweep, load_sweep

_LAYOUT = Layout(most_rows=300, has_subheadings=True)
_MOST_CHARTS = 12
_MOST_COVERAGE_ROWS = 30


def write_sweep_report(
    sweep: Sweep, folder: Path, say: Language, *, formats: Sequence[str] = ()
) -> None:
    """Write report.html and figures/ into `folder`, with the figures also in `formats`."""
    words = Wording(sweep, say.about(people_in(sweep.record["scenario"])))
    parts: dict[str, Callable[[Wording], Iterable[Block]]] = {
        "findings": findings,
        "calibration": partial(calibrated_cells, layout=_LAYOUT),
        "power": _power,
        "uncertainty": _uncertainty,
        "measures": _measures,
        "precision": _precision,
        "coverage": _coverage,
        "contrasts": _contrasts,
        "about": _about,
    }
    sections = [Section(say(f"sweep_section.{n}"), list(part(words))) for n, part in parts.items()]
    write_page(Page(words.title, words.subtitle, sections), folder, say, formats=formats)


def _axes(words: Wording) -> list[str]:
    """List the keys to draw against: those that have several values.

    Those with the most come first, as they leave the fewest series in a chart.
    """
    cells = words.sweep.tables["cells"]
    keys = [key for key in words.set_keys if cells[key].nunique() > 1]
    return sorted(keys, key=lambda key: -cells[key].nunique())


def _by_measure(summary: pd.DataFrame) -> list[tuple[str, pd.DataFrame]]:
    """Split a summary by measure, without those that never vary, such as the chance of dying."""
    groups = summary.groupby("measure", sort=False)
    return [
        (name, rows)
        for name, rows in groups
        if rows["sd"].max() > 1e-12 or rows["mean"].nunique() > 1
    ]


def _first_charts(
    words: Wording, note: str, charts: Iterator[Chart], keys: list[str]
) -> Iterator[Block]:
    """Yield the first of some charts, with a note on how to read them and on any left out.

    `note` is the catalog's name for the first note, and `keys` are those on the charts' x axes.
    """
    first = list(islice(charts, _MOST_CHARTS + 1))
    cells = words.sweep.tables["cells"]
    if not first:
        return
    yield Paragraph(words.say(f"sweep_note.{note}"))
    yield from first[:_MOST_CHARTS]
    others = (Charts(words).other_keys(key) for key in keys)
    crowded = any(own and len(cells[own].drop_duplicates()) > MOST_SERIES for own in others)
    if crowded or len(first) > _MOST_CHARTS:
        limits = {"charts": _MOST_CHARTS, "series": MOST_SERIES}
        yield Paragraph(words.say("sweep.more_charts", **limits), "note")


def _caption(words: Wording, measure: str, key: str, *, as_estimate: bool = True) -> str:
    """Write the caption of a chart of a measure against a key."""
    label = words.measure(measure, as_estimate=as_estimate)
    return words.say("sweep.against", measure=label, key=words.key(key))


def _power(words: Wording) -> Iterator[Block]:
    """Draw and tabulate the power of each fit and test."""
    summary = words.sweep.summary
    if SIZE in words.set_keys:
        keys = [SIZE]
    else:
        keys = _axes(words)[:1]
    charts = (
        Chart(
            f"power-{name}",
            _caption(words, name, key, as_estimate=False),
            partial(Charts(words).power, rows, key),
        )
        for name, rows in summary.dropna(subset="power").groupby("measure", sort=False)
        for key in keys
    )
    if not words.drawn_keys:
        yield from _first_charts(words, "power", charts, keys)
    yield from power_blocks(words, _LAYOUT)


def _uncertainty(words: Wording) -> Iterator[Block]:
    """Draw each measure against each drawn key, and tabulate its spread over the draws."""
    charts = (
        Chart(
            f"draws-{name}-{key}",
            _caption(words, name, key),
            partial(Charts(words).against_draws, rows, key),
        )
        for name, rows in _by_measure(words.sweep.summary)
        for key in words.drawn_keys
    )
    yield from _first_charts(words, "uncertainty", charts, words.drawn_keys)
    yield from uncertainty_blocks(words, _LAYOUT)


def _with_bands(sweep: Sweep) -> pd.DataFrame:
    """Add the middle 95% of the replicates to the summary, as the columns `low` and `high`."""
    groups = sweep.results.groupby([*sweep.record["keys"], "measure"], sort=False, observed=True)
    # The groups come in the order of the summary's rows.
    low = groups["estimate"].quantile(0.025).to_numpy()
    high = groups["estimate"].quantile(0.975).to_numpy()
    return sweep.summary.assign(low=low, high=high)


def _measures(words: Wording) -> Iterator[Block]:
    """Draw each measure against each key, or its histogram in a single cell, and tabulate them."""
    sweep = words.sweep
    draw = Charts(words)
    keys = _axes(words)
    if keys and not words.drawn_keys:
        measures = _by_measure(_with_bands(sweep).loc[words.estimates.index])
        charts = (
            Chart(f"{name}-{key}", _caption(words, name, key), partial(draw.against, rows, key))
            for key in keys
            for name, rows in measures
        )
        yield from _first_charts(words, "measures", charts, keys)
    elif not words.drawn_keys:
        estimates = sweep.results.groupby("measure", observed=True)["estimate"]
        charts = (
            Chart(name, words.measure(name), partial(draw.spread, rows, estimates.get_group(name)))
            for name, rows in _by_measure(sweep.summary)
        )
        yield from _first_charts(words, "spread", charts, [])
    columns = ["exact", "mean", "sd", "bias", "rmse", "undefined"]
    yield from table_blocks(words, "summary", words.estimates, columns, _LAYOUT, errors=True)


def _precision(words: Wording) -> Iterator[Block]:
    """Draw each measure's error against the number of women, if that is varied."""
    if SIZE not in words.set_keys or words.drawn_keys:
        return
    charts = (
        Chart(f"error-{name}", _caption(words, name, SIZE), partial(Charts(words).error, rows))
        for name, rows in _by_measure(words.sweep.summary)
        if rows[SIZE].nunique() > 1 and rows["model_se"].notna().any()
    )
    yield from _first_charts(words, "precision", charts, [SIZE])


def _coverage(words: Wording) -> Iterator[Block]:
    """Draw and tabulate how often the intervals cover the exact values."""
    rows = words.sweep.summary.dropna(subset="coverage")
    names = [name for name, _ in _by_measure(rows)][:_MOST_COVERAGE_ROWS]
    if names:
        draw = partial(Charts(words).coverage, rows[rows["measure"].isin(names)])
        yield Paragraph(words.say("sweep_note.coverage"))
        yield Chart("coverage", words.say("sweep.coverage"), draw, 1.2 + 0.45 * len(names))
    columns = ["coverage", "sd", "model_se", "no_interval"]
    yield from table_blocks(words, "coverage", rows, columns, _LAYOUT, errors=True)


def _contrasts(words: Wording) -> Iterator[Block]:
    """Tabulate each cell's differences from its baseline."""
    rows = words.sweep.tables.get("contrasts")
    if rows is None or words.drawn_keys:
        return
    first = words.sweep.tables["cells"].iloc[0]
    baseline = words.spec["baseline"] or {key: first[key] for key in words.set_keys}
    values = {
        key: value if isinstance(value, str | int | float) else str(value)
        for key, value in baseline.items()
    }
    yield Paragraph(words.say("sweep_note.contrasts", baseline=words.cell(values, list(values))))
    columns = ["exact", "difference", "lower", "upper", "undefined"]
    yield from table_blocks(words, "contrasts", rows, columns, _LAYOUT)


def _about(words: Wording) -> Iterator[Block]:
    """Give the user's notes and sources, how to rerun a replicate, and the versions used."""
    say = words.say
    record = words.sweep.record
    cells = words.sweep.tables["cells"]
    scenario = record["scenario"]
    texts = [*words.spec["notes"], *scenario.get("notes", ()), *scenario.get("sources", ())]
    yield Items(list(map(words.text, texts)))
    if "command" in cells:
        yield Paragraph(say("sweep.rerun"))
        yield Code(cells["command"].iloc[0])
    yield Paragraph(made_with(say, record["versions"]), "note")


def redraw(folder: Path, say: Language, *, formats: Sequence[str] = ()) -> None:
    """Draw the report of a finished sweep again, with its figures also in `formats`."""
    result = load_sweep(folder)
    with staged_sweep_folder(folder, [REPORT], adding=True) as stage:
        write_sweep_report(result, stage, say, formats=formats)
