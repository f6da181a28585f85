"""Simulate and solve two scenarios, and turn what comes out into a comparison's tables."""

from __future__ import annotations

import math
import secrets
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd

from cohortsim.analysis.design import design_of
from cohortsim.analysis.exact_values import solved
from cohortsim.analysis.intervals import Settings
from cohortsim.analysis.measures import SummaryRow, rows_of
from cohortsim.analysis.remarks import reasons_for_gaps, remarks_on, remarks_on_gaps
from cohortsim.analysis.tables import stacked
from cohortsim.comparisons.comparison_folder import SIDES, Comparison
from cohortsim.comparisons.decomposing import Decomposition, decompose
from cohortsim.comparisons.overlays import curves_of
from cohortsim.comparisons.pairing import Difference, SimulatedSide, paired_differences
from cohortsim.engines.cohorts import Simulation, choose_engine
from cohortsim.engines.tables import can_compile
from cohortsim.errors import CohortsimError, choices_for, located
from cohortsim.exact.values import Exact
from cohortsim.language import Note
from cohortsim.runs.running import versions
from cohortsim.scenario.loading import ResolvedScenario
from cohortsim.support.folders import plain
from cohortsim.version import FORMAT_VERSION

_MOST_FOR_SIMPY = 2000  # A few women are simulated before the compiled engine has loaded.
_SUMMARY_COLUMNS = (
    *("measure", "a", "b", "difference", "se", "lower", "upper"),
    *("exact_a", "exact_b", "exact_difference"),
)


class Draws(NamedTuple):
    """The women and the random numbers that both scenarios get."""

    size: int
    seed: int
    replicate: int
    notes: Sequence[Note]


def common_draws(a: ResolvedScenario, b: ResolvedScenario) -> Draws:
    """Take the larger size and the lower seed, so that the order of A and B does not matter."""
    notes = []
    sizes = {a.spec.cohort.size, b.spec.cohort.size}
    if len(sizes) > 1:
        notes.append(Note("compare.sizes", {"size": max(sizes)}))
    seeds = {(own.seed, own.replicate) for own in (a.spec, b.spec) if own.seed is not None}
    drawn = secrets.randbelow(10**9), min(a.spec.replicate, b.spec.replicate)
    seed, replicate = min(seeds, default=drawn)
    if len(seeds) > 1:
        notes.append(Note("compare.seeds", {"seed": seed}))
    return Draws(max(sizes), seed, replicate, notes)


@dataclass(frozen=True, eq=False)
class _Side:
    """One scenario, simulated and solved."""

    scenario: ResolvedScenario
    simulated: SimulatedSide
    exact: Exact | None
    exact_values: Mapping[str, float]
    exact_notes: Sequence[Note]

    @classmethod
    def of(
        cls, scenario: ResolvedScenario, draws: Draws, advance: Callable[[int], None] | None
    ) -> _Side:
        model = scenario.model
        engine = "simpy"
        if draws.size > _MOST_FOR_SIMPY and can_compile(model):
            engine = "compiled"
        engine = choose_engine(engine, model, draws.size)
        simulation = Simulation(model, draws.size, draws.seed, draws.replicate, engine)
        return cls(scenario, SimulatedSide.of(simulation, advance), *solved(model, draws.size))

    def estimate(self, row: SummaryRow) -> float:
        """Give a measure's simulated value, or NaN if this scenario has no such measure."""
        if row not in self.simulated.estimates:
            return math.nan
        return float(self.simulated.estimates[row].estimate[0])

    def exact_value(self, row: SummaryRow) -> float:
        """Give a measure's exact value, or NaN."""
        return self.exact_values.get(row.name, math.nan)

    def described(self, source: str | None) -> dict[str, Any]:
        """Describe the scenario for the record, so that a report needs no model."""
        scenario, estimates = self.scenario, self.simulated.estimates
        design = design_of(scenario.model)
        remarks = [*remarks_on(design), *self.exact_notes, *remarks_on_gaps(estimates)]
        return scenario.spec.model_dump(include={"title", "labels", "notes", "sources"}) | {
            "source": source,
            "measures": [row.name for row in estimates],
            "cautions": [note.to_json() for note in scenario.cautions],
            "remarks": [note.to_json() for note in remarks],
            "why_empty": reasons_for_gaps(estimates),
            "inputs": scenario.inputs,
            "scenario": scenario.content,
            "design": design.to_json(),
        }


