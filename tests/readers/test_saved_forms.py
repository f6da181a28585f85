"""Each way of saving a table gives the same rates, and the same episodes, as a clean file."""

import gzip
import io

import openpyxl
import pandas as pd
import pytest

from cohortsim.errors import CohortsimError
from cohortsim.readers.events.event_file import read_events
from cohortsim.readers.rates.reading import read_rates
from cohortsim.readers.women import read_women

RATES = [["edad", "tasa"], [0, 0.02], [1, 0.001], [5, 0.0005], [10, 1.125]]
EVENTS = [
    ["id", "tiempo", "causa", "región"],
    [1, 23.5, "unión", "San José"],
    [2, 40.25, "censura", "Lima"],
    [3, 31.125, "muerte", "San José"],
]


def text(rows, separator=",", *, decimal=".", quote=False, end="\n"):
    def cell(value):
        if not isinstance(value, str):
            return str(value).replace(".", decimal)
        return f'"{value}"' if quote else value

    return "".join(separator.join(map(cell, row)) + end for row in rows)


def workbook(sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(content := io.BytesIO())
    return content.getvalue()


def numbered(rows, corner):
    return [[*corner, *rows[0]], *([str(n), *row] for n, row in enumerate(rows[1:], start=1))]


FORMS = {
    "semicolons": lambda rows: text(rows, ";"),
    "tabs": lambda rows: text(rows, "\t"),
    "bars": lambda rows: text(rows, "|"),
    "spaces": lambda rows: text(rows, "   ", quote=True),
    "decimal commas": lambda rows: text(rows, ";", decimal=","),
    "decimal commas and tabs": lambda rows: text(rows, "\t", decimal=","),
    "decimal commas and spaces": lambda rows: text(rows, " ", decimal=",", quote=True),
    "quoted decimal commas": lambda rows: text(
        [[str(cell).replace(".", ",") for cell in row] for row in rows], quote=True
    ),
    "declared separator": lambda rows: "sep=;\n" + text(rows, ";"),
    "utf-8 with a mark": lambda rows: text(rows).encode("utf-8-sig"),
    "utf-16": lambda rows: text(rows, "\t").encode("utf-16"),
    "utf-16 without a mark": lambda rows: text(rows).encode("utf-16-be"),
    "windows-1252": lambda rows: ("Año 1990\n" + text(rows)).encode("cp1252"),
    "windows line ends": lambda rows: text(rows, end="\r\n"),
    "old mac line ends": lambda rows: text(rows, end="\r"),
    "no last line end": lambda rows: text(rows).rstrip(),
    "titles": lambda rows: "Cuadro 3. Mujeres, 1990\nUruguay\n\n" + text(rows),
    "a year as the title": lambda rows: "1990\n" + text(rows),
    "titles and spaces": lambda rows: "Table 3 of 5\n\n" + text(rows, " ", quote=True),
    "units under the header": lambda rows: text([rows[0], ["-", "(x)"], *rows[1:]]),
    "comments": lambda rows: "# by hand, 2020\n" + text(rows[:2]) + "# more\n" + text(rows[2:]),
    "a source line": lambda rows: text(rows) + "Fuente: INE, 2020\n",
    "remarks below": lambda rows: text(rows) + "\nDownloaded on 3 May, by hand\nProvisional\n",
    "empty rows": lambda rows: "\n,,\n" + text(rows, end="\n\n") + ",,\n",
    "empty columns": lambda rows: text([["", row[0], "", *row[1:], ""] for row in rows]),
    "write.csv": lambda rows: text(numbered(rows, [""]), quote=True),
    "write.table": lambda rows: text(numbered(rows, []), " ", quote=True),
    "write.table with commas": lambda rows: text(numbered(rows, []), quote=True),
    "capitals": lambda rows: text([[name.upper() for name in rows[0]], *rows[1:]]),
    "padding": lambda rows: text(rows, " \u00a0, "),
    "unsorted": lambda rows: text([rows[0], *rows[:0:-1]]),
    "a total": lambda rows: text([*rows, ["Total", 99.5, *[""] * (len(rows[0]) - 2)]]),
    "a total first": lambda rows: text(
        [rows[0], ["Total", 99.5, *[""] * (len(rows[0]) - 2)], *rows[1:]]
    ),
    "a repeated header": lambda rows: text([*rows[:3], rows[0], *rows[3:]]),
    "gzip": lambda rows: gzip.compress(text(rows).encode()),
    "a workbook": lambda rows: workbook({"Hoja1": rows}),
    "a workbook with notes": lambda rows: workbook(
        {
            "Notas": [["Metodología"]],
            "Datos": [["Cuadro 1"], [], *([None, *row] for row in rows), [], ["Fuente: INE"]],
        }
    ),
    "parquet": lambda rows: pd.DataFrame(rows[1:], columns=rows[0]).to_parquet(),
}


@pytest.mark.parametrize("form", FORMS)
def test_rate_file(saved, form):
    schedule = read_rates(saved(FORMS[form](RATES)))
    assert schedule.starts.tolist() == [0, 1, 5, 10]
    assert schedule.rates.tolist() == [0.02, 0.001, 0.0005, 1.125]
    assert schedule.end == 15


@pytest.mark.parametrize("form", FORMS)
def test_event_file(saved, form):
    episodes = read_events(saved(FORMS[form](EVENTS))).episodes
    assert episodes.astype(object).to_numpy(na_value="").tolist() == [
        [1, "alive", 0, 23.5, "unión", "San José"],
        [2, "alive", 0, 40.25, "", "Lima"],
        [3, "alive", 0, 31.125, "muerte", "San José"],
    ]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("<!DOCTYPE html><html><title>Log in</title>", "saved login page"),
        ("<html><table><tr><td>1</td></tr></table>", "web page"),
        ("version https://git-lfs.github.com/spec/v1\n", "Git LFS"),
        (b"%PDF-1.7\n\xe2\xe3\xcf\xd3", "PDF"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not plain text"),
        (b"PK\x03\x04 cut short", "as a workbook"),
        (b"PAR1 cut short", "as Parquet"),
        (b"<stata_dta> cut short", "as a Stata file"),
        ("año,edad\n".encode() + "ñ,1\n".encode("cp1252"), "line 2: .*mixes"),
        (" \n", "is empty"),
        ("age,rate\n", "no rows"),
        ('age,rate\n0,0.1\n1,"0.2\n2,0.3\n', "line 3: a quotation mark"),
        ("age,rate\n0,0,02\n1,0,001\n2,0,003\n", "line 2: has 3 cells.*semicolons"),
        ("age,rate\n1,0,02\n2,0,001\n3,0,003\n", "line 2: has 3 cells.*semicolons"),
        ("age,rate\n0,0.1\n1\n2,0.3\n", "line 3: has 1 cell"),
        ("age;rate\n0;0,1\n1;0.2\n2;0,3\n", "line 3: .*one decimal mark"),
        ("age,rate,rate\n0,0.1,0.2\n1,0.1,0.2\n", "two columns named 'rate'"),
    ],
)
def test_what_is_not_a_table_is_called_what_it_is(saved, content, message):
    with pytest.raises(CohortsimError, match=message):
        read_rates(saved(content))


