"""The tables and findings that the report and the terminal share."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from cohortsim.language import Note
from cohortsim.report.page import Block, Items, Paragraph, Table
from cohortsim.report.sweep.wording import Wording
from cohortsim.sweeps.summarising import SIZE
from cohortsim.sweeps.sweep_keys import VARIANT

_SHARES = ("coverage", "power", "parameter_share", "validation_rejected")
_COUNTS = ("undefined", "no_interval", "pairs", "draws", "women")
_UNLIKELY = 0.001
_LONGEST_UNFOLDED = 16
_MOST_REMARKS = 12


class Layout(NamedTuple):
    """How much room a table has: more on a page, and less in a terminal."""

    most_rows: int
    has_subheadings: bool
    """Whether a measure's name has a row of its own, rather than a column."""


def table_blocks(
    words: Wording,
    name: str,
    rows: pd.DataFrame,
    columns: Sequence[str],
    layout: Layout,
    *,
    errors: bool = False,
) -> Iterator[Block]:
    """Present some columns of one of a sweep's tables, measure by measure.

    Args:
        words: The sweep and its labels.
        name: The catalog's name for the table's caption.
        rows: The rows to present. A note says so if there is no room for all.
        columns: The columns to present. Any that is empty, or counts nothing, is left out.
        layout: How much room there is.
        errors: Whether each figure has its Monte Carlo error after it, in brackets.
    """
    say = words.say
    keys = [key for key in words.sweep.record["keys"] if key in rows]
    keys = [key for key in keys if key not in words.drawn_keys]
    as_estimate = "power" not in columns and name != "sample_size"
    columns = [column for column in columns if _says_something(rows, column)]
    if not columns:
        return
    figure = _formatter(words, name, errors)
    has_subheadings = layout.has_subheadings and bool(keys)

    lines: list[list[str]] = []
    by_measure = rows["measure"].factorize()[0].argsort(kind="stable")
    for measure, group in rows.iloc[by_measure[: layout.most_rows]].groupby("measure", sort=False):
        label = words.measure(measure, as_estimate=as_estimate)
        if has_subheadings:
            lines.append([label])
        for position, row in enumerate(group.to_dict("records")):
            line = [words.value(row[key]) for key in keys]
            line += [figure(row, column) for column in columns]
            if not has_subheadings:
                line.insert(0, label if position == 0 else "")
            lines.append(line)

    headings = [words.axis(key) for key in keys]
    headings += [say(f"sweep_column.{column}") for column in columns]
    text_columns = 1 if keys[:1] == [VARIANT] else 0
    if not has_subheadings:
        headings.insert(0, say("column.measure"))
        text_columns += 1
    caption = say(f"sweep_table.{name}", power=100 * words.spec["power"])
    yield Table(headings, lines, caption, text_columns, folded=len(lines) > _LONGEST_UNFOLDED)
    if len(rows) > layout.most_rows:
        yield Paragraph(say("sweep.more_rows", shown=layout.most_rows, rows=len(rows)), "note")


def _says_something(rows: pd.DataFrame, column: str) -> bool:
    """Tell whether a column has any value, or for a count, any above zero."""
    if column in _COUNTS:
        return bool(rows[column].any())
    return bool(rows[column].notna().any())


def _formatter(words: Wording, name: str, errors: bool) -> Callable[[Mapping[str, Any], str], str]:
    """Make the function that writes one figure of the table `name`, from its row and column."""

    def plainly(row: Mapping[str, Any], column: str) -> str:
        if column in _COUNTS or name == "sample_size":
            return words.say.number(row[column], ",.0f")
        if column.removesuffix("_se") in _SHARES:
            return words.percent(row[column])
        return words.amount(row[column], row["measure"])

    def with_error(row: Mapping[str, Any], column: str) -> str:
        error = "mc_se" if column == "mean" else f"{column}_se"
        if pd.isna(row.get(error)):
            return plainly(row, column)
        return f"{plainly(row, column)} ({plainly(row, error)})"

    if errors:
        return with_error
    return plainly


def power_blocks(words: Wording, layout: Layout) -> Iterator[Block]:
    """Tabulate the power of each fit and test, and the numbers of women that they need."""
    summary = words.sweep.summary
    needed = words.sweep.tables.get("sample_size")
    fitted = words.sweep.record["fitted"]
    tests = [measure for measure, each in fitted.items() if "parameter_of" not in each]
    tested = summary[summary["measure"].isin(tests)]
    yield from table_blocks(words, "power", tested, ["power", "undefined"], layout, errors=True)
    if needed is not None:
        yield from table_blocks(words, "sample_size", needed, ["women", "lower", "upper"], layout)
        if needed["women"].isna().any():
            power = 100 * words.spec["power"]
            yield Paragraph(words.say("sweep.outside_sizes", power=power, key=SIZE), "note")


def uncertainty_blocks(words: Wording, layout: Layout) -> Iterator[Block]:
    """Tabulate the spread over the draws, of the values and then of the contrasts."""
    table = words.sweep.tables.get("uncertainty")
    if table is None:
        return
    columns = ["mean", "lower", "upper", "parameter_sd", "noise_sd", "parameter_share", "undefined"]
    for kind, rows in table.groupby("of", sort=False):
        yield from table_blocks(words, f"uncertain_{kind}", rows, columns, layout)


def findings(words: Wording) -> Iterator[Block]:
    """Say what must be known before any figure is quoted: validation, gaps and remarks."""
    say = words.say
    record = words.sweep.record
    summary = words.sweep.summary
    yield _validation(words)
    counts = summary.groupby("measure", sort=False)[["undefined", "replicates"]].sum()
    undefined = [
        say("sweep.undefined_in", measure=words.measure(name), count=count, total=total)
        for name, count, total in counts[counts["undefined"] > 0].itertuples()
    ]
    if undefined:
        yield Paragraph(say("sweep.undefined"), "caution")
        failures = [
            say("sweep.failure", fit=fit, **{**first, "cell": first["cell"] or "1"})
            for fit, first in record["first_failures"].items()
        ]
        yield Items([*undefined, *failures])
    cells = len(words.sweep.tables["cells"])
    remarks = []
    for remark in record["remarks"]:
        text = say.note(Note.from_json(remark))
        if remark["cells"] != cells:
            text = say("sweep.in_some_cells", text=text, count=remark["cells"], cells=cells)
        remarks.append(text)
    if len(remarks) > _MOST_REMARKS:
        more = say("sweep.more_remarks", count=len(remarks) - _MOST_REMARKS)
        remarks = [*remarks[:_MOST_REMARKS], more]
    yield Items(remarks)


def _validation(words: Wording) -> Paragraph:
    """Say how often validation rejected, and whether that is more than chance allows.

    Cells share their random numbers, so each is judged alone, and the worst decides.
    """
    from scipy.special import bdtrc

    cells = words.sweep.tables["cells"]
    alpha = words.spec["alpha"]
    checked = words.sweep.record["replicates"] - cells["validation_unchecked"]
    if not checked.any():
        return Paragraph(words.say("sweep.not_validated"), "caution")
    rejected = (cells["validation_rejected"].fillna(0) * checked).round().astype(int)
    counts = {"rejected": int(rejected.sum()), "checked": int(checked.sum()), "alpha": 100 * alpha}
    text = words.say("sweep.validation", **counts)
    if bdtrc(rejected - 1, checked, alpha).min() * len(cells) < _UNLIKELY:
        return Paragraph(f"{text} {words.say('sweep.too_many_rejected')}", "bad")
    return Paragraph(text)
