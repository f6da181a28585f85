"""Age labels such as `15-19`, `Menos de 1` and `85 y más`, and the intervals that they make."""

from __future__ import annotations

import html
import math
import re
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from cohortsim.errors import CohortsimError
from cohortsim.readers.names import plain
from cohortsim.support.arrays import Flags, Floats

OLDEST = 1000
_N = r"(\d{1,4}(?:[.,]\d+)?)"
_YEARS = r"a[ñn]os?|ans?|anni|jahren?|years?|yrs?"
_UNITS = re.compile(
    rf"(?<![^\W\d])(?:{_YEARS}|old|of age|de [ei]dade?|aged?|edad)\b|^de\b|^[xy](?=\d)"
)
_AND_OVER = (
    r"(?:y|o|e|ou|et|und|oder|and|or|&) ?"
    r"(?:m[aá]s|mais|plus|mehr|[aä]lter|oltre|pi[uù]|\+|over|more|older|above|up|mayores)"
)
_UNDER = r"menos de|menor(?:es)? (?:de|a|que)|moins de?|meno di|unter|under|less than|below|<"
# The codes of Eurostat, SDMX and the WHO, and how people would write each.
_CODES = (
    (r"(?:y_?|age|years)lt(\d+)", r"<\1"),
    (r"(?:y_?|age|years)ge(\d+)|(?:age|years)(\d+)plus", r"\1\2+"),
    (r"(?:y|age|years)(\d+)[-t](\d+)", r"\1-\2"),
)
_FOOTNOTE = re.compile(r"(?<=\S) ?(?:\*+|\([a-z\d]\)| [a-z\d]/)$")
_TOTAL = re.compile(
    r"(?:sub|grand_|gran_)?tota(?:l|les|ls|le|is|l_general)|suma?|all(?:_ages)?|insgesamt"
    r"|tod[ao]s(?:_las_edades|_as_idades)?|ensemble|tfr|tgf|isf|icf"
    r"|total_fertility.*|tasa_global_de_fecundidad.*|taxa_de_fecundidade_total.*"
)
_UNKNOWN = re.compile(
    r"(?:(?:age|edad|idade)_)?(?:unk(?:nown)?|not_(?:stated|specified|known)|unspecified"
    r"|(?:no|nao)_(?:indicad|especificad|declarad|informad|identificad)[oa]s?|no_consta"
    r"|sin_(?:especificar|datos?|informacion)|(?:ignorad|desconocid)[oa]s?|se_ignora|inconnu)"
)
_FORMS = {
    "start": re.compile(_N),
    "range": re.compile(rf"{_N} ?(?:--?|\u2013|\u2014|a|à|al|to|bis|_) ?{_N}"),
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
    """An age as it is written: its form (a key of `_FORMS`), and the ages that it names."""

    form: str
    low: float
    high: float = math.nan


@lru_cache(maxsize=4096)
def parse_age(text: str) -> AgeLabel | None:
    """What the label says, or None if it is not an age."""
    bare = _FOOTNOTE.sub("", html.unescape(text).lower())
    for code, spelling in _CODES:
        if match := re.fullmatch(code, bare):
            bare = match.expand(spelling)
    bare = " ".join(_UNITS.sub(" ", bare).split())
    bare = re.sub(r"\b(?:uno?|um|one)\b", "1", bare)
    for form, pattern in _FORMS.items():
        if match := pattern.fullmatch(bare):
            ages = [float(part.replace(",", ".")) for part in match.groups() if part]
            if form == "under":
                return AgeLabel(form, 0.0, ages[0])
            return AgeLabel("open" if ages[-1] == math.inf else form, *ages)
    return None


def names_total(text: str) -> bool:
    """Whether the label stands for all ages together."""
    return bool(_TOTAL.fullmatch(plain(text)))


def names_unknown_age(text: str) -> bool:
    return bool(_UNKNOWN.fullmatch(plain(text)))


def age_label(text: str) -> AgeLabel:
    """What the label says, or an error that tells why it is not an age."""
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
    if widths is None:
        ends = _stated_ends(labels)
    else:
        ends = starts + widths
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
