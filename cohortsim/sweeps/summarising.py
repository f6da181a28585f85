"""Make a sweep's tables from the replicates of its cells."""

from __future__ import annotations

import json
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from cohortsim.readers.documents import parse_value
from cohortsim.support.arrays import Floats
from cohortsim.support.folders import plain
from cohortsim.support.shell import quoted
from cohortsim.support.text_columns import text_columns
from cohortsim.sweeps import statistics
from cohortsim.sweeps.batches import Batch
from cohortsim.sweeps.fitting import FIT_FIELDS
from cohortsim.sweeps.planning import Cell, Plan, scenario_changes
from cohortsim.sweeps.sweep_keys import DRAW, SweepSpec

SIZE = "cohort.size"
CALIBRATED = "calibrated."
CALIBRATED_MC_SE = "calibrated_mc_se."
"""In cells.csv these stand before each adjusted key, for its value and its Monte Carlo error."""
Part = tuple[int, Mapping[str, Any]]
"""The position of a cell, and some rows about it."""


@dataclass(frozen=True, eq=False)
class Outcome:
    """One cell's replicates, with the measures that the sweep asked for.

    Attributes:
        measures: Their names.
        values: An array whose axes are FIT_FIELDS, the measures and the replicates.
        exact: Each measure's exact value, or NaN.
        validation: Validation's p-value in each replicate.
    """

    measures: list[str]
    values: Floats
    exact: Floats
    validation: Floats

    @classmethod
    def of(cls, spec: SweepSpec, cell: Cell, batch: Batch) -> Outcome:
        """Pick the measures asked for out of a cell's batch, and add the sweep's `differences`.

        A measure that this cell lacks is undefined in it.
        """
        fitted = [name for checked_fit in cell.job.fits for name in checked_fit.measures]
        undefined = np.full_like(batch.values[:, 0], np.nan)
        found = dict(zip(batch.measures, batch.values.swapaxes(0, 1), strict=True))
        exact = defaultdict(lambda: np.nan, {**batch.exact, **cell.true_values})
        asked = found if spec.measures is None else [*spec.measures, *fitted]
        kept = {name: found.get(name, undefined) for name in asked}
        for name, (first, second) in spec.differences.items():
            kept[name] = undefined.copy()
            kept[name][0] = found.get(first, undefined)[0] - found.get(second, undefined)[0]
            exact[name] = exact[first] - exact[second]
        values = np.stack(list(kept.values()), axis=1)
        return cls(list(kept), values, np.array([exact[name] for name in kept]), batch.validation)

    def less(self, other: Outcome) -> Outcome:
        """Subtract another cell's estimates in each replicate, for the measures that both have."""
        shared = [name for name in self.measures if name in other.measures]
        ours = [self.measures.index(name) for name in shared]
        theirs = [other.measures.index(name) for name in shared]
        values = self.values[:1, ours] - other.values[:1, theirs]
        return Outcome(shared, values, self.exact[ours] - other.exact[theirs], self.validation)


