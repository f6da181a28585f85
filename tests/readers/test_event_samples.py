"""A small invented file for each kind of layout or trap, read to its right answer."""

from pathlib import Path

import pytest
from pytest import approx

from cohortsim import estimators as est
from cohortsim.errors import CohortsimError
from tests.readers.histories import ages_at, cautions, column, read, rows

FILES = Path(__file__).parent / "event_files"


def survival(data, event):
    """Kaplan-Meier for the first occurrence of an event."""
    episodes = data.episodes
    happened = episodes["event"] == event
    waiting = episodes[happened.groupby(episodes["id"]).cumsum() - happened == 0]
    weights = {"weights": waiting[data.weights], "weight_type": "sampling"} if data.weights else {}
    ends = waiting["event"] == event
    return est.kaplan_meier(waiting["exit"], ends, entry=waiting["entry"], **weights)


def survival_at(data, event, age):
    return survival(data, event).at([age])["estimate"].item()


def test_validate_reads_every_numbered_column(command):
    words = [FILES / "numbered_births.yaml", "--histories", FILES / "numbered_births.csv"]
    assert command("validate", *words)[0] == 0
    status, out, _ = command("validate", *words, "--set", "events.birth.scale=2")
    assert (status, "924 observed" in " ".join(out.split())) == (1, True)


def test_a_status_of_zero_is_censoring_whatever_the_cause_says():
    episodes = read(FILES / "event_free.csv").episodes
    incidence = est.cumulative_incidence(episodes["exit"], episodes["event"], censored=None).table
    assert set(incidence["cause"]) == {"relapse", "infection"}
    assert incidence.query("cause == 'relapse'")["estimate"].iloc[-1] == approx(0.75)


def test_an_age_that_could_be_the_entry_is_asked_about():
    with pytest.raises(CohortsimError, match=r"--entry age --duration next\.ivl"):
        read(FILES / "age_at_start.csv")
    data = read(FILES / "age_at_start.csv", entry="age", duration="next.ivl")
    assert ages_at(data, "event") == [23, 26, 29]
    assert column(data, "entry") == [20.5, 23, 22.5, 26, 24.5, 29]


@pytest.mark.parametrize("options", [{}, {"cause": "lex.Xst"}])
def test_lexis(options):
    data = read(FILES / "lexis.csv", **options)
    assert (data.size, list(data.episodes["event"].cat.categories)) == (3, ["Dead"])
    assert survival(data, "Dead").median == 67.5


def test_rows_that_repeat_a_person_count_once():
    options = {"event": "union=edad_union", "interview": "edad_act", "weights": "peso"}
    assert ages_at(read(FILES / "row_per_child.csv", **options), "union") == [
        18,
        26,
        30,
        24,
        28,
        33,
    ]
    women = read(FILES / "row_per_child.csv", where={"sexo": 2}, **options)
    assert ages_at(women, "union") == [18, 26, 30, 24, 28]


def test_a_row_per_birth():
    options = {"birth": "anio_nac", "event": "birth=anio_hijo", "interview": 2015}
    for named in ({"id": "numero"}, {}):
        data = read(FILES / "row_per_child.csv", weights="peso", **options, **named)
        assert (data.size, ages_at(data, "birth")) == (6, [20, 23, 28, 31, 27, 25, 30, 34])
    data = read(FILES / "row_per_child.csv", weights="peso", id="none", **options)
    assert cautions(data) == ["rows_as_people"]


def test_an_ever_married_sample_gives_figures_for_all_women():
    data = read(FILES / "ever_married.csv")
    assert (data.size, survival_at(data, "first_birth", 20)) == (4, approx(0.75))
    for options in ({"all_women": "none"}, {"weights": "none"}):
        data = read(FILES / "ever_married.csv", **options)
        assert survival_at(data, "first_birth", 20) == approx(0.5)
        assert cautions(data) == ["ever_married"]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"event": "birth=B3_*"},
        {"event": ["birth=b3_01", "birth=b3_02", "birth=b3_03"], "dates": "cmc"},
    ],
)
def test_the_births_of_a_dhs_run_from_the_latest_back(options):
    data = read(FILES / "dhs_b3.csv", **options)
    assert [round(12 * age) for age in ages_at(data, "birth")] == [220, 270, 310, 240, 290, 252]


def test_the_latest_birth_is_not_taken_for_the_first():
    with pytest.raises(CohortsimError, match=r"latest comes first.*--event first_birth=v211"):
        read(FILES / "dhs_b3.csv", event="first_birth=b3_01")
    data = read(FILES / "dhs_b3.csv", event="first_birth=v211")
    assert survival(data, "first_birth").median == 21


