"""R's files as tables, and choosing a table's rows."""

from pathlib import Path

import pandas as pd
import pytest

from cohortsim.errors import CohortsimError
from cohortsim.readers.tables.formats import read_table
from cohortsim.readers.tables.where import rows_where

R_FILES = Path(__file__).parent / "r_files"
PEOPLE = """Región,edad,sexo,grupo,fecha
Norte,39,2,35-39,1990-01-31
"Sur, Alto",40,1,40-44,1990-02-01
Perú,85,02,85+,
Norte,,2.0,,1991-01-01
"""


def test_a_data_frame_keeps_its_types_and_missing_values():
    table = read_table(R_FILES / "women.rds")
    assert table.texts("region").tolist() == ["Norte", "Cañas", ""]
    assert table.texts("parity").tolist() == ["1", "", "3"]
    assert table.texts("name").tolist() == ["u", "", "v"]
    assert table.is_blank("urban").tolist() == table.is_blank("born").tolist() == [0, 1, 0]
    assert table.frame["born"][2] == pd.Timestamp("1960-03-04")
    assert list(table.categories("sexo")) == ["hombre", "mujer", "hombre"]
    for where in ("sexo=Mujer", {"sexo": 2}):
        assert rows_where(table, where).tolist() == [False, True, False]


def test_a_workspace_offers_its_tables():
    path = R_FILES / "workspace.rda"
    with pytest.raises(CohortsimError, match=r"\(mx, results\$women, results\$rates\)"):
        read_table(path)
    assert read_table(path, sheet="mx").numbers("2001").tolist() == [0.04, 0.05, 0.06]
    assert read_table(path, sheet="results$rates").frame.to_numpy().tolist() == [
        ["0", 0.1],
        ["1", 0.2],
    ]


def test_a_damaged_r_file(saved):
    with pytest.raises(CohortsimError, match="cannot be read as one of R's files"):
        read_table(saved((R_FILES / "women.rds").read_bytes()[:90], "cut.rds"))


@pytest.mark.parametrize(
    ("where", "rows"),
    [
        (None, [0, 1, 2, 3]),
        ("region=norte", [0, 3]),
        ("REGION == 'peru'", [2]),
        ("region=Sur, Alto", [1]),
        ("region=Norte,Perú", [0, 2, 3]),
        ({"region": ["Norte", "Perú"], "edad": ">39"}, [2]),
        ("edad>=40", [1, 2]),
        ("edad!=40", [0, 2]),
        (["edad<85", "sexo=2"], [0]),
        ({"sexo": 2}, [0, 2, 3]),
        ("grupo>=40", [1, 2]),
        ("fecha<1990-02-01", [0]),
    ],
)
def test_rows_are_chosen(saved, where, rows):
    assert rows_where(read_table(saved(PEOPLE)), where).nonzero()[0].tolist() == rows


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ("region", "is not a condition"),
        ("regio=Norte", "no column 'regio'"),
        ("region=Nort", "Did you mean 'Norte'"),
        ("region=Norte,Este", "no row has it"),
        ("edad>old", "'old' is not a number"),
        ("region>3", "line 2.*not a number"),
        (["edad>50", "sexo=1"], "where sexo=1: no row"),
    ],
)
def test_a_condition_that_chooses_nothing_is_refused(saved, where, message):
    with pytest.raises(CohortsimError, match=message):
        rows_where(read_table(saved(PEOPLE)), where)


@pytest.mark.parametrize(
    ("cell_range", "names", "lines"),
    [("B3:C5", ["b", "c"], [4, 5]), ("3:4", ["a", "b", "c"], [4]), ("$c$3:c", ["c"], [4, 5, 6])],
)
def test_a_range_of_cells(saved, cell_range, names, lines):
    path = saved("x,y,z\n0,0,0\na,b,c\n1,2,3\n4,5,6\n7,8,9\n")
    table = read_table(path, cell_range=cell_range)
    assert (table.names, table.lines.tolist()) == (names, lines)


@pytest.mark.parametrize(("cell_range", "message"), [("B3", "not a range"), ("9:3", "nothing in")])
def test_a_bad_range(saved, cell_range, message):
    with pytest.raises(CohortsimError, match=message):
        read_table(saved("a,b\n1,2\n"), cell_range=cell_range)
