"""Typed files are read alike whichever pandas is installed."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.io.stata import StataReader

from cohortsim.readers.tables import stata_spss
from cohortsim.readers.tables.formats import read_table

LETTERED = Path(__file__).parent / "event_files/extended_missing.dta"


def save_spss(table, path):
    pytest.importorskip("pyreadstat").write_sav(table, str(path))


@pytest.mark.parametrize(
    ("name", "save"),
    [
        ("a.csv", lambda table, path: table.to_csv(path, index=False)),
        ("a.parquet", pd.DataFrame.to_parquet),
        ("a.dta", lambda table, path: table.to_stata(path, write_index=False)),
        ("a.sav", save_spss),
    ],
)
def test_numbers_saved_as_text_are_a_numeric_covariate_and_gaps_stay_gaps(tmp_path, name, save):
    save(pd.DataFrame({"school": ["6", "12", "9.5"], "area": ["north", "", "x"]}), tmp_path / name)
    table = read_table(tmp_path / name)
    assert table.typed("school").tolist() == [6, 12, 9.5]
    assert table.typed("area").isna().tolist() == [False, True, False]


@pytest.fixture
def survey(tmp_path):
    table = pd.DataFrame(
        {
            "month": pd.to_datetime(["1990-04-01", None, "1959-12-01"]),
            "day": pd.to_datetime(["1990-04-03", "2001-02-28", None]),
            "area": [1, 2, 1],
            "weight": np.float32([0.1, np.nan, 2]),
            "name": ["a", "", "ñ"],
        }
    )
    table.to_stata(
        tmp_path / "survey.dta",
        write_index=False,
        version=118,
        convert_dates={"month": "tm", "day": "td"},
        value_labels={"area": {1: "urban", 2: "rural"}},
    )
    return tmp_path / "survey.dta"


@pytest.mark.parametrize("gone", ["_do_convert_missing", "_fmtlist"])
def test_stata_is_read_the_same_if_a_private_part_of_pandas_goes(survey, monkeypatch, gone):
    def contents(path):
        table = read_table(path)
        cells = {name: table.texts(name).tolist() for name in table.names}
        unknown = {name: codes.to_dict() for name, codes in table.unknown.items()}
        return cells, table.labels, unknown

    pytest.importorskip("pyreadstat")
    before = [contents(survey), contents(LETTERED)]
    if gone == "_fmtlist":
        unreadable = property(None, lambda *_: None)
        monkeypatch.setattr(stata_spss._StataReader, gone, unreadable, raising=False)
    else:
        monkeypatch.delattr(StataReader, gone)
    assert [contents(survey), contents(LETTERED)] == before
