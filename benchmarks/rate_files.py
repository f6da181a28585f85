"""Reading a rate file by age and year as a surface, against reading one year of it."""

from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import cohortsim as cs
from benchmarks.measuring import Ratio, best_times, slow_down
from cohortsim.readers.rates.options import RateOptions
from cohortsim.readers.rates.reading import read_rates
from cohortsim.readers.rates.regions import LexisRegion
from cohortsim.readers.rates.surfaces import Needs, read_surface


def measure() -> Iterator[Ratio]:
    with TemporaryDirectory() as scratch:
        cs.new_scenario("Uruguay", (1950, 2000), out=scratch)
        [file] = Path(scratch).glob("*mortality.csv")
        whole, one_year = best_times(
            lambda: read_surface(RateOptions(file), None, Needs(LexisRegion((1950, 2001)))),
            lambda: read_rates(file, year=2000),
            rounds=3,
        )
    yield slow_down("Reading 151 years by 111 ages, to one year of the file", whole, one_year, 6)
