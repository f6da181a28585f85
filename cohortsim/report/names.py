"""The words for measures, events, states and groups, in the reader's language."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import NamedTuple

from cohortsim.language import Language, catalog

_MEASURE = re.compile(
    r"(?:(?P<whole>(?:restricted_)?life_expectancy)|(?P<subject>.+?)\."
    r"(?P<kind>probability|net_probability|mean_age|median_age|mean_count|share))"
    r"(?:\[(?P<group>.*)\])?",
    re.DOTALL,
)


class Measure(NamedTuple):
    """The parts of a name such as `first_birth.mean_age[education=low]`."""

    subject: str | None
    """The event, state or total. A life expectancy has none."""
    kind: str
    group: str | None


def parse_measure(measure: str) -> Measure | None:
    """None for a name that no run's summary holds."""
    found = _MEASURE.fullmatch(measure)
    return found and Measure(found["subject"], found["whole"] or found["kind"], found["group"])


def in_language(text: str | Mapping[str, str | None], say: Language) -> str:
    """A scenario's text, which is a string or `{en: ..., es: ...}`."""
    if isinstance(text, str):
        return text
    return text.get(say.code) or next(filter(None, text.values()), "")


def labels_in(
    stored: Mapping[str, str | Mapping[str, str | None]], say: Language
) -> dict[str, str]:
    """A scenario's `labels`, as the `labels` that the functions here take."""
    return {name: in_language(text, say) for name, text in stored.items()}


def name_label(name: str, say: Language, labels: Mapping[str, str] | None = None) -> str:
    """The user's label for an event or state; else ours for a usual name; else the name."""
    if labels and name in labels:
        return labels[name]
    return say(f"usual.{name}") if f"usual.{name}" in catalog() else name


def group_label(group: str, say: Language, labels: Mapping[str, str] | None = None) -> str:
    """`education=low, region=north` as "education: low, region: north", each word by its label."""
    return ", ".join(
        ": ".join(name_label(word, say, labels) for word in part.split("=", 1))
        for part in group.split(", ")
    )


def measure_label(measure: str, say: Language, labels: Mapping[str, str] | None = None) -> str:
    """Such as "first birth: mean age (education: low)". An unknown measure keeps its name."""
    parts = parse_measure(measure)
    if not parts:
        return measure
    label = say(f"measure.{parts.kind}")
    if parts.subject is not None:
        label = f"{name_label(parts.subject, say, labels)}: {label}"
    return label if parts.group is None else f"{label} ({group_label(parts.group, say, labels)})"


def sentence_case(text: str) -> str:
    """With a capital first letter, and the rest as it is."""
    return text[:1].upper() + text[1:]
