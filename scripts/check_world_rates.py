"""Hold the shipped rates against the UN's published figures, for docs/countries.md.

    python scripts/check_world_rates.py FOLDER

FOLDER is that of derive_world_rates.py. The exit status is 1 if an error passes its limit.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

from cohortsim.countries.archive import AGES_OF_CHILDBEARING, YEARS, countries, rates_of
from cohortsim.countries.lifetimes import of_cohort
from cohortsim.readers.rates.closing import life_expectancy
from cohortsim.support.arrays import Floats

OPEN_AGE = 100


def main(folder: Path) -> int:
    periods = period_errors(pd.read_parquet(folder / "indicators.parquet"))
    fives = five_year_errors(pd.read_parquet(folder / "e0_5year.parquet"))
    cohorts = cohort_errors(pd.read_parquet(folder / "single_ages_10_countries.parquet"))
    for name, errors in {**periods, **fives, **cohorts}.items():
        worst = ", ".join(f"{at[0]} {at[1]}: {by:.4f}" for at, by in errors.nlargest(4).items())
        print(
            f"{name}: {len(errors):,} figures, median {errors.median():.4f}, "
            f"95th percentile {errors.quantile(0.95):.4f}. Worst: {worst}"
        )
    close = (cohorts["cohort e0"] <= 0.2).mean()
    print(f"Cohort e0 is within 0.2 years for {close:.1%} of cohorts.")
    return int(periods["e0"].max() > 0.1 or periods["TFR"].max() > 0.01 or close < 0.95)


def expectancy(hazard: Floats) -> float:
    return life_expectancy(np.arange(len(hazard), dtype=float), hazard)


def period_errors(published: pd.DataFrame) -> pd.DataFrame:
    """For every country and year."""
    theirs = published.set_index(["code", "year"])[["e0_female", "tfr"]]
    errors = {}
    for country in countries():
        rates = rates_of(country)
        ours = np.column_stack([[*map(expectancy, rates.mortality)], rates.fertility.sum(axis=1)])
        errors[country.en] = (theirs.loc[int(country.un_code)] - ours).abs()
    return pd.concat(errors).set_axis(["e0", "TFR"], axis=1)


def five_year_errors(published: pd.DataFrame) -> pd.DataFrame:
    """For the mean of the hazards over each period, from 1 July to 30 June."""
    theirs = published.set_index(["code", "period"])["e0_female"]
    errors = {}
    for country in countries():
        mortality = rates_of(country).mortality
        for period, years in theirs.loc[int(country.un_code)].items():
            inside = mortality[period - YEARS[0] :][:6]
            mean = np.average(inside, axis=0, weights=[1, 2, 2, 2, 2, 1])
            errors[country.en, period] = abs(expectancy(mean) - years)
    return pd.Series(errors).to_frame("five-year e0")


def cohort_errors(single_ages: pd.DataFrame) -> pd.DataFrame:
    """Against the UN's own single ages. Ours stand in for the years and ages that it lacks."""
    errors = {}
    for country in countries():
        own = single_ages[single_ages["code"] == int(country.un_code)]
        if own.empty:
            continue
        rates = rates_of(country)
        table = own.pivot(index="year", columns="age").astype(float)
        years = len(table)
        mortality = rates.mortality.copy()
        mortality[:years, :OPEN_AGE] = -np.log1p(-table["qx"].to_numpy()[:, :OPEN_AGE])
        fertility = rates.fertility.copy()
        published = (AGES_OF_CHILDBEARING >= 15) & (AGES_OF_CHILDBEARING < 50)
        fertility[:years, published] = table["fx"][AGES_OF_CHILDBEARING[published]]
        ages = np.arange(mortality.shape[1])
        for born in table.index:
            ours = expectancy(of_cohort(rates.mortality, ages, born))
            theirs = expectancy(of_cohort(mortality, ages, born))
            children = of_cohort(rates.fertility - fertility, AGES_OF_CHILDBEARING, born).sum()
            errors[country.en, born] = {"cohort e0": ours - theirs, "cohort children": children}
    return pd.DataFrame(errors).T.abs()


if __name__ == "__main__":
    if len(sys.argv) != 2:
        raise SystemExit(__doc__)
    sys.exit(main(Path(sys.argv[1])))
