"""A reading is held against the file's evidence, and no advice leads to a wrong figure."""

import io

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import cohortsim as cs
from cohortsim.errors import CohortsimError
from tests.readers.histories import MOVES, ages_at, cautions, column, notes, read, rows

BIRTHS = {"birth": (None, ""), "death": (None, None)}


def table(text):
    """A DataFrame from lines that are set apart by spaces."""
    return pd.read_csv(io.StringIO(text.replace(" ", "\n")))


def refusal(text, **options):
    with pytest.raises(CohortsimError) as caught:
        read(table(text), **options)
    return str(caught.value)


def test_a_status_settles_any_word_for_censoring():
    data = read(table("time,status,cause 1,0,well 2,1,relapse 3,0,moved 4,2,infection"))
    assert column(data, "event") == [None, "relapse", None, "infection"]
    assert "status_settles" in notes(data)


@pytest.mark.parametrize(
    "text", ["time,status,cause 1,0,x 2,1,x 3,0, 4,1,y", "time,status,cause 1,1, 2,1,x 3,0, 4,1,y"]
)
def test_a_status_that_disagrees_is_asked_about(text):
    assert "row 1: 'cause'" in refusal(text)
    assert cautions(read(table(text), cause="cause"))[0] == "status_disagrees"
    assert read(table(text), drop_invalid=True).invalid.to_numpy().tolist() == [
        [1, 1, "columns_disagree"]
    ]


@pytest.mark.parametrize(
    "text",
    [
        "age_at_death,dead 70.5,1 60.5,0",
        "age_at_death,status 70.5,dead 60.5,alive",
        "age_at_death,died,interview 70.5,1, ,0,60.5",
    ],
)
def test_a_yes_or_no_column_says_which_ages_are_events(text):
    assert rows(read(table(text)), ["exit", "event"]) == [(70.5, "death"), (60.5, None)]


def test_a_patients_age_is_not_the_end_of_her_follow_up():
    frame = table("age,fin,ptime,pstat,futime,death 60,no,30,1,40,1 70,yes,50,0,50,0")
    data = read(frame, event=["progression=ptime", "death=futime"])
    assert rows(data, ["exit", "event"]) == [(30, "progression"), (40, "death"), (50, None)]
    assert column(read(frame), "exit") == [40, 50]


def test_an_event_that_happened_needs_its_date():
    text = "age_first_birth,had_birth,age 20,1,30 ,1,30 ,0,30"
    assert "row 2: column 'age_first_birth' has no value" in refusal(text)
    assert read(table(text), event="first_birth=age_first_birth,none").size == 3


def test_a_status_that_marks_censoring_with_one_agrees():
    assert column(read(table("time,status,cause 1,1, 2,0,x")), "event") == [None, "x"]


def test_an_age_is_seen_to_be_the_entry_whatever_the_duration_is_called():
    text = "id,age,z,event 1,20.2,2,1 1,22.2,5,1 1,27.2,9,0 2,18.1,3,1 2,21.1,8,1 2,29.1,1,0"
    assert "--entry age --duration z" in refusal(text)
    assert ages_at(read(table(text), time="age"), "event") == [20.2, 22.2, 18.1, 21.1]


@pytest.mark.parametrize(
    ("text", "options", "exits"),
    [
        ("entry,duration,event 2.5,10,1 4,20,0", {}, [12.5, 24]),
        ("age_entry,futime,event 60.5,10,1 70,2,0", {}, [70.5, 72]),
        ("age_entry,futime_months,event 60.5,6,1 70,24,0", {}, [61, 72]),
        ("age_entry,futime,event 60.5,1461,1 70,730.5,0", {"dates": "days"}, [64.5, 72]),
        (
            "dob,entry,d,event 1950-03-01,2000-03-01,6,1",
            {"duration": "d", "dates": "months"},
            [50.5],
        ),
        ("id,wait,event 1,5,1 1,2,1 2,4,0 1,1,0", {"duration": "wait"}, [5, 7, 8, 4]),
        ("entry,exit,event 10000,11461,1 10100,10465.25,0", {"dates": "days"}, [4, 1]),
    ],
)
def test_durations(text, options, exits):
    assert column(read(table(text), **options), "exit") == approx(exits)


