"""Whether two names are likely to be one name, typed in two ways."""

from __future__ import annotations

import re
from enum import IntEnum
from functools import lru_cache

from cohortsim.readers.names import words_of

_ROMAN_NUMERAL = re.compile(r"[ivx]+[abc]?")
_SERIES_OF_LETTERS = ("abcd", "xyz", "ao", "fm")
_PREFIXES = ("a", "e", "i")  # As in asymptomatic, emigration and ilegal.


class Likeness(IntEnum):
    """How much two names look like one."""

    DIFFERENT = 0
    """Among these are the members of a series, such as `parity1` and `parity2`."""
    CLOSE = 1
    """One letter apart, as different words often are: `hired` and `fired`, `hijo` and `hija`."""
    MISTYPED = 2
    """One letter is added, lost, changed or swapped with the next: `healthy` and `helthy`."""
    SAME = 3
    """The same but for capitals, accents and separators."""


@lru_cache(maxsize=16_384)
def likeness(first: str, second: str) -> Likeness:
    """Judge how much two names look like one."""
    ours, theirs = words_of(first), words_of(second)
    if numbers_in(first) != numbers_in(second):
        return Likeness.DIFFERENT
    if "".join(ours) == "".join(theirs):
        return Likeness.SAME
    if len(ours) != len(theirs):
        return _likeness_of_words("".join(ours), "".join(theirs), may_add_a_word=True)
    differing = [pair for pair in zip(ours, theirs, strict=True) if pair[0] != pair[1]]
    if len(differing) > 1:
        return Likeness.DIFFERENT
    return _likeness_of_words(*differing[0])


def numbers_in(name: str) -> list[str]:
    """The numbers in a name, which tell the members of a series apart."""
    return [word for word in words_of(name) if word.isdecimal()]


def _likeness_of_words(first: str, second: str, *, may_add_a_word: bool = False) -> Likeness:
    shorter, longer = sorted((first, second), key=len)
    position = 0  # Of the first letter that differs.
    while position < len(shorter) and shorter[position] == longer[position]:
        position += 1
    if len(longer) < 3 or not _is_one_slip(shorter[position:], longer[position:]):
        return Likeness.DIFFERENT
    are_numerals = _ROMAN_NUMERAL.fullmatch(shorter) and _ROMAN_NUMERAL.fullmatch(longer)
    has_prefix = longer[1:] == shorter and longer[0] in _PREFIXES
    has_suffix = may_add_a_word and position == len(shorter)  # As in `stage` and `stage_b`.
    if are_numerals or has_prefix or has_suffix or not longer[position].isalpha():
        return Likeness.DIFFERENT

    is_last_letter = position == len(longer) - 1 == len(shorter) - 1
    ends_in_series = is_last_letter and any(
        shorter[-1] in series and longer[-1] in series for series in _SERIES_OF_LETTERS
    )
    changes_initial = position == 0 and sorted(shorter) != sorted(longer)
    if len(longer) == 3 or changes_initial or ends_in_series:
        return Likeness.CLOSE
    return Likeness.MISTYPED


def _is_one_slip(shorter: str, longer: str) -> bool:
    """Whether two texts that differ in their first letter differ by one slip of the keyboard."""
    is_added = longer[1:] == shorter
    is_changed = len(longer) == len(shorter) and longer[1:] == shorter[1:]
    is_swapped = longer[1::-1] + longer[2:] == shorter
    return is_added or is_changed or is_swapped
