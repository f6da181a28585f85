"""Derive women's rates by single age and year from the UN's abridged tables.

    python scripts/derive_world_rates.py FOLDER

This rewrites cohortsim/countries/world_rates.npz. docs/countries.md gives the method, and lists
the files of World Population Prospects 2024 that FOLDER must hold.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

from cohortsim.countries.archive import (
    AGES_OF_CHILDBEARING,
    AGES_OF_DEATH,
    ARCHIVE,
    YEARS,
    Country,
    CountryRates,
    write_archive,
)
from cohortsim.readers.rates.graduation import graduate
from cohortsim.support.arrays import Floats

OPEN_AGE = 100
DEATH_GROUPS = np.array([0, 1, *range(5, OPEN_AGE + 1, 5), np.inf])
BIRTH_GROUPS = np.arange(10, 56, 5)
# A period runs from 1 July to 30 June, so that of 1950 to 1955 is centred on 1 January 1953.
PERIOD_MIDDLES = np.arange(1950, 2100, 5) + 3
WORLD = Country("900", "", "WLD", "World", "Mundo", "World")

# How far each age's log hazard moves when a year is better or worse than its neighbours. A war or
# an earthquake multiplies the low rates of the young by more than those of infants and the old.
RESPONSE = np.interp(AGES_OF_DEATH, [0, 1, 5, 40, 100], [0.3, 0.65, 1, 1, 0.3])
ROUNDS = 30


def main(folder: Path) -> None:
    places = read_countries(folder)
    codes = [int(country.un_code) for country in places]
    deaths = read_array(folder / "mx_5x5.parquet", "mx_female", codes, "period", "age")
    births = read_array(folder / "asfr_5x1.parquet", "asfr", codes, "year", "age")
    expectancy = read_array(folder / "indicators.parquet", "e0_female", codes, "year")
    boys_per_girl = read_array(folder / "indicators.parquet", "srb", codes, "year")

    by_period = mortality_by_single_age(deaths)
    rates = {}
    # One country's years and ages at a time stay in the processor's cache.
    for number, country in enumerate(places):
        steps, fertility = graduate(BIRTH_GROUPS, births[number], mortality=False)
        rates[country] = CountryRates(
            mortality=mortality_by_single_year(by_period[number], expectancy[number]),
            fertility=yearly_means(steps, fertility, AGES_OF_CHILDBEARING),
            girls=1 / (1 + boys_per_girl[number]),
        )
    write_archive(ARCHIVE, rates)
    print(f"Wrote {len(rates)} places to {ARCHIVE}: {ARCHIVE.stat().st_size / 1e6:.2f} MB.")


def read_countries(folder: Path) -> list[Country]:
    """The places that have rates. Namibia's code, NA, is not a missing value."""
    table = pd.read_csv(folder / "locations.csv", dtype=str, keep_default_na=False)
    with_rates = pd.read_parquet(folder / "indicators.parquet")["code"].astype(str)
    table = table[table["code"].isin(with_rates)]
    columns = ["code", "iso2", "iso3", "name_en", "name_es", "name_un"]
    return [*(Country(*row) for row in table[columns].to_numpy()), WORLD]


def read_array(file: Path, column: str, codes: list[int], *axes: str) -> Floats:
    """A column as an array, by country and then by each of `axes`."""
    table = pd.read_parquet(file)
    index = pd.MultiIndex.from_product([codes, *(np.unique(table[axis]) for axis in axes)])
    figures = table.set_index(["code", *axes])[column].reindex(index).to_numpy(float)
    if np.isnan(figures).any():
        raise SystemExit(f"{file}: '{column}' lacks some figures.")
    return figures.reshape(index.levshape)


def yearly_means(steps: Floats, hazard: Floats, ages: Floats) -> Floats:
    """The mean over each year of age of a hazard on finer steps, which keeps each probability."""
    return np.add.reduceat(hazard * np.diff(steps), np.searchsorted(steps, ages), axis=-1)


def life_expectancy(hazard: Floats) -> Floats:
    """At the first of some single ages, of which the last is open."""
    alive = np.exp(hazard - np.cumsum(hazard, axis=-1))
    dying = -np.expm1(-hazard)
    dying[..., -1] = 1
    return (alive * dying / hazard).sum(axis=-1)


def mortality_by_single_age(central_rates: Floats) -> Floats:
    """Graduate abridged tables, and carry each through its open group."""
    steps, hazard = graduate(DEATH_GROUPS, central_rates, central=True)
    closed = yearly_means(steps[:-1], hazard[..., :-1], np.arange(OPEN_AGE))
    return np.concatenate([closed, oldest_ages(closed[..., -1], hazard[..., -1])], axis=-1)


def oldest_ages(at_99: Floats, open_rate: Floats) -> Floats:
    """Gompertz's law from the hazard at 99, at the slope that keeps life expectancy at 100.

    Where the UN's open rate is the lower of the two, the hazard is that rate throughout.
    """
    start = np.minimum(at_99, open_rate)[..., None]
    years = AGES_OF_DEATH[OPEN_AGE:] - (OPEN_AGE - 1)
    low = np.zeros_like(start)
    high = np.ones_like(start)
    for _ in range(30):
        slope = (low + high) / 2
        hazard = start * np.exp(slope * years)
        too_steep = (life_expectancy(hazard) < 1 / open_rate)[..., None]
        low = np.where(too_steep, low, slope)
        high = np.where(too_steep, slope, high)
    return hazard


def mortality_by_single_year(by_period: Floats, expectancy: Floats) -> Floats:
    """Hazards that give each year's life expectancy, and average to each period's hazards."""
    middles = YEARS + 0.5
    periods = np.eye(len(PERIOD_MIDDLES))
    interpolate = np.array([np.interp(middles, PERIOD_MIDDLES, own) for own in periods]).T
    # A period has half of its first and last calendar years, and the whole of four.
    average = np.clip(3 - np.abs(middles - PERIOD_MIDDLES[:, None]), 0, 1) / 5

    hazard = np.exp(interpolate @ np.log(by_period))
    for _ in range(ROUNDS):
        hazard = nearer_to(expectancy, hazard)
        hazard *= np.exp(interpolate @ np.log(by_period / (average @ hazard)))
    for _ in range(4):
        hazard = nearer_to(expectancy, hazard)
    return hazard


def nearer_to(expectancy: Floats, hazard: Floats) -> Floats:
    """One step of Newton's method, which moves each year's hazards toward its life expectancy."""
    nudge = 1e-4
    now = life_expectancy(hazard)
    slope = (life_expectancy(hazard * np.exp(nudge * RESPONSE)) - now) / nudge
    step = np.clip((expectancy - now) / slope, -1, 1)
    return hazard * np.exp(step[:, None] * RESPONSE)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        raise SystemExit(__doc__)
    main(Path(sys.argv[1]))