def test_missing_file_and_folder(saved, tmp_path):
    saved("", "mortality.csv")
    with pytest.raises(CohortsimError, match=r"no such file\. Did you mean 'mortality\.csv'"):
        read_rates(tmp_path / "mortalty.csv")
    with pytest.raises(CohortsimError, match="is a folder"):
        read_rates(tmp_path)


@pytest.mark.parametrize("mark", ",.")
def test_a_mark_before_three_digits_needs_settling(saved, mark):
    path = saved(f"id;income\n1;1{mark}234\n2;12{mark}500\n")
    with pytest.raises(CohortsimError, match=r"line 2.*decimals or thousands.*--decimal comma"):
        read_women(path)
    other = {",": "point", ".": "comma"}[mark]
    assert read_women(path, decimal=mark).income.tolist() == [1.234, 12.5]
    assert read_women(path, decimal=other).income.tolist() == [1234, 12500]


def test_another_column_settles_the_mark(saved):
    women = read_women(saved("share;income\n0,5;1.234\n0,25;987\n"))
    assert women.income.tolist() == [1234, 987]


def test_sheets(saved):
    path = saved(workbook({"Hombres": [RATES[0], [0, 0.5], [1, 0.5]], "Mujeres": RATES}), "a.xlsx")
    assert (read_rates(path).rates[0], read_rates(path, sex="male").rates[0]) == (0.02, 0.5)
    regions = saved(workbook({"Norte": RATES, "Sur": RATES[:3]}), "b.xlsx")
    with pytest.raises(CohortsimError, match=r"several sheets.*Norte, Sur.*--sheet"):
        read_rates(regions)
    assert read_rates(path, sheet="mujeres").rates[0] == read_rates(path, sheet=2).rates[0] == 0.02
    with pytest.raises(CohortsimError, match="Did you mean 'Mujeres'"):
        read_rates(path, sheet="Mujere")