def test_rounded_durations_still_meet_the_next_entry():
    text = "id,age,d,event 1,20.33,1.34,1 1,21.66,2.12,1 1,23.79,1.01,0"
    data = read(table(text), entry="age", duration="d")
    assert column(data, "exit")[:2] == column(data, "entry")[1:] == [21.66, 23.79]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("age_entry,futime,event 60.5,1461,1 70,730,0", {}, "--dates days"),
        ("age_entry,time,event 60.5,1461,1 70,730,0", {}, "--duration time"),
        ("entry,time,event 60.5,4,1 70,2,0", {}, "--duration time"),
        ("id,time,event 1,8,1 1,3,0", {}, "--duration time"),
        ("id,age,event 1,20,birth 1,70,death 2,22,birth", {}, "--interview AGE"),
        ("entry,exit,event 1,5,1 2,,0", {"drop_invalid": True}, "still at risk"),
        ("age_first_birth,date_first_birth,age 20,1990,30", {}, "several columns could date"),
        ("dob,first_birth 900,1200", {"interview": 2015}, "calendar years"),
        ("time,status,weight,height 1,1,12,90 2,0,70,170", {}, "body weight"),
        ("first_birth,age 20,30 .a,30 21,30", {}, "--unknown .a"),
        ("age_at_death,dead 70.5,1 ,0", {"drop_invalid": True}, "--interview COLUMN"),
        ("folio,union 1,20 1,25 2,22", {"interview": 50}, "--id folio"),
        ("folio,union,age" + " 1,20,31" * 6 + " 1,20,13 2,,25", {}, "row 7: the id 1 is repeated"),
        ("k,first_birth,age 7,20,31 7,20,31 9,,25 3,22,40", {}, "--id k"),
        ("id,dob,first_birth,age 1,1970,20,30 1,1960,21,40 1,1980,,20", {}, "--id A,B"),
    ],
)
def test_questions(text, options, message):
    assert message in refusal(text, **options)


def test_runs_of_equal_rows_without_an_id_are_asked_about():
    draw = np.random.default_rng(1)
    born = np.repeat(draw.integers(800, 1100, 200), draw.integers(1, 5, 200))
    births = pd.DataFrame({"dob": born, "kid": born + draw.integers(180, 290, len(born))})
    with pytest.raises(CohortsimError, match="as if a person had several rows"):
        read(births, event="birth=kid", interview=1400)
    assert read(births.sort_values("dob"), event="birth=kid", interview=1400).size == len(born)


@pytest.mark.parametrize(
    ("text", "options", "size"),
    [
        ("hh,line,first_birth,age 1,1,20,31 1,1,20,31 1,2,,25", {"id": ["hh", "line"]}, 2),
        ("hh,first_birth,age 1,20,31 1,22,45 2,,25", {}, 3),
        ("subject,start,stop,event 1,0,4,1 1,4,9,0 2,0,5,0", {}, 2),
        ("id,time,status,visit 1,9,1,1 1,9,1,2 2,4,0,1", {}, 2),
    ],
)
def test_people_are_counted_once(text, options, size):
    data = read(table(text), **options)
    assert (data.size, data.episodes["event"].count()) == (size, size - 1)


@pytest.mark.parametrize(
    ("text", "options", "caution"),
    [
        ("time,status,fexp 1,1,120 2,0,80", {}, "unused_weights"),
        ("time,status,upm 1,1,1 2,0,2", {}, "unused_clusters"),
        ("time,status 1,1 2,2 3,3", {}, "uncensored"),
        ("patient,time,status 1,5,1 1,3,0", {}, "rows_as_people"),
        ("kid1,kid2,age 20,25,30", {"event": "birth=kid1"}, "numbered_unread"),
        ("first_birth,age,children 20,30,1 ,30,2", {}, "undated"),
        ("k1,k2,age" + " 20,25,30" * 10, {"event": "birth=k*"}, "columns_full"),
        ("first_birth,age 20,30 22,30 25,30", {"none": 22}, "none_among_values"),
        ("entry,exit,event 1990,1995,1", {}, "calendar_time"),
        ("id,birth,age 1,20,30 1,22,30 2,19,25", {}, "only_with_event"),
        ("atime,astat,btime,bstat 2.5,0,5,1 1.5,1,3,0", {}, "followed_less"),
        ("id,from,to,time 1,a,b,2 2,a,c,3 2,c,b,4", {"interview": 9}, "may_end"),
    ],
)
def test_cautions(text, options, caution):
    assert cautions(read(table(text), **options)) == [caution]


def test_a_caution_can_be_answered():
    text = "time,status,fexp,upm,birthweight 1,1,120,1,3100 2,0,80,2,2900"
    assert cautions(read(table(text), weights="none", psu="none")) == []
    data = read(table(text), weights="FEXP", psu="UPM")
    assert (data.weights, data.psu, data.cautions) == ("fexp", "upm", ())


