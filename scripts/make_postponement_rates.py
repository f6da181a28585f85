"""Write the invented birth rates of scenarios/postponement.yaml.

Each cohort's rates follow a normal curve in age, and add up to two. Its mean is 25 up to the cohort
of 1950, then rises by 0.2 years a cohort, and stays at 31 from the cohort of 1980.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import norm

FILE = Path(__file__).resolve().parents[1] / "scenarios" / "data" / "postponement.csv"
CHILDREN = 2
SPREAD = 3.5
EDGES = np.arange(12, 46)


def rates() -> pd.DataFrame:
    """List the rate of each cohort, or group of like cohorts, at each age."""
    mean_ages = {"1915-1950": 25.0}
    for cohort in range(1951, 1980):
        mean_ages[str(cohort)] = 25 + 0.2 * (cohort - 1950)
    mean_ages["1980-2019"] = 31.0
    tables = []
    for cohort, mean_age in mean_ages.items():
        shares = np.diff(norm.cdf(EDGES, mean_age, SPREAD))
        columns = {"cohort": cohort, "age": EDGES[:-1], "rate": CHILDREN * shares / shares.sum()}
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables)


if __name__ == "__main__":
    rates().to_csv(FILE, index=False, float_format="%.7f", lineterminator="\n")