def test_merged_header_of_two_rows(saved):
    rows = [["Edad", "Hombres", None, "Mujeres", None], [None, "mx", "qx", "mx", "qx"]]
    rows += [[0, 0.5, 0.4, 0.2, 0.18], [1, 0.3, 0.25, 0.1, 0.09]]
    assert read_rates(saved(workbook({"a": rows}))).rates.tolist() == [0.2, 0.1]


def test_a_broken_formula_is_not_an_empty_cell(saved):
    path = saved(workbook({"a": [["first_birth", "age"], [20, 30], [21, 30], ["#REF!", 30]]}))
    with pytest.raises(CohortsimError, match="row 4: '#REF!'"):
        read_events(path)


def test_named_encoding(saved):
    path = saved("región,x\nPerú,1\n".encode("cp850"))
    assert read_women(path, encoding="cp850")["región"].tolist() == ["Perú"]
    with pytest.raises(CohortsimError, match="no encoding 'klingon'"):
        read_women(path, encoding="klingon")


def test_women_are_typed(saved):
    women = read_women(saved('"",years,bmi,school,zip\n1,12,21.5,none,007\n2,9,30,New York,010\n'))
    assert women.to_dict("list") == {
        "years": [12, 9],
        "bmi": [21.5, 30.0],
        "school": ["none", "New York"],
        "zip": ["007", "010"],
    }
    assert [kind.kind for kind in women.dtypes[:2]] == ["i", "f"]


@pytest.mark.parametrize(
    ("content", "values"),
    [
        ("frailty\n1,5\n0,75\n", [1.5, 0.75]),
        ("frailty\n2\n3\n", [2, 3]),
        ("region\nSan José\nLima\nLa Paz\n", ["San José", "Lima", "La Paz"]),
        ("region,school\nnorth,low\nsouth,high\n", ["north", "south"]),
    ],
)
def test_women_with_one_column_or_no_numbers(saved, content, values):
    assert read_women(saved(content)).iloc[:, 0].tolist() == values


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,b\n1,x\n,y\n3,z\n", "line 3: column 'a' has no value"),
        ("a,b\nNA,x\n2,y\n3,z\n", "line 2: column 'a' has no value"),
        ("a,b\n,x\n2,y\n3,z\n", "line 2: column 'a' has no value"),
        ("a,b\nx,1\ny,2\nz,\n", "line 4: column 'b' has no value"),
        ("a,b\n1,x\n2,NA\n", "line 3: column 'b' has no value"),
        ("a,b\n" + "".join(f"{n},x\n" for n in range(20)) + "2O,x\n", "line 22: '2O' is not a"),
    ],
)
def test_women_with_bad_cells(saved, content, message):
    with pytest.raises(CohortsimError, match=message):
        read_women(saved(content))
