"""Put a sweep's keys, cells, measures and numbers into the reader's words."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from cohortsim.analysis.measures import SummaryRow
from cohortsim.language import UNDEFINED, Language, catalog
from cohortsim.report.labels import in_language, labels_in, measure_label, name_label, sentence_case
from cohortsim.sweeps.sweep_folder import Sweep
from cohortsim.sweeps.sweep_keys import DRAW, VARIANT

_MOST_DECIMALS = 8


@dataclass(frozen=True, eq=False)
class Wording:
    """A sweep with the labels and number formats that its page, figures and summary share."""

    sweep: Sweep
    say: Language

    @property
    def spec(self) -> Mapping[str, Any]:
        """The sweep's keys, as its record holds them."""
        return self.sweep.record["sweep"]

    @property
    def drawn_keys(self) -> list[str]:
        """The keys whose values were drawn from a distribution."""
        if self.spec["draw"]:
            return list(self.spec["draw"]["values"])
        return []

    @property
    def set_keys(self) -> list[str]:
        """The keys whose values were chosen, not drawn."""
        return [key for key in self.sweep.record["keys"] if key not in (DRAW, *self.drawn_keys)]

    @property
    def estimates(self) -> pd.DataFrame:
        """The summary without tests, and without what is certain, unless that was asked for."""
        summary = self.sweep.summary
        tests = [name for name, each in self.sweep.record["fitted"].items() if each["fit"] == name]
        left_out = summary["measure"].isin(tests)
        if self.spec["measures"] is None:
            is_fixed = (summary["sd"] == 0) & np.isclose(summary["mean"], summary["exact"])
            left_out |= is_fixed.groupby(summary["measure"]).transform("all")
        return summary[~left_out]

    @property
    def title(self) -> str:
        """The sweep's title, or else its scenario's, or a plain one."""
        title = self.spec["title"] or self.sweep.record["scenario"].get("title")
        if title:
            return self.text(title)
        return self.say("sweep.title")

    @property
    def subtitle(self) -> str:
        """The numbers of cells and replicates, and the seed."""
        record = self.sweep.record
        cells = len(self.sweep.tables["cells"])
        counts = {"cells": cells, "replicates": record["replicates"], "seed": str(record["seed"])}
        return self.say("sweep.subtitle", **counts)

    def text(self, text: Any) -> str:
        """Put one of the user's texts into the reader's language."""
        return in_language(text if isinstance(text, Mapping) else str(text), self.say)

    @cached_property
    def _labels(self) -> dict[str, str]:
        """The user's labels. The sweep's take the place of the scenario's."""
        stored = self.sweep.record["scenario"].get("labels", {}) | self.spec["labels"]
        written = {name: t if isinstance(t, Mapping) else str(t) for name, t in stored.items()}
        return labels_in(written, self.say)

    def key(self, key: str) -> str:
        """Label a dotted key: by the user's label, or else by the catalog, or else as it is."""
        if key in self._labels:
            return self._labels[key]
        if (usual := f"sweep_key.{key.replace('.', '_')}") in catalog():
            return self.say(usual)
        match key.split("."):
            case ["events", event, "scale" | "shift" | "never" as option]:
                return self.say(f"sweep_event_key.{option}", event=self._name(event))
            case ["events", event, "ratios", *term] if term:
                names = {"event": self._name(event), "term": " ".join(map(self._name, term))}
                return self.say("sweep_event_key.ratio", **names)
            case ["calibrate", "targets", *name] if SummaryRow.parse(".".join(name)):
                measure = measure_label(".".join(name), self.say, self._labels)
                return self.say("calibration.target_of", measure=measure)
        return key

    def axis(self, key: str) -> str:
        """Label a key for an axis or a column. One that has no label is not capitalised."""
        label = self.key(key)
        if label == key and key != VARIANT:
            return key
        return sentence_case(label)

    def _name(self, name: str) -> str:
        return name_label(name, self.say, self._labels)

    def value(self, value: Any) -> str:
        """Write one value of a varied key."""
        if isinstance(value, str):
            return self._labels.get(value, value)
        # Four digits take no thousands mark, since they may be a year.
        return self.say.number(value, ",.0f" if abs(value) >= 10_000 else ".6g")

    def cell(self, row: Mapping[str, Any], keys: Sequence[str]) -> str:
        """Name a cell by its values of some keys."""
        return "; ".join(
            self.value(row[key]) if key == VARIANT else f"{self.key(key)} = {self.value(row[key])}"
            for key in keys
        )

    def measure(self, measure: str, *, as_estimate: bool = True) -> str:
        """Label a measure.

        With `as_estimate`, the label of a regression's term adds that it is a log ratio, and that
        of a test that it is the statistic.
        """
        fitted = self.sweep.record["fitted"].get(measure)
        label = self._labels.get(measure)
        if not fitted:
            repeating = self.sweep.record["repeating"]
            own_windows = self.sweep.record.get("own_windows", False)
            label = label or measure_label(measure, self.say, self._labels, repeating, own_windows)
            return sentence_case(label)
        fit = self._name(fitted["fit"])
        term = measure.removeprefix(fitted["fit"]).removeprefix(".")
        if "parameter_of" in fitted:
            return sentence_case(label or f"{fit}: {term}")
        if not label:
            label = f"{fit}: {self._name(term)}" if term else fit
        if as_estimate:
            scale = self.say("sweep.log_ratio" if term else "sweep.statistic")
            label += f" ({scale})"
        return sentence_case(label)

    @cached_property
    def _decimals(self) -> dict[str, int]:
        """For each measure, the decimals that reach its smallest Monte Carlo error."""
        summary = self.sweep.summary
        errors = summary["mc_se"].where(summary["mc_se"] > 1e-12).groupby(summary["measure"]).min()
        return {
            name: min(max(-math.floor(math.log10(error)), 1), _MOST_DECIMALS) if error > 0 else 3
            for name, error in errors.items()
        }

    def amount(self, value: float, measure: str) -> str:
        """Write a figure in a measure's own unit, with the decimals that suit the measure."""
        return self.say.number(value, f"z,.{self._decimals[measure]}f")

    def percent(self, share: float) -> str:
        """Write a share as a percentage."""
        if pd.isna(share):
            return UNDEFINED
        return self.say("sweep.percent", x=100 * share)
