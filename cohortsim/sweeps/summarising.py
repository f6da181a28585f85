"""A sweep's tables, from the replicates of its cells."""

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
from cohortsim.sweeps import statistics
from cohortsim.sweeps.batches import Batch
from cohortsim.sweeps.fitting import FIT_FIELDS
from cohortsim.sweeps.planning import Cell, Plan, scenario_changes
from cohortsim.sweeps.sweep_keys import DRAW, SweepSpec

SIZE = "cohort.size"
Part = tuple[int, Mapping[str, Any]]
"""The position of a cell, and some rows about it."""


@dataclass(frozen=True, eq=False)
class Outcome:
    """One cell's replicates, with the measures that the sweep asked for."""

    measures: list[str]
    values: Floats
    exact: Floats
    validation: Floats

    @classmethod
    def of(cls, spec: SweepSpec, cell: Cell, batch: Batch) -> Outcome:
        """A measure that is asked for, and that this cell lacks, is undefined in it."""
        fitted = [name for checked_fit in cell.job.fits for name in checked_fit.measures]
        undefined = np.full_like(batch.values[:, 0], np.nan)
        found = dict(zip(batch.measures, batch.values.swapaxes(0, 1), strict=True))
        exact = defaultdict(lambda: np.nan, {**batch.exact, **cell.truths})
        asked = found if spec.measures is None else [*spec.measures, *fitted]
        kept = {name: found.get(name, undefined) for name in asked}
        for name, (first, second) in spec.differences.items():
            kept[name] = undefined.copy()
            kept[name][0] = found.get(first, undefined)[0] - found.get(second, undefined)[0]
            exact[name] = exact[first] - exact[second]
        values = np.stack(list(kept.values()), axis=1)
        return cls(list(kept), values, np.array([exact[name] for name in kept]), batch.validation)

    def less(self, other: Outcome) -> Outcome:
        """The difference in each replicate, for the measures that both have."""
        shared = [name for name in self.measures if name in other.measures]
        ours, theirs = ([side.measures.index(name) for name in shared] for side in (self, other))
        values = self.values[:1, ours] - other.values[:1, theirs]
        return Outcome(shared, values, self.exact[ours] - other.exact[theirs], self.validation)


