"""Labels of calendar time: `1990`, `X1990`, `1990-1994`, `1995-00`, `2010/12` and `1950+`."""

from __future__ import annotations

import re
from functools import lru_cache

_YEAR = r"(?:1[5-9]|2[0-2])\d\d"
_SPAN = rf"({_YEAR})(?: ?(?:[-\u2013\u2014/_]|al?|to|\.(?=\d{{4}})) ?({_YEAR}|\d\d))?"
_LABEL = re.compile(rf"[XxYy]?{_SPAN}(?:\.0+)?[-+]?(?: ?\*+| ?\(\w{{1,2}}\)| [a-z\d]/)?")
YEARS_IN_TEXT = re.compile(rf"(?<![\d/])(?<!\d[.,-]){_SPAN}(?![\d/]|[.,-]\d)")
_LONGEST_SHORT_FORM = 30


@lru_cache(maxsize=4096)
def parse_years(text: str) -> tuple[int, int] | None:
    """The first and last year as the label writes them, or None if it is not a year."""
    match = _LABEL.fullmatch(text)
    if match is None:
        return None
    first = int(match[1])
    last = int(match[2] or first)
    if last < 100:
        last = first + (last - first) % 100
        if last - first > _LONGEST_SHORT_FORM:
            return None
    if last >= first:
        return (first, last)
    return None


def years_named_in(text: str) -> str | None:
    """The one year or period that a title or a column's name mentions."""
    labels = {match[0] for match in YEARS_IN_TEXT.finditer(text) if parse_years(match[0])}
    if len(labels) == 1:
        return labels.pop()
    return None
