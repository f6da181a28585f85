"""Small event files with known truths, and a short way to study them."""

import numpy as np
import pandas as pd

from cohortsim.studies.options import Options
from cohortsim.studies.study import make_study


def study_of(folder, table, reading=None, **options):
    path = folder / "women.csv"
    pd.DataFrame(table).to_csv(path, index=False)
    return make_study(path, reading or {}, Options(**options))


def summary_of(study):
    return study.tables["summary"].set_index("measure")


def note_keys(study):
    return [note.key for note in [*study.notes, *study.cautions]]


def competing(size=400, seed=1):
    """Uranga, Mirabal and Seuc's example, with censoring and some further columns."""
    draw = np.random.default_rng(seed)
    z, x = draw.integers(0, 2, size), draw.normal(size=size).round(3)
    ends = np.array(
        [draw.uniform(1, 6, size), *draw.exponential([1 / (0.9 - 0.8 * z), 1 / (0.1 + 0.8 * z)])]
    )
    ends = ends.round(4) + 0.0001
    return pd.DataFrame(
        {
            "time": ends.min(axis=0),
            "cause": np.array(["censored", "cancer", "heart"])[ends.argmin(axis=0)],
            "z": z,
            "x": x,
            "area": draw.choice(["north", "south", "west"], size),
            "closing": ends[0],
            "v1": ends[1],
            "v2": ends[2],
            "w": draw.uniform(0.5, 2, size).round(2),
        }
    )


def survey(size, *, rate=0.2, seed=1):
    """Exact ages of women interviewed at 15 to 30, with first births at `rate` from age 15."""
    draw = np.random.default_rng(seed)
    birth, interview = 15 + draw.exponential(1 / rate, size), draw.uniform(15, 30, size)
    return pd.DataFrame(
        {"age_at_first_birth": np.where(birth < interview, birth, np.nan), "interview": interview}
    )
