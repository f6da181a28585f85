"""Age labels such as `15-19`, `Menos de 1` and `85 y más`, and the intervals that they make."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from cohortsim.errors import CohortsimError
from cohortsim.support.arrays import Flags, Floats

OLDEST = 1000
_N = r"(\d{1,4}(?:[.,]\d+)?)"
_UNITS = re.compile(r"\b(?:a[ñn]os?|years?|yrs?|old|of age|de edad|aged?|edad)\b|^de\b|^[xy](?=\d)")
_AND_OVER = r"(?:y|o|and|or|&) ?(?:m[aá]s|\+|over|more|older|above|up|mayores)"
_UNDER = r"menos de|menor(?:es)? (?:de|a)|under|less than|below|<"
_FORMS = {
    "start": re.compile(_N),
    "range": re.compile(rf"{_N} ?(?:--?|\u2013|\u2014|a|al|to|_) ?{_N}"),
    "bracket": re.compile(r"[\[(](\d+(?:\.\d+)?) ?[,;] ?(\d+(?:\.\d+)?|inf)[)\]]"),
    "open": re.compile(rf"{_N} ?(?:\+|plus|{_AND_OVER})|(?:>=|\u2265|\+) ?{_N}"),
    "under": re.compile(rf"(?:{_UNDER}) ?{_N}"),
    "and_under": re.compile(rf"{_N} ?(?:-|(?:y|o|and|or) (?:menos|under|less|younger))"),
}
# An age that holds spaces, in a table whose columns are also set apart by spaces.
SPACED_AGE = (
    rf"(?i:(?:de )?\d+ (?:a|to|-) \d+|\d+(?: años)? {_AND_OVER}|(?:{_UNDER}) \d+)"
    r"(?i: a[ñn]os?| years?)?(?!\S)"
)
_DATE_LIKE = re.compile(r"\d{4}-\d\d-\d\d.*|\d+[-/ ][a-z]{3}\.?|[a-z]{3}\.?[-/ ]\d+|\d+/\d+/\d+")


class AgeLabel(NamedTuple):
    form: str
    low: float
    high: float = math.nan


@lru_cache(maxsize=4096)
def parse_age(text: str) -> AgeLabel | None:
    """What the label says, or None if it is not an age."""
    bare = " ".join(_UNITS.sub(" ", text.lower()).split())
    bare = re.sub(r"\buno?\b", "1", bare)
    for form, pattern in _FORMS.items():
        if match := pattern.fullmatch(bare):
            ages = [float(part.replace(",", ".")) for part in match.groups() if part]
            if form == "under":
                return AgeLabel(form, 0.0, ages[0])
            return AgeLabel("open" if ages[-1] == math.inf else form, *ages)
    return None


def age_label(text: str) -> AgeLabel:
    label = parse_age(text)
    if label is not None and label.low <= OLDEST:
        return label
    if not text:
        raise CohortsimError("the age is missing. Fill it in, or remove the row.")
    if _DATE_LIKE.fullmatch(text.lower()):
        raise CohortsimError(
            f"the age '{text}' is a date: a spreadsheet has probably turned a group such as 1-4 "
            "into one. Write it as '1 to 4', or give only the age at which each group starts."
        )
    if re.match(r"-\d", text):
        raise CohortsimError(f"the age {text} is negative. Ages start at 0.")
    raise CohortsimError(
        f"'{text[:60]}' is not an age. Write ages as 15, 15-19 or 85+, or remove the row."
    )


def interval_edges(
    labels: Sequence[AgeLabel], widths: Floats | None, place: Callable[[int], str]
) -> Floats:
    """Where each of these sorted, distinct intervals starts, and then where the last one ends."""
    starts = np.array([label.low for label in labels])
    ends = _stated_ends(labels) if widths is None else starts + widths
    for index in np.flatnonzero(np.abs(ends[:-1] - starts[1:]) > 1e-6).tolist():
        following = starts[index + 1]
        if ends[index] > following:
            raise CohortsimError(
                f"{place(index + 1)}: the ages from {following:g} overlap the group that starts "
                f"at {starts[index]:g} ({place(index)}). Give each age one rate."
            )
        raise _gap(place(index + 1), ends[index], following)
    if np.isnan(ends[:-1]).any():
        _refuse_skipped_ages(starts, np.isnan(ends), place)
    end = ends[-1]
    if np.isnan(end):
        end = starts[-1] + (starts[-1] - starts[-2] if len(starts) > 1 else 1)
    if end <= starts[-1]:
        raise CohortsimError(f"{place(len(starts) - 1)}: the age group ends before it starts.")
    return np.append(starts, end)


def _stated_ends(labels: Sequence[AgeLabel]) -> Floats:
    """NaN where a label gives only its start. `15-19` ends at 20, but `15-20, 20-25` also does."""
    starts = {label.low for label in labels}
    ranges = [label for label in labels if label.form == "range"]
    touching = sum(label.high in starts and label.high > label.low for label in ranges)
    inclusive = touching <= (len(ranges) - 1) / 2
    among_ranges = bool(ranges) and inclusive
    ends = []
    for form, low, high in labels:
        if form == "open":
            ends.append(math.inf)
        elif form == "range":
            ends.append(high + inclusive)
        elif form == "start" and among_ranges and low == 0:
            ends.append(1.0)
        else:
            ends.append(high)
    return np.array(ends)


def _refuse_skipped_ages(starts: Floats, unstated: Flags, place: Callable[[int], str]) -> None:
    """A wider step inside a run of even ones is a lost row, not a wider interval."""
    steps = np.round(np.diff(starts), 9)
    sizes, counts = np.unique(steps, return_counts=True)
    usual = sizes[counts.argmax()]
    even = np.flatnonzero(steps == usual)
    if len(even) < 0.6 * len(steps):
        return
    for index in np.flatnonzero((steps > usual * 1.5) & unstated[:-1]).tolist():
        inside = even[0] < index < even[-1]
        lone = usual == 1 and steps[index] == 2 and len(even) == len(steps) - 1
        if inside or lone:
            raise _gap(place(index + 1), starts[index] + usual, starts[index + 1])


def _gap(place: str, start: float, end: float) -> CohortsimError:
    return CohortsimError(
        f"{place}: ages from {start:g} up to {end:g} are missing. Add them, or write the wider "
        "group as a range such as 15-19."
    )
