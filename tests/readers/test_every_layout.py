"""The same simulated histories, written in every layout, give the same estimates."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import rdata

import cohortsim as cs
from cohortsim import estimators as est
from tests.readers.histories import read

SCENARIO = {
    "cohort": {"size": 120},
    "events": {
        "birth": {"repeats": True, "hazard": {"ages": [15], "rates": [0.15], "end": 45}},
        "death": {"hazard": 0.012},
    },
    "observe": {"until": 50},
}


class Lives:
    """Histories in whole months, which makes twins, and events in the month of the interview."""

    def __init__(self, seed):
        draw = np.random.default_rng(seed)
        simulated = cs.simulate(cs.build_scenario(SCENARIO), seed=seed, engine="simpy").episodes
        people = pd.DataFrame({"id": simulated["id"].unique()})
        people["born"] = draw.integers(500, 900, len(people))  # On both sides of January 1960.
        people["seen"] = draw.integers(15 * 12, 50 * 12, len(people))
        events = simulated.loc[simulated["event"].notna(), ["id", "event"]].astype({"event": str})
        events["month"] = np.ceil(simulated["exit"] * 4).astype(int) * 3
        events = events.merge(people).query("month <= seen")
        deaths = events.query("event == 'death'").set_index("id")["month"]
        self.people = people.assign(died=people["id"].map(deaths))
        self.births = events.query("event == 'birth'")
        self.events = events

        alive = people[~people["id"].isin(deaths.index)]
        ends = pd.concat([events, alive.assign(month=alive["seen"])])
        ends = ends.sort_values("id", kind="stable", ignore_index=True)
        ends["start"] = ends.groupby("id")["month"].shift(fill_value=0)
        ends["parity"] = ends.groupby("id").cumcount()
        self.episodes = ends.assign(entry=ends["start"] / 12, exit=ends["month"] / 12)

    def wide_births(self, *, latest_first=False):
        order = self.births.groupby("id").cumcount(ascending=not latest_first) + 1
        table = self.births.assign(order=order).pivot(index="id", columns="order", values="month")
        return table.reindex(self.people["id"]).reset_index(drop=True)

    def by_columns(self, written, *, latest_first=False):
        """A row for each person, with each date as `written` makes it of a century-month code."""
        people = self.people
        months = {"dob": 0, "interview": people["seen"], "date_death": people["died"]}
        for order, column in self.wide_births(latest_first=latest_first).items():
            months[f"kid{order}"] = column
        return pd.DataFrame({name: written(people["born"] + m) for name, m in months.items()})

    def moves(self):
        """The episodes between states that are parities."""
        episodes = self.episodes
        to = (episodes["parity"] + 1).astype(str).where(episodes["event"] == "birth")
        to = to.mask(episodes["event"] == "death", "dead")
        return episodes.assign(origin=episodes["parity"].astype(str), to=to)


def first_days(codes):
    months = (codes.to_numpy(float) - 841).astype("timedelta64[M]")
    return pd.Series((np.datetime64("1970-01") + months).astype("datetime64[s]"))


BY_COLUMNS = {"event": ["birth=kid*", "death=date_death"]}
LAYOUTS = {}


def layout(write):
    LAYOUTS[write.__name__] = write
    return write


@layout
def episodes_in_any_order(lives):
    return lives.episodes[["id", "entry", "exit", "event"]].sample(frac=1, random_state=1), {}


@layout
def exits_only(lives):
    return lives.episodes[["id", "exit", "event"]], {}


@layout
def waits(lives):
    episodes = lives.episodes
    return episodes[["id", "event"]].assign(gap=episodes["exit"] - episodes["entry"]), {
        "duration": "gap"
    }


@layout
def dates_of_entry_and_months_of_duration(lives):
    episodes = lives.episodes
    table = episodes[["id", "event"]].assign(
        dob=episodes["born"],
        start=episodes["born"] + episodes["start"],
        duration=episodes["month"] - episodes["start"],
    )
    return table, {}


@layout
def empty_exit_while_at_risk(lives):
    episodes = lives.episodes
    table = episodes[["id", "entry", "event"]].assign(
        exit=episodes["exit"].where(episodes["event"].notna()), interview=episodes["seen"] / 12
    )
    return table, {}


@layout
def numbered_ages(lives):
    table = (lives.wide_births() / 12).add_prefix("age_birth_")
    return table.assign(age_at_death=lives.people["died"] / 12, age=lives.people["seen"] / 12), {}


@layout
def dhs_women(lives):
    table = lives.by_columns(lambda codes: codes, latest_first=True)
    table = table.rename(columns=lambda name: f"b3_{name[3:]:0>2}" if "kid" in name else name)
    table = table.rename(columns={"dob": "v011", "interview": "v008"})
    return table, {"event": ["birth=b3_*", "death=date_death"]}


@layout
def row_per_birth(lives):
    table = lives.people.merge(lives.births[["id", "month"]], how="left")
    dates = {"hijo": "month", "muerte": "died", "entrevista": "seen"}
    dated = {name: table["born"] + table[column] for name, column in dates.items()}
    table = pd.DataFrame({"folio": table["id"], "fecha_nac": table["born"], **dated})
    return table, {"event": ["birth=hijo", "death=muerte"]}


@layout
def written_months(lives):
    return lives.by_columns(lambda codes: first_days(codes).dt.strftime("%m/%Y")), BY_COLUMNS


@layout
def days_since_1960(lives):
    table = lives.by_columns(lambda codes: (codes - 721) * 365.25 / 12)
    return table, {**BY_COLUMNS, "dates": "days"}


@layout
def years_and_months(lives):
    years = lives.by_columns(lambda codes: 1900 + (codes - 1) // 12).add_suffix("_y")
    months = lives.by_columns(lambda codes: (codes - 1) % 12 + 1).add_suffix("_m")
    options = {"event": ["birth=kid*_y,kid*_m", "death=date_death_y,date_death_m"]}
    return years.join(months), {"birth": "dob_y", "interview": "interview_y", **options}


@layout
def times_with_a_status(lives):
    end = lives.people["died"].fillna(lives.people["seen"]) / 12
    table = {"deathtime": end, "deathstat": lives.people["died"].notna() * 1}
    for order, months in lives.wide_births().items():
        table[f"t{order}"] = (months / 12).fillna(end)
        table[f"d{order}"] = months.notna() * 1
    return pd.DataFrame(table), {"event": ["birth=t*,d*", "death=deathtime"]}


@layout
def stset(lives):
    episodes = lives.episodes
    failure = episodes["event"].map({"birth": 1, "death": 2}).fillna(0)
    table = {"id": episodes["id"], "_st": 1, "_d": (failure > 0) * 1, "why": failure}
    table |= {"_t": episodes["exit"], "_t0": episodes["entry"]}
    return pd.DataFrame(table), {"cause": "why", "label": {1: "birth", 2: "death"}}


@layout
def lexis_split_at_thirty(lives):
    moves = lives.moves()
    across = (moves["entry"] < 30) & (moves["exit"] > 30)
    later = moves.assign(entry=moves["entry"].mask(across, 30))
    moves = pd.concat([moves[across].assign(exit=30, to=None), later])
    table = {"lex.id": moves["id"], "per": 1950 + moves["entry"], "A": moves["entry"]}
    table |= {"lex.dur": moves["exit"] - moves["entry"], "lex.Cst": moves["origin"]}
    return pd.DataFrame(table | {"lex.Xst": moves["to"].fillna(moves["origin"])}), {}


@layout
def msdata(lives):
    moves = lives.moves()
    table = pd.DataFrame({"id": moves["id"], "from": moves["origin"], "Tstart": moves["entry"]})
    table["Tstop"] = moves["exit"]
    births = table.assign(to=moves["parity"] + 1, status=(moves["event"] == "birth") * 1)
    deaths = table.assign(to="dead", status=(moves["event"] == "death") * 1)
    return pd.concat([births, deaths]).sort_index(kind="stable"), {}


@layout
def micsim(lives):
    moves = lives.moves()
    moved = moves["to"].notna()
    table = pd.DataFrame({"ID": moves["id"], "birthDate": 19990101, "initState": "f/0"})
    table["From"] = ("f/" + moves["origin"]).where(moved)
    table["To"] = ("f/" + moves["to"]).replace("f/dead", "dead")
    table["transitionAge"] = moves["exit"].where(moved)
    table["until"] = moves["seen"] / 12
    return table[moved | (moves["parity"] == 0)], {"interview": "until"}


@layout
def micsim_wide(lives):
    long, options = micsim(lives)
    long = long.assign(step=long.groupby("ID").cumcount() + 1)
    table = long.pivot(index=["ID", "birthDate", "initState", "until"], columns="step")
    table.columns = [f"{name}.{step}" for name, step in table.columns]
    return table.reset_index(), options


def estimates(episodes):
    """Curves with their errors, and rates, whatever the layout calls its events."""
    died = episodes["event"].isin(["death", "dead"])
    born = episodes["event"].notna() & ~died
    lives = episodes.assign(died=died).groupby("id").last()
    deaths = est.kaplan_meier(lives["exit"], lives["died"]).at([10.1, 25.1, 40.1])
    found = [deaths["estimate"], deaths["se"]]
    earlier = born.groupby(episodes["id"]).cumsum() - born
    for order in range(3):
        last = episodes.assign(cause=born * 1 + died * 2)[earlier == order].groupby("id").last()
        curves = est.cumulative_incidence(last["exit"], last["cause"]).at(
            [20.1, 30.1, 40.1], cause=1
        )
        found += [curves["estimate"], curves["se"]]
    edges = np.arange(15, 55, 5) + 0.1
    found.append(np.histogram(episodes.loc[born, "exit"], edges)[0])
    found.append(
        [(episodes["exit"].clip(upper=a) - episodes["entry"].clip(upper=a)).sum() for a in edges]
    )
    return np.concatenate(found)


@cache
def lives_and_estimates(seed):
    lives = Lives(seed)
    twins = lives.births.duplicated(["id", "month"])
    assert twins.any() and lives.people["died"].notna().any()
    return lives, estimates(lives.episodes)


SEEDS = [1, *(pytest.param(seed, marks=pytest.mark.verify) for seed in range(2, 8))]


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("name", LAYOUTS)
def test_every_layout_gives_the_same_estimates(tmp_path, name, seed):
    lives, expected = lives_and_estimates(seed)
    table, options = LAYOUTS[name](lives)
    table.to_csv(tmp_path / "histories.csv", index=False)
    for source in (table, tmp_path / "histories.csv"):
        data = read(source, **options)
        assert data.size == len(lives.people)
        assert estimates(data.episodes) == pytest.approx(expected, rel=1e-9)


def stata_months(table, path):
    table.to_stata(path, write_index=False, convert_dates=dict.fromkeys(table, "tm"))


def spss_months(table, path):
    pyreadstat = pytest.importorskip("pyreadstat")
    seconds = table.apply(lambda days: (days - pd.Timestamp("1582-10-14")).dt.total_seconds())
    pyreadstat.write_sav(seconds, path, variable_format=dict.fromkeys(table, "MOYR8"))


def r_workspace(table, path):
    months = table.apply(lambda days: 12 * (days.dt.year - 1900.0) + days.dt.month)
    rdata.write_rda(path, {"women": months})


@pytest.mark.parametrize(
    ("name", "save"), [("a.dta", stata_months), ("a.sav", spss_months), ("a.rda", r_workspace)]
)
def test_stored_months_keep_their_precision(tmp_path, name, save):
    lives, expected = lives_and_estimates(1)
    save(lives.by_columns(first_days), tmp_path / name)
    data = read(tmp_path / name, **BY_COLUMNS)
    assert data.resolution == 1 / 12
    assert estimates(data.episodes) == pytest.approx(expected, rel=1e-9)
