import numpy as np
import pandas as pd
import pytest

from cohortsim import read_events
from cohortsim.errors import CohortsimError
from tests.readers.histories import MOVES, read, rows

EPISODES = "id,state,entry,exit,event\n"


def causes(data):
    return [event for (event,) in rows(data, ["event"])]


@pytest.mark.parametrize(
    ("header", "cells", "options", "expected"),
    [
        ("cause", "0 1 2", {}, [None, "1", "2"]),
        ("cause", "0.0 1.0 2.0", {"label": {1: "birth", 2: "death"}}, [None, "birth", "death"]),
        ("cause", "9 0 1", {"none": [9]}, [None, "0", "1"]),
        ("status", "1 0 1", {}, ["event", None, "event"]),
        ("status", "1 2 2", {"none": ["1"]}, [None, "event", "event"]),
        ("death", "TRUE FALSE TRUE", {}, ["death", None, "death"]),
        ("causa", "no_transmisible sin_evento", {}, ["no_transmisible", None]),
        ("death", "1 0 1", {}, ["death", None, "death"]),
        ("censored", "1 0 1", {"none": [1]}, [None, "event", None]),
        ("evento", "Muerte muerte viva", {}, ["Muerte", "Muerte", None]),
        ("evento", "primer_hijo NA muerte", {"moves": MOVES}, ["first_birth", None, "death"]),
    ],
)
def test_time_and_cause(saved, header, cells, options, expected):
    lines = (f"{time},{cell}\n" for time, cell in enumerate(cells.split(), start=1))
    data = read(saved(f"time,{header}\n" + "".join(lines)), **options)
    assert causes(data) == expected
    assert rows(data, ["id", "entry", "exit"]) == [(n + 1, 0, n + 1) for n in range(len(expected))]


def test_named_columns_and_covariates(saved):
    path = saved("week,arrest,age,state\n20,1,27,Ohio\n52,0,18,Utah\n")
    data = read(path, time="Week", cause="arrest")
    assert rows(data, ["exit", "event", "age", "state_"]) == [
        (20, "arrest", 27, "Ohio"),
        (52, None, 18, "Utah"),
    ]
    assert data.resolution is None


def test_an_age_for_each_event(saved):
    path = saved(
        "id,edad_primer_hijo,edad_muerte,edad_actual\n7,20,,40\n8,never,,35\n9,30,30,\n10,25,,25\n"
    )
    data = read(path, moves=MOVES)
    assert rows(data) == [
        (7, "childless", 0, 20, "first_birth"),
        (7, "mother", 20, 40, None),
        (8, "childless", 0, 35, None),
        (9, "childless", 0, 30, "first_birth"),
        (9, "mother", 30, 30, "death"),
        (10, "childless", 0, 25, "first_birth"),
        (10, "mother", 25, 25, None),
    ]
    assert data.at_risk == {"first_birth": ("childless",), "death": ("childless", "mother")}
    plain = read(path)
    assert plain.at_risk == {"primer_hijo": ("alive",), "muerte": ("alive", "primer_hijo")}
    assert plain.ending == ("muerte",)


def test_default_states_remember_every_event(saved):
    path = saved("second_birth,first_birth,union,age\n20,20,25,30\n,22,21,30\n")
    data = read(path)
    assert [state for (state,) in rows(data, ["state"])] == [
        *("alive", "first_birth", "second_birth", "second_birth+union"),
        *("alive", "union", "first_birth+union"),
    ]
    assert set(data.at_risk["first_birth"]) == {"alive", "union"}
    assert set(data.at_risk["second_birth"]) == {"first_birth", "first_birth+union"}


def test_repeated_events_endings_and_one_interview_for_all(saved):
    path = saved("a,b,left\n20,24,\n21,,30\n")
    events = {"birth": ["a", "b"], "emigration": "left"}
    data = read(path, event=events, ending=["emigration"], interview=50, start_state="new")
    assert rows(data) == [
        (1, "new", 0, 20, "birth"),
        (1, "birth", 20, 24, "birth"),
        (1, "birth", 24, 50, None),
        (2, "new", 0, 21, "birth"),
        (2, "birth", 21, 30, "emigration"),
    ]


