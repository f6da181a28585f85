"""The words for measures, events, states and groups, in the reader's language."""

from __future__ import annotations

from collections.abc import Collection, Mapping

from cohortsim.analysis.measures import Measure, SummaryRow
from cohortsim.language import Language, catalog


def in_language(text: str | Mapping[str, str | None], say: Language) -> str:
    """Pick the reader's version of a scenario's text: a string, or `{en: ..., es: ...}`.

    If that language is missing, take the other.
    """
    if isinstance(text, str):
        return text
    return text.get(say.code) or next(filter(None, text.values()), "")


def labels_in(
    stored: Mapping[str, str | Mapping[str, str | None]], say: Language
) -> dict[str, str]:
    """Put a scenario's `labels` into the reader's language, for the other functions here."""
    return {name: in_language(text, say) for name, text in stored.items()}


def name_label(name: str, say: Language, labels: Mapping[str, str] | None = None) -> str:
    """Label an event or a state.

    The user's own label comes first, then the catalog's for a usual name, and then the name itself.
    """
    if labels and name in labels:
        return labels[name]
    if f"usual.{name}" in catalog():
        return say(f"usual.{name}")
    return name


def group_label(group: str, say: Language, labels: Mapping[str, str] | None = None) -> str:
    """Label a group: `education=low, region=north` becomes "education: low, region: north"."""
    return ", ".join(
        ": ".join(name_label(word, say, labels) for word in part.split("=", 1))
        for part in group.split(", ")
    )


def kind_label(
    measure: Measure,
    say: Language,
    *,
    at: float | None = None,
    repeats: bool = False,
    in_ages: bool = True,
    own_windows: bool = False,
) -> str:
    """Label a measure, by the most specific table of the catalog that has it.

    Args:
        measure: The measure.
        say: The reader's language.
        at: The age or share at which it is taken, if any.
        repeats: Whether its event can repeat, so that it may be about the first occurrence.
        in_ages: Whether the times are ages.
        own_windows: Whether women are followed between their own ages.
    """
    tables = ["measure"]
    if not in_ages:
        tables.append("measure_in_time")
    if repeats:
        tables.append("measure_of_first")
    if repeats and not in_ages:
        tables.append("measure_of_first_in_time")
    if own_windows:
        tables.append("measure_in_window")
    keys = [f"{table}.{measure.name}" for table in reversed(tables)]
    return say(next((key for key in keys if key in catalog()), keys[-1]), at=at)


def measure_label(
    name: str,
    say: Language,
    labels: Mapping[str, str] | None = None,
    repeating: Collection[str] = (),
    own_windows: bool = False,
) -> str:
    """Label a row, as in "first birth: mean age (education: low)". Any other name is kept."""
    row = SummaryRow.parse(name)
    if row is None:
        return name
    repeats = row.subject in repeating
    label = kind_label(row.measure, say, at=row.argument, repeats=repeats, own_windows=own_windows)
    if row.subject is not None:
        label = f"{name_label(row.subject, say, labels)}: {label}"
    if row.group is not None:
        label += f" ({group_label(row.group, say, labels)})"
    return label


def sentence_case(text: str) -> str:
    """Capitalise the first letter, and leave the rest as it is."""
    return text[:1].upper() + text[1:]
