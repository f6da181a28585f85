"""From checked episodes to their table: ids, covariates, weights and a survey's design."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from cohortsim.errors import CohortsimError
from cohortsim.language import Note
from cohortsim.readers.events import event_names as named
from cohortsim.readers.events.codes import Cells, numbers_in, unknown_cells
from cohortsim.readers.events.context import Reading
from cohortsim.readers.events.people import varies_within
from cohortsim.readers.events.stays import Stays
from cohortsim.readers.events.times import Ages
from cohortsim.readers.names import flag, listed, matching
from cohortsim.readers.tables.headers import ROW_NAMES
from cohortsim.support.arrays import Floats
from cohortsim.support.text_columns import TEXT

_DHS_WEIGHT_SCALE = 1e6
_DHS_FACTOR_SCALE = 100


def leave_out_weightless(reading: Reading) -> None:
    """Drop the rows of weight 0 that lack a date: a survey's women who were not interviewed."""
    table, columns = reading.table, reading.columns
    weights = None
    if columns.weights:
        weights = numbers_in(table, columns.weights)
    if weights is None or not (weights == 0).any():
        return
    needed = filter(None, [columns.birth, columns.interview, columns.time, columns.duration])
    absent = (weights == 0) & np.any([table.is_blank(name) for name in needed], axis=0)
    if absent.any() and not absent.all():
        reading.table = table.take(~absent)
        reading.notes.append(Note("events.weightless", {"count": int(absent.sum())}))


def read_design(reading: Reading) -> dict[str, Floats]:
    """Check the columns of a survey's design, and return the weights and all-women factors."""
    columns = reading.columns
    for name in filter(None, [columns.psu, columns.survey_strata]):
        reading.require(name, reading.table.is_blank(name))
    found = {}
    if columns.weights:
        found["weights"] = _weights(reading, columns.weights)
    if columns.all_women:
        found["all_women"] = _factors(reading, columns.all_women)
    return found


def _filled_numbers(reading: Reading, name: str) -> Floats:
    values = reading.table.numbers(name)
    if name in reading.table.unknown:
        unknown_cells(reading, Cells(reading.table, name), by_word=False)
    reading.require(name, np.isnan(values))
    return values


def _weights(reading: Reading, name: str) -> Floats:
    table = reading.table
    weights = _filled_numbers(reading, name)
    if (faulty := (weights < 0) | np.isinf(weights) | ~(weights > 0).any()).any():
        problem = f"the weight {table.cell(name, faulty)} in column '{name}' is not usable."
        table.refuse(faulty, problem, "Weights are finite, 0 or more, and not all 0.")
    reading.notes.append(Note("events.weights", {"column": name}))
    if named.is_named(name, "m?v005") and np.nanmean(weights) > 1000:
        reading.notes.append(Note("events.dhs_weights"))
        return weights / _DHS_WEIGHT_SCALE
    return weights


def _factors(reading: Reading, name: str) -> Floats:
    """How many women of her age, married or not, each ever-married woman stands for."""
    if not (reading.columns.events and reading.columns.interview) or reading.columns.entry:
        raise CohortsimError(
            "--all-women needs a survey's histories from birth to the interview, with "
            f"{flag('event', 'NAME=COLUMN')}."
        )
    factors = _filled_numbers(reading, name)
    if np.nanmin(factors) >= _DHS_FACTOR_SCALE:
        factors = factors / _DHS_FACTOR_SCALE
    elif np.nanmedian(factors) >= _DHS_FACTOR_SCALE or np.nanmin(factors) < 1:
        faulty = factors == np.nanmin(factors)
        problem = f"the all-women factor {factors[faulty][0]:g} in column '{name}' is too small."
        reading.table.refuse(faulty, problem, "Factors are 1 or more; in a DHS, 100 or more.")
    return factors


def mention_unused_design(reading: Reading) -> None:
    """Point to the columns that look like weights or clusters, and that nothing has taken."""
    table, columns = reading.table, reading.columns
    if "weights" not in columns.settled:
        candidates = matching(reading.free, named.LIKELY_WEIGHT)[:20]
        likely = [name for name in candidates if _could_be_weights(numbers_in(table, name))]
        if likely:
            names = {"columns": listed(likely, most=4), "column": likely[0]}
            reading.cautions.append(Note("events.unused_weights", names))
    if "psu" not in columns.settled and (clusters := matching(reading.free, named.LIKELY_CLUSTER)):
        reading.cautions.append(Note("events.unused_clusters", {"column": clusters[0]}))


def _could_be_weights(values: Floats | None) -> bool:
    if values is None:
        return False
    present = values[~np.isnan(values)]
    if len(present) < 0.9 * len(values) or np.isin(present, (0, 1)).all():
        return False
    return bool(0 <= present.min() < present.max())