@pytest.mark.parametrize(
    "options",
    [
        {"interview": 80},
        {"birth": "x"},
        {"dates": "dmy"},
        {"dates": "cmc"},
        {"none": 8888},
        {"unknown": 98},
        {"sheet": 1},
    ],
)
def test_an_option_without_effect_is_an_error(options):
    assert "has no effect" in refusal("time,status,x 1,1,1950 2,0,1960", **options)


@pytest.mark.parametrize("options", [{"state": "x"}, {"label": {1: "a"}}])
def test_options_for_causes_have_no_effect_on_columns_of_events(options):
    assert "has no effect" in refusal("a,age,x 20,30,1", event="a", **options)


def test_a_slip_is_not_offered_as_a_code_for_no_event():
    message = refusal("dob,first_birth,interview 800,1022,1300 700,1022,1000 900,,1300")
    assert "--none" not in message
    assert "--drop-invalid" in message


@pytest.mark.parametrize("code", [99, -9, 9999, 555])
def test_a_code_is_never_dropped_as_a_slip(code):
    text = "first_birth,age 20,30 " + " ".join([f"{code},30"] * 6)
    assert f"--none {code}" in refusal(text, drop_invalid=True)
    assert read(table(text), none=code).size == 7
    assert read(table(text), unknown=code).size == 1


def test_drop_invalid_leaves_out_whole_histories_and_says_why(saved):
    lines = [
        "1,0,5,x",
        "1,5,9,",
        "2,0,5,x",
        "2,9,7,",
        "3,0,5,x",
        "3,4,9,",
        "4,0,5,death",
        "4,5,8,x",
    ]
    path = saved("\n".join(["id,entry,exit,event", *lines, "5,,3,x", ",0,3,x"]))
    data = read(path, drop_invalid=True)
    assert column(data, "id") == ["1", "1"]
    assert data.invalid[["row", "reason"]].to_numpy().tolist() == [
        [5, "exit_before_entry"],
        [7, "overlap"],
        [9, "after_end"],
        [10, "missing_value"],
        [11, "missing_value"],
    ]
    assert "Histories left out for a missing value: 2." in map(str, data.cautions)


def test_drop_invalid_on_columns_of_dates():
    lines = [
        "1970-01-01,1990-01-01,1992-01-01",
        "1970-01-01,1969-01-01,",
        "1970-01-01,2011-01-01,",
        "1970-01-01,,1992-01-01",
        "1970-01-01,1990-02-30,",
        ",1990-01-01,",
    ]
    frame = table(" ".join(["dob,first_birth,second_birth", *lines]))
    data = read(frame, interview="2010-01-01", drop_invalid=True)
    assert column(data, "exit") == [20, 22, 40]
    reasons = "before_birth after_interview out_of_order no_such_date missing_value"
    assert data.invalid["reason"].tolist() == reasons.split()
    with pytest.raises(CohortsimError, match="no history is left"):
        read(frame[1:], interview="2010-01-01", drop_invalid=True)


def test_labels_tell_an_unknown_date_from_none(tmp_path):
    survey = pd.DataFrame({"first_birth": [20, 97, 98], "age": 40})
    labels = {"first_birth": {97: "Never", 98: "No sabe"}}
    survey.to_stata(path := tmp_path / "a.dta", write_index=False, value_labels=labels)
    with pytest.raises(CohortsimError, match=r"98 \('No sabe'\)") as caught:
        read(path)
    assert "--none" not in str(caught.value)
    assert column(read(path, unknown=98), "id") == [1, 1, 2]


def test_not_applicable_is_not_dropped_as_unknown(tmp_path):
    pyreadstat = pytest.importorskip("pyreadstat")
    pyreadstat.write_sav(
        pd.DataFrame({"x": [1, 2, 2], "first_birth": [21, 20, 96], "age": 40}),
        path := tmp_path / "a.sav",
        missing_ranges={"first_birth": [{"lo": 96, "hi": 99}]},
        variable_value_labels={"first_birth": {96: "No aplica"}},
    )
    with pytest.raises(CohortsimError, match=r"row 3: .*--none 96"):
        read(path, drop_invalid=True, where="x=2")
    assert column(read(path, none=96, where="x=2"), "id") == [2, 2, 3]


def test_statas_years_are_not_first_days_of_january(tmp_path):
    dates = pd.DataFrame({"dob": ["1955"], "first_birth": ["1980"], "interview": ["2000"]})
    path = tmp_path / "a.dta"
    formats = dict.fromkeys(dates, "ty")
    dates.apply(pd.to_datetime).to_stata(path, write_index=False, convert_dates=formats)
    data = read(path)
    assert (column(data, "exit"), data.resolution) == ([25, 45], 1)


