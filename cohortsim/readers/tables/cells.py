"""What a cell of text holds: nothing, a number in either notation, or words."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from cohortsim.support.arrays import Floats

NO_TEXT = frozenset({"", ".", "na", "n/a", "nan", "null", "<na>", "nat", "#n/a", "#n/d"})
NO_NUMBER = NO_TEXT | {
    *("..", "...", "\u2026", "-", "--", "\u2013", "\u2014", ":", "none"),
    *("s/d", "n/d", "nd", "n.d.", "n.a."),
}
MARKS = {".": "point", ",": "comma"}
_OTHER_MARK = {".": ",", ",": "."}
_SPACERS = " '\u2019_"
AMBIGUOUS = r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3} ?%?"


def notation(mark: str) -> str:
    """The pattern of a number whose decimal mark is `mark`."""
    grouped = rf"[1-9][0-9]{{0,2}}(?:[{_OTHER_MARK[mark]}{_SPACERS}][0-9]{{3}})+"
    digits = rf"(?:{grouped}|[0-9]+)(?:[{mark}][0-9]*)?|[{mark}][0-9]+"
    return rf"[-+]?(?:(?:{digits})(?:[eE][-+]?[0-9]+)? ?%?|[Ii]nf)"


NUMBER = f"(?:{notation('.')}|{notation(',')})"
_NUMBER = re.compile(NUMBER)
_PLAIN = re.compile(r"-?[0-9]{1,20}(?:\.[0-9]*)?(?:[eE]-[0-9]{1,2})?")
_FLAGGED = re.compile(rf"({NUMBER}|:)(?: ?\*+| [bcdefnprsuz]{{1,3}}| ?\([a-z]\)| [a-z]/)")


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def without_flag(cell: str) -> str:
    """A figure without the mark that points to a footnote: `0.11*`, `0.11 e` or `: p`."""
    match = _FLAGGED.fullmatch(cell)
    if match:
        return match[1]
    return cell


def tidy(cells: pd.Series) -> pd.Series:
    """Without padding, and with plain spaces and minus signs."""
    spaced = cells.str.replace("[\u00a0\u202f\u2009]", " ", regex=True)
    return spaced.str.replace("\u2212", "-").str.strip()


def marks_shown(cells: pd.Series) -> set[str]:
    """The decimal marks of those cells that can be read in one way only."""
    point, comma = (cells.str.fullmatch(notation(mark)) for mark in ".,")
    return {mark for mark, only in {".": point & ~comma, ",": comma & ~point}.items() if only.any()}


def parse_numbers(cells: pd.Series, mark: str) -> Floats:
    """The numbers written with decimal mark `mark`, and NaN for every other cell."""
    bare = cells.where(cells.str.fullmatch(notation(mark)))
    bare = bare.str.replace(f"[{_OTHER_MARK[mark]}{_SPACERS}%+]", "", regex=True)
    numbers = bare.str.replace(",", ".").astype("float64[pyarrow]").to_numpy(float, na_value=np.nan)
    return np.where(cells.str.endswith("%"), numbers / 100, numbers)


def plain_numbers(cells: list[str]) -> Floats | None:
    """A quick reading of cells that are empty or plainly have a decimal point, or else None."""
    given = [cell for cell in cells if cell]
    if not all(map(_PLAIN.fullmatch, given)):
        return None
    pointed = [cell for cell in given if "." in cell]
    if pointed and all(re.fullmatch(AMBIGUOUS, cell) for cell in pointed):
        return None
    return np.array([float(cell or "nan") for cell in cells])


def as_text(value: object) -> str:
    """A code as people write it: 3, not 3.0."""
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return str(value)
