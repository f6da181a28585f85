"""Files past the limits, and garbage, meet a clear error and nothing else."""

import os
from contextlib import suppress

import numpy as np
import openpyxl
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from cohortsim.errors import CohortsimError
from cohortsim.readers.documents import MOST_YAML_BYTES, read_document
from cohortsim.readers.events.event_file import read_events
from cohortsim.readers.rates.reading import read_rates
from cohortsim.readers.tables.grids import MOST_COLUMNS, MOST_ROWS, MOST_TEXT_BYTES
from cohortsim.readers.women import read_women

pytestmark = pytest.mark.filterwarnings("error")
garbage = settings(
    max_examples=60, deadline=None, suppress_health_check=[HealthCheck.function_scoped_fixture]
)
ALIASES = "a0: &a0 [x, x]\n" + "".join(
    f"a{n}: &a{n} [*a{n - 1}, *a{n - 1}]\n" for n in range(1, 30)
)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.yaml", "#" * (MOST_YAML_BYTES + 1), "limit"),
        ("a.yaml", "[" * 50 + "]" * 50, "nested"),
        ("a.yaml", "- " * 5000, "nested"),
        ("a.yaml", "a: &a [*a]", "refer to itself"),
        ("a.yaml", ALIASES, "aliases"),
        ("a.json", "[" * 50 + "]" * 50, "nested"),
        ("a.json", "[" * 100_000, "nested|not valid"),
        ("a.json", "1" * 5000, "digits"),
    ],
    ids=lambda value: value[:12],
)
def test_documents_past_the_limits(saved, name, content, message):
    with pytest.raises(CohortsimError, match=message):
        read_document(saved(content, name))


def test_tables_past_the_limits(saved, tmp_path):
    os.truncate(large := saved("age,rate\n", "large.csv"), MOST_TEXT_BYTES + 1)
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1000000"] = 1
    book.save(sparse := tmp_path / "sparse.xlsx")
    long = saved("0,1\n" * (MOST_ROWS + 1), "long.csv")
    wide = saved(("1," * MOST_COLUMNS + "1\n") * 2, "wide.csv")
    for path in (large, sparse, long, wide):
        with pytest.raises(CohortsimError, match="limit"):
            read_rates(path)


NUMBERS = st.sampled_from(["0", "1", "2", "5", "20", "0.5", "0.01", "1990", "1991"])
ODD_CELLS = st.sampled_from(
    [
        *("", ".", "NA", "-1", "1e999", "1e308", "1e-320", "inf", "1,234", "0,5", "5%", "99"),
        *("1-4", "4-1", "5+", "12-", "<1", "<0", "Total", '"', "#", "death", "F", "M", "\u0663"),
        *("1990-04-23", "3/4/1990", "0000-00-00", "19900423", "Fuente: x"),
    ]
)


@st.composite
def tables(draw, needed, others):
    names = [*draw(st.sampled_from(needed)), *draw(st.lists(st.sampled_from(others), max_size=2))]
    cell = st.one_of(NUMBERS, NUMBERS, NUMBERS, ODD_CELLS)
    row = st.lists(cell, min_size=len(names), max_size=len(names))
    rows = [names, *draw(st.lists(row, min_size=1, max_size=4))]
    return "\n".join(map(draw(st.sampled_from(",;\t ")).join, rows))


@garbage
@given(
    tables(
        [("age", name) for name in ("rate", "qx", "lx", "m2x", "ASFR1", "deaths", "1990")],
        ["year", "cohort", "sex", "width", "exposure", "ex", "event", "basis", "age_end", "qx", ""],
    ),
    st.sampled_from([{}, {}, {"year": 1990}, {"cohort": 1990}, {"cohort": 1990, "complete": 1991}]),
    st.sampled_from([None, True, False]),
)
def test_rates_are_sound_or_refused(saved, content, options, ends_history):
    with suppress(CohortsimError):
        schedule = read_rates(saved(content), ends_history=ends_history, **options)
        assert (np.diff([*schedule.starts, schedule.end]) > 0).all()
        assert schedule.starts[0] >= 0 and len(schedule.starts) == len(schedule.rates)
        assert (np.isfinite(schedule.rates) & (schedule.rates >= 0)).all()


@garbage
@given(
    tables(
        [("time", "cause"), ("id", "entry", "exit", "event"), ("first_birth", "age"), ("death",)],
        ["id", "state", "entry", "dob", "weight", "death", "union", "interview", "x", ""],
    ),
    st.sampled_from([{}, {"none": ["99", "0"]}, {"dates": "days"}, {"interview": 50}]),
)
def test_episodes_are_sound_or_refused(saved, content, options):
    with suppress(CohortsimError):
        episodes = read_events(saved(content), **options).episodes
        assert episodes[["id", "state"]].notna().all(axis=None)
        assert ((episodes.entry >= 0) & (episodes.entry <= episodes.exit)).all()
        assert np.isfinite(episodes.exit).all()


@garbage
@given(
    st.binary(max_size=60)
    | st.text(max_size=60).map(str.encode)
    | st.text("a1.,;:-[]{}&*!?<|>%#'\"\\ \t\n", max_size=30).map(str.encode)
)
def test_any_bytes_are_read_or_refused_by_name(saved, content):
    readers = {"a.yaml": read_document, "a.json": read_document, "a.csv": read_women}
    for name, read in readers.items():
        try:
            read(saved(content, name))
        except CohortsimError as error:
            assert f"{name}: " in str(error)