@dataclass(eq=False)
class EpisodeTable:
    """The episodes with the file's other columns, and the name that each special one has there."""

    stays: Stays
    data: dict[str, Any] = field(default_factory=dict)
    names: dict[str, str] = field(default_factory=dict)
    """By role: `weights`, `psu`, `survey_strata`, `interview` and `added`."""

    @classmethod
    def of(
        cls, stays: Stays, ages: Ages, last_seen: Floats | None, design: dict[str, Floats]
    ) -> EpisodeTable:
        reading = stays.reading
        columns = reading.columns
        self = cls(stays)
        self._add("id", reading.ids)
        self.data |= {"state": stays.state, "entry": stays.entry}
        self.data |= {"exit": stays.exit, "event": stays.event}
        for name in _covariates(reading, ages):
            if name == columns.weights:
                key = self._add(name, pd.Series(design["weights"]))
            else:
                key = self._add(name, reading.table.typed(name))
            for role in ("weights", "psu", "survey_strata"):
                if name == getattr(columns, role):
                    self.names[role] = key
        # Beside a cause, the last time seen is the exit from a study, which is no interview.
        is_exit = bool(columns.events and columns.cause)
        if last_seen is not None and columns.interview and not is_exit:
            self.names["interview"] = self._add("age_at_interview", pd.Series(last_seen))
        return self

    def _add(self, name: str, by_row: pd.Series) -> str:
        """Add a column under its own name, or with `_` after it if that is taken."""
        while name in self.data:
            name += "_"
        rows = self.stays.rows
        as_they_are = len(rows) == len(by_row) and (rows[1:] > rows[:-1]).all()
        if as_they_are:
            self.data[name] = by_row.array
        else:
            self.data[name] = by_row.array.take(rows)
        return name

    def frame(self, factors: Floats | None) -> pd.DataFrame:
        """The table; with all-women `factors`, followed by the women who never married."""
        if factors is None:
            return pd.DataFrame(self.data, copy=False)
        rows = len(factors)
        if "weights" not in self.names:
            self.names["weights"] = self._add("weight", pd.Series(np.ones(rows)))
        self.names["added"] = self._add("never_married", pd.Series(np.zeros(rows, bool)))
        return self._with_never_married(pd.DataFrame(self.data, copy=False), factors)

    def _with_never_married(self, episodes: pd.DataFrame, factors: Floats) -> pd.DataFrame:
        """Give each woman a companion of her age and cluster, who has had no event.

        The companion's weight is the woman's times (factor - 1), so the two stand for all women.
        """
        stays, reading = self.stays, self.stays.reading
        chosen = stays.first & (factors[stays.rows] > 1)
        added = episodes[chosen].copy()
        added["exit"] = added[self.names["interview"]]
        added.loc[:, "event"] = np.nan
        added[self.names["weights"]] *= factors[stays.rows[chosen]] - 1
        added[self.names["added"]] = True
        if episodes["id"].dtype.kind in "iuf":
            added["id"] = episodes["id"].max() + 1 + np.arange(len(added))
        else:
            episodes["id"] = episodes["id"].astype(TEXT)
            added["id"] = added["id"].astype(TEXT) + " (never married)"
        values = {"column": reading.columns.all_women, "count": len(added)}
        reading.notes.append(Note("events.all_women", values))
        return pd.concat([episodes, added], ignore_index=True)


def passes_over_group_factors(reading: Reading) -> bool:
    """Whether the country's all-women factor was taken unasked, where groups have their own."""
    is_unasked = reading.columns.all_women is not None and not reading.was_given("all_women")
    return is_unasked and bool(matching(reading.free, "awfact."))


def clusters_by_stratum(reading: Reading) -> dict[Any, int] | None:
    """Count each stratum's clusters in the whole file, if some of its rows were not read.

    A survey without strata has one, None. Without clusters, each person is one.
    """
    columns, table = reading.columns, reading.table
    if not (columns.psu or columns.survey_strata):
        return None
    if reading.whole_table is None and reading.remaining().all():
        return None
    cluster, stratum = columns.psu or columns.id, columns.survey_strata
    whole = reading.whole_table or table
    if cluster is not None and cluster not in whole.names:  # An id joined from several columns.
        whole = table
    clusters = pd.Series(whole.categories(cluster) if cluster else np.arange(len(whole)))
    if stratum is None:
        return {None: clusters.nunique()}
    counts = clusters.groupby(whole.categories(stratum), observed=True).nunique()
    # The episodes hold a stratum's typed value, which is not always its text.
    strata = pd.DataFrame({"value": table.typed(stratum).array, "text": table.categories(stratum)})
    return {
        value: int(counts[text]) for value, text in strata.dropna().drop_duplicates().to_numpy()
    }


def _covariates(reading: Reading, ages: Ages) -> list[str]:
    """The columns that go into the episodes as they are."""
    table, columns = reading.table, reading.columns
    used = {columns.state, columns.cause, columns.duration, ROW_NAMES, *ages.columns}
    used.update(columns.spent, columns.indicators.values())
    used.update(*(columns.months.get(name, ()) for name in columns.dating))
    if reading.was_given("id") or not named.is_named(columns.id, named.LIKELY_ID):
        used.add(columns.id)
    if named.is_named(columns.id, named.ID):
        used.add(columns.id)
    used -= {columns.weights, columns.psu, columns.survey_strata}
    names = [name for name in table.names if name not in used]
    if not columns.events or reading.person.max() + 1 == len(table):
        return names
    # With a row per birth, the child's columns say nothing of the mother's whole history.
    kept = reading.remaining()
    varying = [n for n in names if varies_within(table.stored(n), reading.person)[kept].any()]
    if varying:
        reading.notes.append(Note("events.varying", {"columns": listed(varying, most=8)}))
    return [name for name in names if name not in varying]