def test_a_cause_beside_the_columns_of_events(saved):
    path = saved("first_birth,exit,status\n20,70,dead\n,80,alive\n")
    assert "events.kept_as_covariate" in [note.key for note in read(path).notes]
    assert rows(read(path, event=["first_birth"], cause="status", moves=MOVES)) == [
        (1, "childless", 0, 20, "first_birth"),
        (1, "mother", 20, 70, "death"),
        (2, "childless", 0, 80, None),
    ]


def test_transitions_from_and_to(saved):
    data = read(saved("id,from,to,time\n1,well,ill,5\n1,ill,cens,9\n"))
    assert rows(data) == [(1, "well", 0, 5, "ill"), (1, "ill", 5, 9, None)]


def test_days_of_follow_up_are_not_calendar_years(saved):
    data = read(saved("birth_year,time,status\n1950,400,1\n1960,500,0\n"))
    assert data.episodes.exit.tolist() == [400, 500]
    with pytest.raises(CohortsimError, match="--birth none"):
        read(saved("birth_year,time,status\n1950,2400,1\n1960,2500,0\n"))


def test_late_entry(saved):
    data = read(saved("entry,first_birth,exit\n25,20,40\n25,25,40\n"), moves=MOVES)
    assert rows(data) == [
        (1, "mother", 25, 40, None),
        (2, "childless", 25, 25, "first_birth"),
        (2, "mother", 25, 40, None),
    ]


@pytest.mark.parametrize(
    "dates",
    [
        "1970-04-23,1991-04-23,2000-10-23",
        "23/04/1970,23/4/1991,23/10/2000",
        "04/23/1970,4/23/1991,10/23/2000",
        "23.04.1970,23.04.1991,23.10.2000 00:00",
        "23apr1970,23-abr-1991,23 de octubre de 2000",
        "19700423,19910423,20001023",
    ],
)
def test_dates_give_exact_ages(saved, dates):
    data = read(saved(f"dob,first_birth,interview\n{dates}\n"))
    assert data.episodes.exit.tolist() == [21, 30 + 183 / 365]
    assert data.resolution == 1 / 365.25


@pytest.mark.parametrize(
    ("cells", "options", "resolution"),
    [
        ("1970-04,1991-04,2000-04", {}, 1 / 12),
        ("844,1096,1204", {}, 1 / 12),
        ("1970,1991,2000", {}, 1),
        ("1970,21,2000", {}, None),
        ("03/04/1970,03/04/1991,03/04/2000", {"dates": "mdy"}, 1 / 365.25),
        ("25000,32670.25,35957.5", {"dates": "days"}, None),
    ],
)
def test_other_clocks(saved, cells, options, resolution):
    data = read(saved(f"birth,first_birth,interview\n{cells}\n"), **options)
    assert (rows(data, ["exit"]), data.resolution) == ([(21,), (30,)], resolution)


def test_dates_without_a_birth_count_from_the_entry(saved):
    data = read(saved("start,end,status\n2001-03-01,2003-03-01,1\n"))
    assert rows(data, ["entry", "exit"]) == [(0, 2)]


def test_a_labelled_stata_survey(tmp_path):
    survey = pd.DataFrame(
        {"v007": [918, 918], "v008": [558, 678], "b012": [801, 8888], "v702": [1, 2]}
    )
    labels = {"b012": {8888: "No birth"}, "v702": {1: "Urban", 2: "Rural"}}
    survey.to_stata(path := tmp_path / "wfs.dta", write_index=False, value_labels=labels)
    data = read(path)
    assert rows(data, ["exit", "event", "v702"]) == [
        (20.25, "first_birth", "Urban"),
        (30, None, "Urban"),
        (20, None, "Rural"),
    ]
    assert data.resolution == 1 / 12


def test_a_weighted_spss_survey(tmp_path):
    pyreadstat = pytest.importorskip("pyreadstat")
    survey = {
        "V005": [1.5e6, 5e5],
        "V008": [1400, 1400],
        "V011": [1040, 1160],
        "V211": [1280, None],
    }
    pyreadstat.write_sav(pd.DataFrame(survey), path := tmp_path / "dhs.sav")
    data = read(path)
    assert rows(data, ["exit", data.weights]) == [(20, 1.5), (30, 1.5), (20, 0.5)]


