"""The file in which the countries' rates ship. `scripts/derive_world_rates.py` writes it.

They are derived from United Nations, DESA, Population Division, World Population Prospects 2024
(CC BY 3.0 IGO). The countries' names in English and Spanish are from the Unicode CLDR.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import astuple, dataclass
from functools import cache
from pathlib import Path
from zipfile import ZIP_DEFLATED, ZipFile, ZipInfo

import numpy as np

from cohortsim.support.arrays import Floats, Ints

ARCHIVE = Path(__file__).with_name("world_rates.npz")
YEARS = np.arange(1950, 2101)
LAST_ESTIMATED_YEAR = 2023
AGES_OF_DEATH = np.arange(111)
"""The last is an open group."""
AGES_OF_CHILDBEARING = np.arange(10, 55)

# A figure is stored as a whole number of steps on a log scale, which is linear below `_TINY`.
_STEP = 0.001
_TINY = 1e-6


@dataclass(frozen=True)
class Country:
    """A country or area, or the world, with its codes and names."""

    un_code: str
    iso2: str
    iso3: str
    en: str
    es: str
    un_name: str

    def name(self, lang: str) -> str:
        return {"en": self.en, "es": self.es}[lang]


@dataclass(frozen=True, eq=False)
class CountryRates:
    """Women's rates, with a row for each of `YEARS`."""

    mortality: Floats
    """The hazard of death at each of `AGES_OF_DEATH`."""
    fertility: Floats
    """Births of all orders per woman-year, at each of `AGES_OF_CHILDBEARING`."""
    girls: Floats
    """The share of girls among the year's births."""


@cache
def countries() -> tuple[Country, ...]:
    """The countries that have rates."""
    with np.load(ARCHIVE) as archive:
        return tuple(Country(*row) for row in archive["countries"].tolist())


def rates_of(country: Country) -> CountryRates:
    """Read one country's rates, and leave the others packed."""
    with np.load(ARCHIVE) as archive:
        return CountryRates(
            mortality=_unpacked(archive[f"{country.iso3}_mortality"]),
            fertility=_unpacked(archive[f"{country.iso3}_fertility"]),
            girls=_unpacked(archive[f"{country.iso3}_girls"]),
        )


def write_archive(path: Path, rates: Mapping[Country, CountryRates]) -> None:
    """Store the rates, each to within 0.05%. The same rates give the same bytes."""
    arrays = {"countries": np.array([astuple(country) for country in rates])}
    for country, own in rates.items():
        for name, figures in vars(own).items():
            arrays[f"{country.iso3}_{name}"] = _packed(figures)
    with ZipFile(path, "w") as archive:
        for name, array in arrays.items():
            member = ZipInfo(f"{name}.npy")  # Unlike np.savez, this records no date.
            member.compress_type = ZIP_DEFLATED
            with archive.open(member, "w") as file:
                np.save(file, array)


def _packed(figures: Floats) -> Ints:
    """Neighbouring ages and years are alike, so their differences are small and compress well."""
    steps = np.rint(np.log1p(figures / _TINY) / _STEP).astype(int)
    for axis in range(steps.ndim):
        steps = np.diff(steps, axis=axis, prepend=0)
    return steps.astype("<i2")


def _unpacked(steps: Ints) -> Floats:
    for axis in range(steps.ndim):
        steps = np.cumsum(steps, axis=axis)
    return np.expm1(steps * _STEP) * _TINY