@pytest.mark.parametrize(
    ("name", "alive"), [("transitions_only", 0.5), ("transitions_only_na", 0.6)]
)
def test_transitions_are_followed_to_the_interview(name, alive):
    data = read(FILES / f"{name}.csv", time="transitionAge", interview=80)
    assert survival_at(data, "dead", 70.5) == approx(alive)


@pytest.mark.parametrize(
    ("name", "code", "left_out", "childless"),
    [("dont_know.sav", "98", [4, 5], 0.25), ("extended_missing.dta", ".a", [3, 4], 1 / 3)],
)
def test_a_declared_missing_value_is_not_childlessness(name, code, left_out, childless):
    if name.endswith(".sav"):
        pytest.importorskip("pyreadstat")
    with pytest.raises(CohortsimError, match=f"--unknown {code}"):
        read(FILES / name)
    for options in ({"unknown": code}, {"drop_invalid": True}):
        data = read(FILES / name, **options)
        assert survival_at(data, "first_birth", 30) == approx(childless)
        assert (data.invalid["row"].tolist(), cautions(data)) == (left_out, ["left_out.unknown"])
    assert read(FILES / name, none=code).invalid.empty


def test_a_calendar_year_may_lie_past_a_completed_age():
    data = read(FILES / "year_vs_age.csv")
    assert (data.size, ages_at(data, "first_birth")) == (4, [25, 23, 21])
    assert data.episodes.groupby("id")["exit"].max().tolist() == [25, 30.5, 27.5, 35.5]


def test_msdata():
    data = read(FILES / "msdata.csv")
    assert rows(data) == [
        (1, "1", 0, 2.5, "2"),
        (1, "2", 2.5, 6.5, "3"),
        (2, "1", 0, 4.5, "3"),
        (3, "1", 0, 8.5, None),
    ]
    assert data.at_risk == {"2": ("1",), "3": ("1", "2")}


def test_days_before_1960():
    data = read(FILES / "days_before_1960.csv", birth="birth", dates="days")
    assert column(data, "exit") == approx([62.97, 65.71, 73.92, 71.18], abs=0.005)
    assert column(data, "event") == ["event", "event", None, "event"]


@pytest.mark.parametrize("options", [{}, {"time": "_t", "entry": "_t0", "cause": "_d"}])
def test_stset(options):
    assert rows(read(FILES / "stset.csv", **options), ["id", "entry", "exit", "event"]) == [
        (1, 0, 5.5, "event"),
        (2, 0, 7.5, None),
        (4, 2.5, 9.5, "event"),
    ]


def test_women_who_were_not_interviewed():
    options = {"birth": "WDOB", "interview": "WDOI", "event": "first_birth=WDOBFC"}
    for data in (
        read(FILES / "mics_like.csv", weights="wmweight", **options),
        read(FILES / "mics_like.csv"),
    ):
        assert (data.size, data.weights) == (4, "wmweight")
        assert ages_at(data, "first_birth") == [20, 25, 22.5]


@pytest.mark.parametrize(
    ("birth", "interview", "event", "ages"),
    [
        ("BORN_Y,BORN_M", "YEAR_S,MONTH_S", "KID_Y1,KID_M1", [24.25, 24 + 11 / 12]),
        ("born_y", "year_s", "kid_y*", [24.25, 24 + 11 / 12]),
        ("BORN_Y,none", "YEAR_S,none", "KID_Y1,none", [25, 24]),
    ],
)
def test_year_and_month(birth, interview, event, ages):
    options = {"birth": birth, "interview": interview, "event": f"first_birth={event}"}
    assert ages_at(read(FILES / "year_and_month.csv", **options), "first_birth") == approx(ages)


@pytest.mark.parametrize(
    ("options", "names"),
    [
        (
            {"event": "recovery=prtime", "interview": "rfstime", "cause": "rfsstat"},
            "recovery rfsstat",
        ),
        ({"event": ["recovery=prtime,prstat", "death=rfstime,rfsstat"]}, "recovery death"),
        ({}, "pr rfs"),
    ],
)
def test_times_with_a_status(options, names):
    first, last = names.split()
    assert rows(read(FILES / "time_indicator_pairs.csv", **options), ["id", "exit", "event"]) == [
        (1, 20.5, first),
        (1, 700.5, None),
        (2, 300.5, last),
        (3, 35.5, first),
        (3, 150.5, last),
        (4, 500.5, None),
    ]