@dataclass(frozen=True, eq=False)
class Tables:
    plan: Plan
    outcomes: Sequence[Outcome]

    def all(self) -> dict[str, pd.DataFrame]:
        """Those that have rows."""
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
        """A row for each cell, replicate and measure. Text is categorical, to save memory."""
        names = pd.Index(list(dict.fromkeys(n for each in self.outcomes for n in each.measures)))
        count = self.plan.spec.replicates
        widths = np.array([len(each.measures) for each in self.outcomes])
        numbers = np.empty((len(FIT_FIELDS) + 1, count * widths.sum()))
        for each, end in zip(self.outcomes, count * widths.cumsum(), strict=True):
            own = numbers[:, end - each.values[0].size : end].reshape(len(numbers), count, -1)
            own[:-1], own[-1] = each.values.swapaxes(1, 2), each.validation[:, None]
        keys = self._keys.astype(dict.fromkeys(self._keys.select_dtypes("str"), "category"))
        codes = [np.tile(names.get_indexer(each.measures), count) for each in self.outcomes]
        columns = {key: keys[key].array.repeat(count * widths) for key in keys}
        columns["replicate"] = np.concatenate([np.arange(count).repeat(n) for n in widths])
        columns["measure"] = pd.Categorical.from_codes(np.concatenate(codes), names)
        columns |= zip([*FIT_FIELDS, "validation_p_value"], numbers, strict=True)
        return pd.DataFrame(columns, copy=False)

    @cached_property
    def _keys(self) -> pd.DataFrame:
        cells = self.plan.cells
        return pd.DataFrame([dict(cell.point.labels) for cell in cells], range(len(cells)))

    @property
    def _drawn_keys(self) -> list[str]:
        return list(self.plan.spec.draw.values) if self.plan.spec.draw else []

    def _table(self, parts: Iterator[Part]) -> pd.DataFrame:
        """The varied keys, and then the columns of `parts`. The first gives the number of rows."""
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
        p_values = outcome.validation
        share, se = statistics.share(p_values < self.plan.spec.alpha, ~np.isnan(p_values))
        return {"validation_rejected": share, "validation_rejected_se": se}

    def _summaries(self) -> Iterator[Part]:
        for position, each in enumerate(self.outcomes):
            figures = statistics.performance(each.values, each.exact, self.plan.spec.significance)
            yield position, {"measure": each.measures, **figures, **self._rejections(each)}

    def _cells(self) -> Iterator[Part]:
        for position, (cell, each) in enumerate(zip(self.plan.cells, self.outcomes, strict=True)):
            unchecked = {"validation_unchecked": np.isnan(each.validation).sum()}
            command = {"command": _command(self.plan, cell)} if self.plan.scenario_file else {}
            yield position, {"women": [cell.size], **self._rejections(each), **unchecked, **command}

    def _compared(self, position: int) -> Outcome | None:
        baseline = self.plan.baselines[position]
        gap = self.outcomes[position].less(self.outcomes[baseline])
        return gap if baseline != position and gap.measures else None

    def _contrasts(self) -> Iterator[Part]:
        for position, baseline in enumerate(self.plan.baselines):
            if gap := self._compared(position):
                about = {"baseline": str(self.plan.cells[baseline].point), "exact": gap.exact}
                figures = statistics.paired(gap.values[0])
                yield position, {"measure": gap.measures, **about, **figures}

    def _uncertainties(self) -> Iterator[Part]:
        draw = self.plan.spec.draw
        if not draw:
            return
        for first in range(0, len(self.outcomes), draw.count):
            positions = range(first, first + draw.count)
            levels = [self.outcomes[position] for position in positions]
            gaps = list(filter(None, map(self._compared, positions)))
            for kind, outcomes in (("value", levels), ("contrast", gaps)):
                if outcomes:
                    yield first, _split(outcomes, kind)

    def _sample_sizes(self, summary: pd.DataFrame) -> pd.DataFrame:
        """For each fit or test, the number of women with which it has the power asked for."""
        if SIZE not in self.plan.spec.vary or summary["power"].isna().all():
            return pd.DataFrame()
        target, others = self.plan.spec.power, [*self._keys.columns.drop(SIZE), "measure"]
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


def _split(draws: Sequence[Outcome], kind: str) -> dict[str, Any]:
    """A measure that a draw lacks is undefined in it."""
    names = list(dict.fromkeys(name for each in draws for name in each.measures))
    values = np.full((len(names), len(draws), draws[0].values.shape[-1]), np.nan)
    exact = np.full(values.shape[:2], np.nan)
    for draw, each in enumerate(draws):
        rows = list(map(names.index, each.measures))
        values[rows, draw], exact[rows, draw] = each.values[0], each.exact
    return {"measure": names, "of": kind, **statistics.uncertainty(values, exact)}


def _command(plan: Plan, cell: Cell) -> str:
    """Reruns the cell's first replicate alone."""
    assert plan.scenario_file
    own = scenario_changes(cell.point.changes)
    changes = {key: value for key, value in plan.spec.fixed.items() if key not in own} | own
    words = ["cohortsim", "run", plan.scenario_file.as_posix()]
    for key, value in changes.items():
        words += ["--set", f"{key}={_written(value)}"]
    return quoted([*words, "--seed", str(cell.job.scenario["seed"]), "--replicate", "0"])


def _written(value: Any) -> str:
    if isinstance(value, str) and value.isidentifier() and parse_value(value) == value:
        return value
    if isinstance(value, Mapping):  # JSON would turn a level such as 1 into text.
        return f"{{{', '.join(f'{_written(k)}: {_written(v)}' for k, v in value.items())}}}"
    return json.dumps(plain(value), ensure_ascii=False)
