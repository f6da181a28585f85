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


class Layout(NamedTuple):
    most_rows: int
    has_subheadings: bool
    """A measure's name has a row of its own, rather than a column."""


def table_blocks(
    words: Wording,
    name: str,
    rows: pd.DataFrame,
    columns: Sequence[str],
    layout: Layout,
    *,
    errors: bool = False,
) -> Iterator[Block]:
    """Some columns of a stored table, measure by measure. `errors` go in brackets."""
    say = words.say
    keys = [key for key in words.sweep.record["keys"] if key in rows]
    keys = [key for key in keys if key not in words.drawn_keys]
    shown = [c for c in columns if (rows[c].any() if c in _COUNTS else rows[c].notna().any())]
    if not shown:
        return
    as_estimate = "power" not in columns and name != "sample_size"
    figure = _formatter(words, name, errors)
    most, apart = layout.most_rows, layout.has_subheadings and bool(keys)
    lines: list[list[str]] = []
    order = rows["measure"].factorize()[0].argsort(kind="stable")
    for measure, group in rows.iloc[order[:most]].groupby("measure", sort=False):
        label = [words.measure(measure, as_estimate=as_estimate)]
        lines += [label] * apart
        for position, row in enumerate(group.to_dict("records")):
            lead = [] if apart else [""] if position else label
            values = [words.value(row[key]) for key in keys]
            lines.append([*lead, *values, *(figure(row, column) for column in shown)])
    heads = [*[say("column.measure")] * (not apart), *map(words.axis, keys)]
    heads += [say(f"sweep_column.{column}") for column in shown]
    text_columns = (not apart) + (keys[:1] == [VARIANT])
    caption = say(f"sweep_table.{name}", power=100 * words.spec["power"])
    yield Table(heads, lines, caption, text_columns, folded=len(lines) > _LONGEST_UNFOLDED)
    if len(rows) > most:
        yield Paragraph(say("sweep.more_rows", shown=most, rows=len(rows)), "note")


def _formatter(words: Wording, name: str, errors: bool) -> Callable[[Mapping[str, Any], str], str]:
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

    return with_error if errors else plainly


def power_blocks(words: Wording, layout: Layout) -> Iterator[Block]:
    summary, needed = words.sweep.summary, words.sweep.tables.get("sample_size")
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
    table = words.sweep.tables.get("uncertainty")
    columns = ["mean", "lower", "upper", "parameter_sd", "noise_sd", "parameter_share", "undefined"]
    for kind, rows in () if table is None else table.groupby("of", sort=False):
        yield from table_blocks(words, f"uncertain_{kind}", rows, columns, layout)


def findings(words: Wording) -> Iterator[Block]:
    """What must be known before any figure is quoted."""
    say, record, summary = words.say, words.sweep.record, words.sweep.summary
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
        some = say("sweep.in_some_cells", text=text, count=remark["cells"], cells=cells)
        remarks.append(text if remark["cells"] == cells else some)
    yield Items(_at_most(words, remarks, 12))


def _at_most(words: Wording, remarks: list[str], most: int) -> list[str]:
    more = [words.say("sweep.more_remarks", count=len(remarks) - most)] * (len(remarks) > most)
    return remarks[:most] + more


def _validation(words: Wording) -> Paragraph:
    """Cells share their random numbers, so each is judged alone, and the worst is reported."""
    from scipy.special import bdtrc

    cells, alpha = words.sweep.tables["cells"], words.spec["alpha"]
    checked = words.sweep.record["replicates"] - cells["validation_unchecked"]
    if not checked.any():
        return Paragraph(words.say("sweep.not_validated"), "caution")
    rejected = (cells["validation_rejected"].fillna(0) * checked).round().astype(int)
    counts = {"rejected": int(rejected.sum()), "checked": int(checked.sum()), "alpha": 100 * alpha}
    text = words.say("sweep.validation", **counts)
    if bdtrc(rejected - 1, checked, alpha).min() * len(cells) < _UNLIKELY:
        return Paragraph(f"{text} {words.say('sweep.too_many_rejected')}", "bad")
    return Paragraph(text)
