"""A sweep's keys, cells, measures and numbers, as its reader should see them."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from cohortsim.language import Language, catalog
from cohortsim.report.labels import in_language, labels_in, measure_label, name_label, sentence_case
from cohortsim.sweeps.sweep_folder import Sweep
from cohortsim.sweeps.sweep_keys import DRAW, VARIANT

_MOST_DECIMALS = 8


@dataclass(frozen=True, eq=False)
class Wording:
    sweep: Sweep
    say: Language

    @property
    def spec(self) -> Mapping[str, Any]:
        return self.sweep.record["sweep"]

    @property
    def drawn_keys(self) -> list[str]:
        return list(self.spec["draw"]["values"]) if self.spec["draw"] else []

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
        title = self.spec["title"] or self.sweep.record["scenario"].get("title")
        return self.text(title) if title else self.say("sweep.title")

    @property
    def subtitle(self) -> str:
        record, cells = self.sweep.record, len(self.sweep.tables["cells"])
        counts = {"cells": cells, "replicates": record["replicates"], "seed": str(record["seed"])}
        return self.say("sweep.subtitle", **counts)

    def text(self, text: Any) -> str:
        return in_language(text if isinstance(text, Mapping) else str(text), self.say)

    @cached_property
    def _labels(self) -> dict[str, str]:
        stored = self.sweep.record["scenario"].get("labels", {}) | self.spec["labels"]
        written = {name: t if isinstance(t, Mapping) else str(t) for name, t in stored.items()}
        return labels_in(written, self.say)

    def key(self, key: str) -> str:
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
        return key

    def axis(self, key: str) -> str:
        """A key that has no label keeps its letters as they are."""
        return key if self.key(key) == key != VARIANT else sentence_case(self.key(key))

    def _name(self, name: str) -> str:
        return name_label(name, self.say, self._labels)

    def value(self, value: Any) -> str:
        if isinstance(value, str):
            return self._labels.get(value, value)
        # Four digits take no thousands mark, since they may be a year.
        return self.say.number(value, ",.0f" if abs(value) >= 10_000 else ".6g")

    def cell(self, row: Mapping[str, Any], keys: Sequence[str]) -> str:
        return "; ".join(
            self.value(row[key]) if key == VARIANT else f"{self.key(key)} = {self.value(row[key])}"
            for key in keys
        )

    def measure(self, measure: str, *, as_estimate: bool = True) -> str:
        """A fit's estimate is a log ratio, and a test's is its statistic."""
        fitted = self.sweep.record["fitted"].get(measure)
        label = self._labels.get(measure)
        if not fitted:
            return sentence_case(
                label
                or measure_label(measure, self.say, self._labels, self.sweep.record["repeating"])
            )
        term = measure.removeprefix(fitted["fit"]).removeprefix(".")
        if "parameter_of" in fitted:
            return sentence_case(label or f"{self._name(fitted['fit'])}: {term}")
        label = label or self._name(fitted["fit"]) + (f": {self._name(term)}" if term else "")
        scale = self.say("sweep.log_ratio" if term else "sweep.statistic")
        return sentence_case(f"{label} ({scale})" if as_estimate else label)

    @cached_property
    def _decimals(self) -> dict[str, int]:
        """Enough to show the first digit of the smallest Monte Carlo error."""
        summary = self.sweep.summary
        errors = summary["mc_se"].where(summary["mc_se"] > 1e-12).groupby(summary["measure"]).min()
        return {
            name: min(max(-math.floor(math.log10(error)), 1), _MOST_DECIMALS) if error > 0 else 3
            for name, error in errors.items()
        }

    def amount(self, value: float, measure: str) -> str:
        return self.say.number(value, f"z,.{self._decimals[measure]}f")

    def percent(self, share: float) -> str:
        return self.say.number(None) if pd.isna(share) else self.say("sweep.percent", x=100 * share)