def test_an_unknown_month_is_mid_year_but_never_after_the_interview():
    text = "b_y,b_m,k_y,k_m 1980,1,2000,99 1980,1,2005, 1980,ene,2001,abr"
    data = read(table(text), birth="b_y", event="first_birth=k_y", interview="2005-03")
    assert ages_at(data, "first_birth") == approx([20.5, 25 + 2 / 12, 21.25])
    assert cautions(data) == ["year_only"]


def test_a_month_whose_code_is_997_is_a_date():
    data = read(table("dob,k1,k2 700,940,997 710,950,"), event="birth=k*", interview=1300)
    assert ages_at(data, "birth") == [20, 24.75, 20]


def test_a_date_in_three_columns():
    text = "y,m,d,death 1950,3,1,2000-03-01"
    assert ages_at(read(table(text), birth="y,m,d"), "death") == [50]


def test_numbered_columns_from_the_latest_back_are_one_event():
    data = read(table("age_birth_1,age_birth_2,age 25,20,30 22,,30"))
    assert ages_at(data, "birth") == [20, 25, 22]


def test_a_birth_history_takes_the_scenarios_names_by_order():
    frame, event = table("k1,k2,k3,age 28,20,20,30"), "birth=k*"
    data = read(frame, event=event, moves=MOVES)
    assert rows(data, ["exit", "event"]) == [(20, "first_birth"), (30, None)]
    moves = {"later_birth": (["mother"], ""), **MOVES}
    data = read(frame, event=event, moves=moves, start_state="childless", recurring=["later_birth"])
    assert column(data, "event") == ["first_birth", "later_birth", "later_birth", None]


def test_first_births_alone_do_not_show_that_no_more_came():
    data = read(table("first_birth,age 20,40 ,35"), moves=BIRTHS, recurring=["birth"])
    assert data.episodes.groupby("id")["exit"].max().tolist() == [20, 35]


def test_state_zero_is_a_state():
    data = read(table("id,from,to,time 1,1,0,2 1,0,cens,5 2,0,1,3 2,1,1,4"))
    assert column(data, "event") == ["0", None, "1", None]


def test_a_state_in_other_letters_is_no_move():
    data = read(table("id,from,to,time 1,Well,WELL,2 1,WELL,dead,5"))
    assert rows(data, ["state", "event"]) == [("Well", None), ("Well", "dead")]


def test_an_interview_for_all_also_cuts_what_runs_past_it():
    data = read(table("id,age,event 1,20,birth 1,70,death 2,22,birth"), interview=50)
    assert rows(data, ["exit", "event"]) == [(20, "birth"), (50, None), (22, "birth"), (50, None)]


def test_an_exit_without_a_cause_is_the_event():
    data = read(table("start,left 20,25.5 22,"), time="left", interview=40)
    assert rows(data, ["id", "entry", "exit", "event"])[::2] == [
        (1, 20, 25.5, "event"),
        (2, 22, 40, None),
    ]


def test_a_simulation_that_began_in_mid_life_needs_its_first_date():
    text = "ID,birthDate,From,To,transitionAge 1,19500101,f/0,dead,60 2,19800101,f/0,rest,25"
    assert "--entry DATE" in refusal(text)
    data = read(table(text), entry="2000-01-01", interview="2020-01-01")
    assert rows(data, ["entry", "exit"]) == [(50, 60), (20, 25)]
    assert data.ending == ("dead", "rest")


@pytest.mark.parametrize(
    ("sexes", "people"),
    [("F F", "women"), ("F M", "people"), ("M M", "people"), ("male male", "men")],
)
def test_they_are_women_only_if_the_file_shows_it(sexes, people):
    frame = table("time,status 1,1 2,0").assign(Sex=sexes.split())
    assert read(frame).people == people


def test_read_events_takes_a_data_frame_and_warns():
    frame = pd.DataFrame(
        {
            "dob": pd.to_datetime(["1970-04-23", "1980-01-02", "1975-01-01"]).date,
            "First_Birth": pd.to_datetime(["1995-04-23", None, None]),
            "Region": pd.Categorical(["Norte", "Norte", "Sur"]),
            "wgt": pd.array([1, 2, 3], dtype="Int64"),
        },
        index=pd.Index(["a", "b", "c"], name="id"),
    )
    before = frame.copy()
    with pytest.warns(cs.CohortsimWarning, match="--weights wgt"):
        data = cs.read_events(
            frame, where={"region": "norte"}, interview=pd.Timestamp("2010-01-02")
        )
    assert rows(data, ["id", "exit"])[::2] == [("a", 25), ("b", 30)]
    assert (data.source, data.column("REGION")) == (None, "Region")
    assert repr(data).startswith("Histories of 2 people, in 3 episodes\nEvents: first_birth 1\n")
    pd.testing.assert_frame_equal(frame, before)