def test_stored_dates_and_labelled_causes(tmp_path):
    table = pd.DataFrame({"dob": ["1970-04-23"] * 2, "exit": ["1990-04-23", "2000-04-23"]})
    table = table.apply(pd.to_datetime).assign(cause=[3, 0])
    labels = {"cause": {0: "Still here", 3: "Cancer"}}
    table.to_stata(path := tmp_path / "a.dta", write_index=False, value_labels=labels)
    assert rows(read(path), ["exit", "event"]) == [(20, "Cancer"), (30, None)]


def test_weights(saved):
    path = saved("time,status,peso\n1,1,61.5\n2,0,70\n")
    with pytest.raises(CohortsimError, match="sampling weight or a body weight"):
        read(path)
    assert read(path, weights="none").weights is None
    assert read(path, weights="peso").weights == "peso"
    assert read(saved("time,status,weight\n1,1,0.5\n2,0,2\n")).weights == "weight"


def test_our_own_histories_come_back_as_they_were(tmp_path):
    episodes = pd.DataFrame(
        {
            "id": [0, 0, 0, 1],
            "state": pd.Categorical(["childless", "mother", "mother", "childless"]),
            "entry": [0, 20.5, 22, 0],
            "exit": [20.5, 22, 80, 50],
            "event": pd.Categorical(["first_birth", "child_death", "death", None]),
            "frailty": [0.5, 0.5, 0.5, 2.0],
        }
    )
    for order in ([0, 1, 2, 3], [2, 3, 0, 1]):
        episodes.iloc[order].to_parquet(path := tmp_path / "histories.parquet")
        data = read(path)
        pd.testing.assert_frame_equal(data.episodes, episodes, check_categorical=False)
        assert data.notes == ()


def test_rows_of_events_without_entries_or_states(saved):
    path = saved("id,age,event\nb,50,\na,30,death\na,30,first_birth\n")
    assert rows(read(path, moves=MOVES)) == [
        ("b", "childless", 0, 50, None),
        ("a", "childless", 0, 30, "first_birth"),
        ("a", "mother", 30, 30, "death"),
    ]