@dataclass(frozen=True, eq=False)
class Tables:
    """Makes a sweep's tables from its plan and the outcome of each of its cells."""

    plan: Plan
    outcomes: Sequence[Outcome]

    def all(self) -> dict[str, pd.DataFrame]:
        """Make each table, and give those that have rows by their names."""
        summary = self._table(self._summaries())
        tables = {
            "summary": summary,
            "cells": self._table(self._cells()),
            "contrasts": self._table(self._contrasts()),
            "uncertainty": self._table(self._uncertainties()).drop(
                columns=[DRAW, *self._drawn_keys], errors="ignore"
            ),
            "sample_size": self._sample_sizes(summary),
        }
        return {name: table for name, table in tables.items() if len(table)}

    def results(self) -> pd.DataFrame:
        """Make the table with a row for each cell, replicate and measure.

        It may be very long, so its numbers are written in place and its text is categorical.
        """
        names = pd.Index(list(dict.fromkeys(n for each in self.outcomes for n in each.measures)))
        count = self.plan.spec.replicates
        widths = np.array([len(each.measures) for each in self.outcomes])
        numbers = np.empty((len(FIT_FIELDS) + 1, count * widths.sum()))
        for each, end in zip(self.outcomes, count * widths.cumsum(), strict=True):
            own = numbers[:, end - each.values[0].size : end].reshape(len(numbers), count, -1)
            own[:-1] = each.values.swapaxes(1, 2)
            own[-1] = each.validation[:, None]
        keys = self._keys.astype(dict.fromkeys(text_columns(self._keys), "category"))
        codes = [np.tile(names.get_indexer(each.measures), count) for each in self.outcomes]
        columns = {key: keys[key].array.repeat(count * widths) for key in keys}
        columns["replicate"] = np.concatenate([np.arange(count).repeat(n) for n in widths])
        columns["measure"] = pd.Categorical.from_codes(np.concatenate(codes), names)
        columns |= zip([*FIT_FIELDS, "validation_p_value"], numbers, strict=True)
        return pd.DataFrame(columns, copy=False)

    @cached_property
    def _keys(self) -> pd.DataFrame:
        """The labels of the cells, with a row for each cell and a column for each varied key."""
        cells = self.plan.cells
        return pd.DataFrame([dict(cell.point.labels) for cell in cells], range(len(cells)))

    @property
    def _drawn_keys(self) -> list[str]:
        if not self.plan.spec.draw:
            return []
        return list(self.plan.spec.draw.values)

    def _table(self, parts: Iterator[Part]) -> pd.DataFrame:
        """Join some parts into a table, with their cells' labels as its first columns.

        A part's first column sets its number of rows. A single value is repeated down them.
        """
        positions: list[int] = []
        columns: dict[str, list[Any]] = {}
        for position, part in parts:
            rows = len(next(iter(part.values())))
            positions += [position] * rows
            for name, values in part.items():
                many = values if np.ndim(values) else [values] * rows
                columns.setdefault(name, []).extend(np.asarray(many).tolist())
        cells = np.array(positions, int)
        keys = {key: values.array.take(cells) for key, values in self._keys.items()}
        return pd.DataFrame(keys | columns)

    def _rejections(self, outcome: Outcome) -> dict[str, Any]:
        """Give the share of a cell's checked replicates that validation rejected, and its error."""
        p_values = outcome.validation
        share, se = statistics.share(p_values < self.plan.spec.alpha, ~np.isnan(p_values))
        return {"validation_rejected": share, "validation_rejected_se": se}

    def _summaries(self) -> Iterator[Part]:
        """Yield each cell's rows of summary.csv."""
        for position, each in enumerate(self.outcomes):
            figures = statistics.performance(each.values, each.exact, self.plan.spec.significance)
            yield position, {"measure": each.measures, **figures, **self._rejections(each)}

    def _cells(self) -> Iterator[Part]:
        """Yield each cell's row of cells.csv."""
        calibrated = {
            column: None for each in self.plan.cells for column in _calibrated_values(each)
        }
        for position, (cell, each) in enumerate(zip(self.plan.cells, self.outcomes, strict=True)):
            row = {"women": [cell.size], **self._rejections(each)}
            row["validation_unchecked"] = np.isnan(each.validation).sum()
            found = _calibrated_values(cell)
            row |= {column: found.get(column, np.nan) for column in calibrated}
            if self.plan.scenario_file:
                row["command"] = _command(self.plan, cell)
            yield position, row

    def _compared(self, position: int) -> Outcome | None:
        """Give a cell's difference from its baseline, unless it is one or they share no measure."""
        baseline = self.plan.baselines[position]
        gap = self.outcomes[position].less(self.outcomes[baseline])
        if baseline != position and gap.measures:
            return gap
        return None

    def _contrasts(self) -> Iterator[Part]:
        """Yield each cell's rows of contrasts.csv."""
        for position, baseline in enumerate(self.plan.baselines):
            if gap := self._compared(position):
                about = {"baseline": str(self.plan.cells[baseline].point), "exact": gap.exact}
                figures = statistics.paired(gap.values[0])
                yield position, {"measure": gap.measures, **about, **figures}

    def _uncertainties(self) -> Iterator[Part]:
        """Yield the rows of uncertainty.csv for each setting, whose draws are consecutive cells."""
        draw = self.plan.spec.draw
        if not draw:
            return
        for first in range(0, len(self.outcomes), draw.count):
            positions = range(first, first + draw.count)
            levels = [self.outcomes[position] for position in positions]
            gaps = list(filter(None, map(self._compared, positions)))
            yield first, _split(levels, "value")
            if gaps:
                yield first, _split(gaps, "contrast")

    def _sample_sizes(self, summary: pd.DataFrame) -> pd.DataFrame:
        """Find, for each fit or test, the number of women that gives the power asked for."""
        if SIZE not in self.plan.spec.vary or summary["power"].isna().all():
            return pd.DataFrame()
        target = self.plan.spec.power
        others = [*self._keys.columns.drop(SIZE), "measure"]
        idle = [
            any(each.is_idle and measure in each.measures for each in cell.job.fits)
            for cell, outcome in zip(self.plan.cells, self.outcomes, strict=True)
            for measure in outcome.measures
        ]
        has_effect = ~np.array(idle) & (summary["exact"] != 0)
        rows = []
        for labels, group in summary[has_effect].groupby(others, sort=False):
            own = group.sort_values(SIZE)[[SIZE, "power", "replicates", "undefined"]]
            sizes, power, replicates, undefined = own.to_numpy(float).T
            if np.isfinite(power).any():
                found = statistics.sizes_for(target, sizes, power, replicates - undefined)
                rows.append([*labels, target, *found])
        return pd.DataFrame(rows, columns=[*others, "power", "women", "lower", "upper"])