def compare_scenarios(
    a: ResolvedScenario,
    b: ResolvedScenario,
    *,
    measures: Collection[str] = (),
    sources: Sequence[str | None] = (None, None),
    command: str | None = None,
    advance: Callable[[int], None] | None = None,
) -> Comparison:
    """Compare two scenarios.

    Args:
        a: The scenario from which differences are counted.
        b: The other.
        measures: Those whose differences to split. By default, all.
        sources: The files from which the scenarios came, for the record.
        command: The command line, for the record.
        advance: Is told the number of women in each block of either cohort, as it is done.
    """
    rows_a, rows_b = (list(rows_of(design_of(own.model), Settings())) for own in (a, b))
    shared = [row for row in rows_a if row in set(rows_b)]
    chosen = _chosen(measures, shared, [*rows_a, *rows_b])
    draws = common_draws(a, b)
    sides = []
    for letter, scenario in zip(SIDES, (a, b), strict=True):
        with located(letter):
            sides.append(_Side.of(scenario, draws, advance))
    first, second = sides

    differences = paired_differences(first.simulated, second.simulated, draws.size, draws.seed)
    decomposition = _decomposition(first, second, chosen, were_named=bool(measures))
    curves = [curves_of(side.simulated.statistics[None], side.exact) for side in sides]
    tables = {
        "summary": _summary(first, second, [*dict.fromkeys([*rows_a, *rows_b])], differences),
        "decomposition": decomposition.table,
        "curves": stacked(dict(zip(SIDES, curves, strict=True)), "scenario"),
    }
    remarks = [*draws.notes, *_on_windows(a, b), *decomposition.notes]
    record = {
        "format_version": FORMAT_VERSION,
        "size": draws.size,
        "seed": draws.seed,
        "replicate": draws.replicate,
        "command": command,
        "versions": versions(),
        "method": "stepwise replacement in both directions",
        "measures": list(measures),
        "factors": {factor.key: factor._asdict() for factor in decomposition.factors},
        "remarks": [note.to_json() for note in remarks],
        "intervals": {row.name: own.remark for row, own in differences.items() if own.remark},
        "tables": {name: list(table.columns) for name, table in tables.items()},
    }
    for letter, side, source in zip(SIDES, sides, sources, strict=True):
        record[letter] = side.described(source)
    return Comparison(tables, plain(record))


def _chosen(
    measures: Collection[str], shared: Sequence[SummaryRow], every: Sequence[SummaryRow]
) -> list[SummaryRow]:
    """Look up the measures that were asked for, and refuse one that is not in both scenarios."""
    by_name = {row.name: row for row in shared}
    for name in measures:
        if name in by_name:
            continue
        if any(row.name == name for row in every):
            problem = f"Only one of the scenarios has the measure '{name}'."
        else:
            problem = f"There is no measure '{name}'."
        if not by_name:
            raise CohortsimError(f"{problem} They have none in common.")
        raise CohortsimError(f"{problem} {choices_for(name, list(by_name))}")
    return [by_name[name] for name in dict.fromkeys(measures or by_name)]


def _summary(
    a: _Side, b: _Side, rows: Sequence[SummaryRow], differences: Mapping[SummaryRow, Difference]
) -> pd.DataFrame:
    lines = []
    for row in rows:
        difference, se, lower, upper, _ = differences.get(row, Difference(math.nan))
        simulated = a.estimate(row), b.estimate(row), difference, se, lower, upper
        exact_a, exact_b = a.exact_value(row), b.exact_value(row)
        lines.append((row.name, *simulated, exact_a, exact_b, exact_b - exact_a))
    return pd.DataFrame(lines, columns=list(_SUMMARY_COLUMNS))


def _decomposition(
    a: _Side, b: _Side, rows: Sequence[SummaryRow], *, were_named: bool
) -> Decomposition:
    """Split the differences in those of some measures that have exact values."""
    known = [row for row in rows if math.isfinite(b.exact_value(row) - a.exact_value(row))]
    lacking = [
        letter
        for letter, side in zip(SIDES, (a, b), strict=True)
        if not any(map(math.isfinite, side.exact_values.values()))
    ]
    if lacking or not (a.exact and b.exact):
        return Decomposition(notes=[Note("unsplit.no_exact", {"names": ", ".join(lacking)})])
    found = decompose(a.exact, b.exact, known)
    if were_named and len(known) < len(rows):
        names = ", ".join(row.name for row in rows if row not in known)
        notes = [*found.notes, Note("unsplit.no_value", {"names": names})]
        return Decomposition(found.table, found.factors, notes)
    return found


def _on_windows(a: ResolvedScenario, b: ResolvedScenario) -> list[Note]:
    """Say so if the same measure covers other ages in A than in B."""
    windows = {(own.model.origin, own.model.observation.horizon) for own in (a, b)}
    if len(windows) > 1:
        return [Note("compare.windows")]
    return []