def test_columns_and_episodes_agree_on_random_lives(saved):
    births, deaths, seen = np.random.default_rng(5).integers([15, 1, 20], 60, (300, 3)).T
    expected, lines = [], []
    for woman, (birth, death, last) in enumerate(zip(births, deaths, seen, strict=True), start=1):
        end, mother = min(death, last), birth <= min(death, last)
        lines.append(f"{birth if mother else ''},{death if death <= last else ''},{last}\n")
        expected += [(woman, "childless", 0, birth, "first_birth")] * int(mother)
        state, entry = ("mother", birth) if mother else ("childless", 0)
        expected.append((woman, state, entry, end, "death" if death <= last else None))
    data = read(saved("first_birth,death,interview\n" + "".join(lines)), moves=MOVES)
    assert rows(data) == expected
    shuffled = data.episodes.drop(columns="state").sample(frac=1, random_state=1)
    assert rows(read(saved(shuffled.to_csv(index=False)), moves=MOVES)) == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (EPISODES + "1,a,0,5,\n2,a,9,5,\n", "line 3: the exit at 5 is before the entry at 9"),
        (EPISODES + "1,b,4,9,\n1,a,0,5,x\n", "line 2: .*overlaps .* on line 3"),
        (EPISODES + "1,a,0,5,death\n1,a,5,9,birth\n", "line 3: 'birth' comes at age 9, after"),
        (EPISODES + "1,a,0,5,\n2,,0,5,\n", "line 3: column 'state' has no value"),
        (EPISODES + "1,a,0,5,\n,a,0,5,\n", "line 3: column 'id' has no value"),
        ("time,cause\n1,1\n-2,0\n-3,1\n", r"line 3 \(also at 4\): -2 in column 'time' is negative"),
        ("time,cause\n1,1\nNA,0\n", "line 3: column 'time' has no value"),
        ("time,cause\n1,1\n2,0\n3,\n", "line 4: column 'cause' is empty"),
        ("time,cause\n1,1\n2,0\nsoon,1\n", "line 4: 'soon' in column 'time' is not a number"),
        ("time,status\n1,1\n2,2\n", "censored and dead, or two causes"),
        ("time,censored\n1,1\n2,0\n", "could mark the censored rows or the events"),
        ("time,cause,weights\n1,1,-1\n2,0,1\n", "line 2: the weight -1"),
        ("a,b\n1,2\n3,4\n", "do not say which hold the events"),
        (
            "first_birth,death\n20,70\n31,30\n",
            "line 3: 'first_birth' comes at age 31, after 'death'",
        ),
        ("first_birth,age\n20,30\n99,30\n", "line 3: .*after the person was last seen.*--none 99"),
        ("first_birth,age\n20,30\n0,30\n", "line 3: .*looks like a code.*--none 0"),
        ("first_birth,age\n20,30\n-9,30\n", "line 3: .*before the person's own birth.*--none -9"),
        ("id,death\n1,99\n2,99\n3,99\n4,70\n", "looks like a code"),
        ("first_birth,death\n20,70\n25,\n", "line 3: nothing says when .* last seen"),
        ("first_birth,second_birth,age\n25,22,30\n", "line 2: 'second_birth' at age 22 cannot"),
        ("id,first_birth,age\n1,20,30\n1,21,30\n", "line 3: the id 1 is repeated"),
        ("v007,v008,b012\n918,558,801\n918,678,8888\n", "line 3: .*--none 8888"),
        ("dob,death\n03/04/1920,05/06/1990\n", "line 2: .*day or the month first.*--dates dmy"),
        ("dob,death\n13/04/1920,05/16/1990\n", "both orders"),
        ("dob,death\n1920-04-03,1990-02-30\n", "line 2: '1990-02-30' .* not in the calendar"),
        ("dob,death\n23/04/20,23/06/90\n", "four-digit year"),
        ("dob,death\n250,1990-02-03\n", "same form"),
        ("dob,death\n24000,44000\n", "months, years or days"),
        ("id,death\n1,1990-02-03\n", "no date of birth"),
    ],
)
def test_impossible_and_unclear_histories(saved, content, message):
    with pytest.raises(CohortsimError, match=message):
        read(saved(content))


def test_events_that_the_moves_do_not_know(saved):
    path = saved("time,cause\n20,1\n30,0\n40,2\n")
    with pytest.raises(CohortsimError, match=r"event '1' that the scenario does not.*--label 1="):
        read(path, moves=MOVES)
    data = read(path, moves=MOVES, label={"1": "first_birth", "2": "death"})
    assert causes(data) == ["first_birth", None, "death"]


def test_a_simulated_tail_may_pass_the_oldest_age_but_a_slip_may_not(tmp_path):
    path = tmp_path / "deaths.csv"
    path.write_text("id,age_at_death\n1,80.5\n2,124.1\n3,133.7\n", encoding="utf-8")
    data = read(path)
    assert (data.episodes["exit"].max(), data.in_ages) == (133.7, True)
    path.write_text("id,age_at_death\n1,80.5\n2,133.7\n", encoding="utf-8")
    with pytest.raises(CohortsimError, match="nobody reaches"):
        read(path)


@pytest.mark.parametrize("names", ["x0,x1,x2,x3,x4", "Y1,Y2,x5,x3,x4"])
def test_numbered_covariates_are_names_and_not_ages(tmp_path, names):
    path = tmp_path / "women.csv"
    path.write_text(f"time,status,{names}\n2.5,1,0,1,2,3,4\n3.5,0,5,6,7,8,9\n")
    assert list(read(path).episodes.columns[-5:]) == names.split(",")


def test_a_range_picks_the_histories_out_of_a_sheet(tmp_path):
    cells = [
        ["", "time", "cause", "", "time", "cause"],
        ["", 20.5, "birth", "", 31.5, "death"],
        ["", 44.5, "death", "", 28.5, "birth"],
    ]
    pd.DataFrame(cells).to_excel(tmp_path / "two.xlsx", header=False, index=False)
    data = read_events(tmp_path / "two.xlsx", range="E1:F3")
    assert rows(data, ["exit", "event"]) == [(31.5, "death"), (28.5, "birth")]
    with pytest.raises(CohortsimError, match="--range"):
        read_events(data.episodes, range="E1:F3")
