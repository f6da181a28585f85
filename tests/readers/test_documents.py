from pathlib import Path

import pytest

from cohortsim.errors import CohortsimError
from cohortsim.readers.documents import parse_value, read_document
from cohortsim.readers.tables.files import resolve_path

CLEAN = "title: Año\ncohort:\n  size: 100000\nevents:\n  death:\n    ages:\n      - 0\n      - 5\n"
CONTENT = {"title": "Año", "cohort": {"size": 100_000}, "events": {"death": {"ages": [0, 5]}}}


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252")),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", " \t\n")),
        *(CLEAN.replace("100000", size) for size in ("1e5", "1E+5", "100_000", "1.0e5")),
        CLEAN.replace("  ", "\t"),
        CLEAN.replace(": ", ":\t"),
        CLEAN.replace(" ", "\u00a0"),
        CLEAN.replace("ñ", "n\u0303"),
        f"---\n{CLEAN}---\n",
    ],
)
def test_saved_forms(saved, content):
    read = read_document(saved(content, "a.yaml")).content
    assert read == CONTENT
    assert type(read["cohort"]["size"]) is int


def test_lines(saved):
    document = read_document(saved(CLEAN, "a.yaml"))
    assert document.line_of(["events", "death", "ages", 1]) == 8
    assert document.line_of(["cohort", "colour", "red"]) == 2
    assert document.line_of(["colour"]) is None


def test_json(saved):
    document = read_document(saved('{\n"a": 1,\n"b": {"file": "C:\\Users\\x.csv"}\n}', "a.json"))
    assert document.content == {"a": 1, "b": {"file": "C:\\Users\\x.csv"}}
    assert document.line_of(["b", "file"]) == 3


def test_aliases_are_copies(saved):
    content = read_document(saved("a: &x {b: 1, c: 2}\nd: *x\ne: {<<: *x, c: 3}", "a.yaml")).content
    assert content == {"a": {"b": 1, "c": 2}, "d": {"b": 1, "c": 2}, "e": {"b": 1, "c": 3}}
    assert content["a"] is not content["d"]


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("0.8", 0.8),
        ("1e-3", 0.001),
        ("100.000", 100.0),
        ("010", 10),
        ("no", "no"),
        ("true", True),
        ("", None),
        ("2020-01-01", "2020-01-01"),
        ("[0,1,5]", [0, 1, 5]),
        ("[0.5,1, 2]", [0.5, 1, 2]),
        ("{a: 1,b: 2}", {"a": 1, "b": 2}),
        (r"C:\Users\tasas.csv", r"C:\Users\tasas.csv"),
        (r'"C:\Users\tasas.csv"', r"C:\Users\tasas.csv"),
        (r'"data\tasas.csv"', r"data\tasas.csv"),
        (r'"data\\tasas.csv"', r"data\tasas.csv"),
        (r'"a\u00f1o.csv"', "año.csv"),
        (r'"two\nlines"', "two\nlines"),
    ],
)
def test_values(text, value):
    assert parse_value(text) == value
    assert type(parse_value(text)) is type(value)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.yaml", "a: 1\nb: 2\na: 3", "line 3: the key 'a' is given twice"),
        ("a.json", '{"a": 1, "a": 2}', "the key 'a' is given twice"),
        ("a.json", '{\n"a": }', "line 2: is not valid JSON"),
        ("a.yaml", "a: 1\nb: [0,5, 0,7]", "line 2: '0,5' could be one number or several"),
        ("a.yaml", "b: [0,05]", "'0,05' could be"),
        ("a.yaml", "b: [1,000, 10,000]", "'1,000' could be"),
        ("a.yaml", "b: {a: 0,5}", "'0,5' could be"),
        ("a.yaml", "scale: 0,8", "'0,8' has a comma"),
        ("a.yaml", "a:\n  b: 1\n\tc: 2", "line 3: is indented with a tab"),
        ("a.yaml", "a: [1, 2\nb: 3", "opens on line 1"),
        ("a.yaml", "title: Uruguay: 1990", "line 1: .*colon in quotes"),
        ("a.yaml", "a: 1\n---\nb: 2", "second document"),
        ("a.yaml", "a: !!python/name:os.getcwd x", "tag"),
        ("a.yaml", "<html>Sign in</html>", "login page"),
    ],
)
def test_bad_documents(saved, name, content, message):
    with pytest.raises(CohortsimError, match=f"{name}: .*{message}"):
        read_document(saved(content, name))


def test_paths(tmp_path):
    for text in ("data/tasas.csv", "data\\tasas.csv", "data\tasas.csv"):
        assert resolve_path(text, tmp_path) == tmp_path / "data" / "tasas.csv"
    assert resolve_path("~/a.csv", tmp_path) == Path.home() / "a.csv"
    assert resolve_path(str(tmp_path / "a.csv"), Path("elsewhere")) == tmp_path / "a.csv"
    with pytest.raises(CohortsimError, match="web address"):
        resolve_path("https://example.org/a.csv", tmp_path)