def _calibrated_values(cell: Cell) -> dict[str, float]:
    """Give what a cell's calibration found, by its column of cells.csv."""
    columns = {}
    if cell.calibration:
        for each in cell.calibration.keys:
            columns[CALIBRATED + each.key] = each.value
            if each.mc_se is not None:
                columns[CALIBRATED_MC_SE + each.key] = each.mc_se
    return columns


def _split(draws: Sequence[Outcome], kind: str) -> dict[str, Any]:
    """Split the spread over some draws by its source. A missing measure counts as undefined."""
    names = list(dict.fromkeys(name for each in draws for name in each.measures))
    values = np.full((len(names), len(draws), draws[0].values.shape[-1]), np.nan)
    exact = np.full(values.shape[:2], np.nan)
    for draw, each in enumerate(draws):
        rows = list(map(names.index, each.measures))
        values[rows, draw] = each.values[0]
        exact[rows, draw] = each.exact
    return {"measure": names, "of": kind, **statistics.uncertainty(values, exact)}


def _command(plan: Plan, cell: Cell) -> str:
    """Write the command that reruns a cell's first replicate alone."""
    assert plan.scenario_file
    own = scenario_changes(cell.point.changes)
    changes = {key: value for key, value in plan.spec.fixed.items() if key not in own} | own
    words = ["cohortsim", "run", plan.scenario_file.as_posix()]
    for key, value in changes.items():
        words += ["--set", f"{key}={_written(value)}"]
    return quoted([*words, "--seed", str(cell.job.scenario["seed"]), "--replicate", "0"])


def _written(value: Any) -> str:
    """Write a value so that `--set` reads it back the same."""
    if isinstance(value, str) and value.isidentifier() and parse_value(value) == value:
        return value
    if isinstance(value, Mapping):  # JSON would turn a level such as 1 into text.
        items = [f"{_written(key)}: {_written(item)}" for key, item in value.items()]
        return "{" + ", ".join(items) + "}"
    return json.dumps(plain(value), ensure_ascii=False)
