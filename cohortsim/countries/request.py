"""What a new scenario is to be of, checked."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

from cohortsim.countries.archive import YEARS, Country
from cohortsim.countries.lookup import find_country
from cohortsim.errors import CohortsimError, located
from cohortsim.readers.tables.year_labels import parse_years
from cohortsim.scenario.percentages import read_fraction

_FEWEST_CHILDLESS = 0.001


class Targets(NamedTuple):
    """What a hazard of first births must give, among women who do not die."""

    childless: float
    mean_age: float


@dataclass(frozen=True)
class Request:
    """A country, and the years of birth or the calendar year whose rates are wanted."""

    country: Country
    years: range
    period: bool
    targets: Targets | None

    @property
    def is_range(self) -> bool:
        return len(self.years) > 1

    @property
    def when(self) -> str:
        """The years, as they stand in the names of files."""
        if self.period:
            return f"{self.years[0]}_period"
        if self.is_range:
            return f"{self.years[0]}-{self.years[-1]}"
        return str(self.years[0])


def checked_request(
    country: Any, year: Any, period: bool, childless: Any, mean_age: Any
) -> Request:
    """Check the arguments of `new_scenario`."""
    request = Request(find_country(country), _years(year), period, _targets(childless, mean_age))
    if period and request.is_range:
        raise CohortsimError(
            "A synthetic cohort has the rates of one year. Give one year, or leave out `--period`."
        )
    return request


def _years(year: Any) -> range:
    """From 1985, `1950-2000` or (1950, 2000). The last year is included."""
    if isinstance(year, range) and year.step == 1 and year:
        year = (year[0], year[-1])
    if isinstance(year, tuple | list):
        text = "-".join(map(str, year))
    else:
        text = str(year).strip()
    written = re.fullmatch(r"(\d{1,9})(?:-(\d{3,9}))?", text)
    if written:
        span = (int(written[1]), int(written[2] or written[1]))
    else:
        span = parse_years(text)  # type: ignore[assignment]
    if span is None or text.endswith(("+", "-")):
        raise CohortsimError(
            f"'{text[:30]}' is not a year such as 1985, or a range such as 1950-2000."
        )
    first, last = span
    if first > last:
        raise CohortsimError(f"The years {text} run backwards. Write {last}-{first}.")
    for end in (first, last):
        if not YEARS[0] <= end <= YEARS[-1]:
            raise CohortsimError(
                f"There are no rates for the year {end}. The UN's run from {YEARS[0]} to "
                f"{YEARS[-1]}: choose a year among those, or use rate files of your own."
            )
    return range(first, last + 1)


def _targets(childless: Any, mean_age: Any) -> Targets | None:
    if childless is None and mean_age is None:
        return None
    if childless is None or mean_age is None:
        raise CohortsimError(
            "A hazard of first births needs both targets, as in `--childless 0.15 --mean-age 26` "
            "(in Python, `childless` and `mean_age`). Give both, or neither."
        )
    with located("The share childless"):
        share = _number(childless)
        if not _FEWEST_CHILDLESS <= share < 1:
            raise CohortsimError(
                f"must be at least {_FEWEST_CHILDLESS} and below 1, and it is {share:g}. "
                "Write 15 in 100 as 0.15 or 15%."
            )
    with located("The mean age at first birth"):
        return Targets(share, _number(mean_age))


def _number(given: Any) -> float:
    value = read_fraction(given)
    if isinstance(value, str) and re.fullmatch(r"-?(\d+\.?\d*|\.\d+)(e-?\d+)?", value):
        value = float(value)
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise CohortsimError(f"'{str(given)[:30]}' is not a number. Use a point for decimals.")
    return float(value)
