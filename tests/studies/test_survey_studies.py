"""`estimate` on a DHS: design-based errors, period rates, birth orders and the first birth."""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import cohortsim as cs
from cohortsim.analysis.cohort_statistics import statistics_of
from cohortsim.analysis.measures import estimates_of
from cohortsim.analysis.orders import OrderSums, order_steps
from cohortsim.errors import CohortsimError
from cohortsim.studies.options import Options
from cohortsim.studies.sources import OpenedSource
from cohortsim.studies.studied_cohort import StudiedCohort
from tests.studies.files import note_keys, summary_of

pytestmark = pytest.mark.filterwarnings("ignore::cohortsim.errors.CohortsimWarning")

REFERENCE = Path(__file__).parent / "reference"
DHS = pd.read_csv(REFERENCE / "dhs.csv")
R = json.loads((REFERENCE / "dhs.json").read_text())


def pair(study, name):
    return summary_of(study).loc[name, ["estimate", "se"]].tolist()


def progression(orders):
    return orders.query("event == 'birth' and measure == 'progression'").set_index("order")


@pytest.fixture(scope="module")
def study():
    return cs.estimate(DHS, by="v025", last_months=36, formula="v025", ages=[0, 20, 30, 50])


@pytest.mark.parametrize(
    ("answer", "options", "group"),
    [
        ("older", {"where": "v012>=35"}, ""),
        ("older_urban", {"where": ["v012>=35", "v025=1"]}, ""),
        ("older_urban", {"where": "v012>=35", "by": "v025"}, "[v025=1]"),
    ],
)
def test_measures_and_their_errors_are_those_of_rs_survey(answer, options, group):
    found = cs.estimate(DHS, until=35, **options)
    for name in ("probability", "mean_age", "mean_count", "mean_age_all"):
        assert pair(found, f"birth.{name}{group}") == approx(R[answer][name], rel=1e-6), name
    assert pair(found, f"alive.years{group}") == approx(R[answer]["childless_years"], rel=1e-6)
    if not group:
        ratios = progression(found.tables["orders"])[["estimate", "se"]]
        assert ratios.loc[2].tolist() == approx(R[answer]["progression_2"], rel=1e-6)
        third, se = R[answer]["progression_3"]
        if answer == "older_urban":
            se = np.nan  # Its mothers of two lie in too few clusters.
        assert ratios.loc[3].tolist() == approx([third, se], rel=1e-6, nan_ok=True)


@pytest.mark.parametrize(
    "design", [{"psu": "none", "survey_strata": "v022"}, {"survey_strata": "none"}]
)
def test_where_gives_a_groups_errors_with_strata_or_clusters_alone(design):
    chosen = cs.estimate(DHS, where="v025=1", until=35, **design)
    grouped = cs.estimate(DHS, by="v025", until=35, **design)
    assert pair(chosen, "birth.mean_age") == approx(pair(grouped, "birth.mean_age[v025=1]"))


def test_period_rates_are_those_of_rs_survey(study):
    urban = study.tables["group_period_rates"].query("group == 'v025=1'")
    for answer, table, name in [
        (R["period"], study.tables["period_rates"], "birth.total_rate"),
        (R["period_urban"], urban, "birth.total_rate[v025=1]"),
    ]:
        assert table["age"].tolist() == list(range(15, 50, 5))
        assert table["rate"].tolist() == approx([rate for rate, _ in answer["rates"]], rel=1e-6)
        assert table["se"].fillna(0).tolist() == approx([se for _, se in answer["rates"]], rel=1e-6)
        assert pair(study, name) == approx(answer["total"], rel=1e-6)


def test_the_period_is_the_same_when_months_are_taken_as_rounded(study):
    rounded = cs.estimate(DHS, last_months=36, rounded="months")
    assert pair(rounded, "birth.total_rate") == approx(pair(study, "birth.total_rate"))


def test_a_total_rate_needs_every_age_group(study):
    young = cs.estimate(DHS, last_months=36, where="v012<45")
    assert np.isnan(pair(young, "birth.total_rate")[0])
    stopped = cs.estimate(DHS, last_months=36, until=45)
    to_45 = 5 * study.tables["period_rates"]["rate"].iloc[:6].sum()
    assert pair(stopped, "birth.total_rate")[0] == approx(to_45)


@pytest.mark.parametrize(
    ("table", "months", "message"),
    [
        ({"time": [2.5, 4.5], "cause": ["union", "censored"]}, 36, "no age at interview"),
        ({"age_at_death": [2.5, None], "interview": [3.5, 4.5]}, 36, "every event ends"),
        ({"age_at_first_birth": [20, 22, None], "interview": [30, 23, 25]}, 18, "multiple of 12"),
        (DHS, 0, "from 1 to 600"),
    ],
)
def test_a_period_that_cannot_be_had_is_refused(table, months, message):
    with pytest.raises(CohortsimError, match=message):
        cs.estimate(pd.DataFrame(table), last_months=months)


def test_events_past_the_age_groups_are_pointed_out():
    table = pd.DataFrame(
        {"age_at_first_union": [20.5, 60.5, None], "interview": [21.3, 61.3, 40.3]}
    )
    found = cs.estimate(table, last_months=36)
    [caution] = [note for note in found.cautions if note.key.endswith("outside_period_ages")]
    assert caution.values["percent"] == 50
    assert found.tables["period_rates"].loc[1, ["events", "exposure"]].tolist() == approx([1, 1.3])


def test_rates_by_order_are_conditional_on_parity(study):
    by_order = study.tables["order_rates"]
    second = by_order.query("order == 2 and age == 20").iloc[0]
    se = second["rate"] * np.log(second["upper"] / second["rate"]) / 1.959964
    assert [second["rate"], se] == approx(R["second_birth_rate"], rel=1e-5)
    births = study.tables["rates"].query("event == 'birth'")["events"].sum()
    assert by_order["events"].sum() == approx(births)
    by_group = study.tables["group_order_rates"].groupby(["order", "age"])["events"].sum()
    assert by_group.tolist() == approx(by_order["events"].tolist())


def test_first_birth_gives_what_a_file_of_first_births_does(study):
    first = DHS.assign(v211=DHS.filter(like="b3_").min(axis=1)).filter(regex="^[cv]")
    alone = cs.estimate(first, by="v025", formula="v025", ages=[0, 20, 30, 50])
    names = [name for name in alone.summary["measure"] if name.startswith("first_birth.")]
    names = [name for name in names if ".years" not in name]
    assert len(names) == 12
    pd.testing.assert_frame_equal(summary_of(study).loc[names], summary_of(alone).loc[names])
    for name in (
        "rates",
        "group_rates",
        "survival",
        "incidence",
        "groups",
        "tests",
        "coefficients",
    ):
        own = study.tables[name].query("event == 'first_birth'").reset_index(drop=True)
        pd.testing.assert_frame_equal(own, alone.tables[name], obj=name)
    assert study.tables["coefficients"].loc[0, ["coef", "se"]].tolist() == approx(
        R["cox"], rel=1e-4
    )


@pytest.mark.parametrize(
    ("options", "events"),
    [
        ({"of": "first_birth"}, ["first_birth"]),
        ({"of": ["birth", "first_birth"]}, ["first_birth", "birth"]),
        ({"occurrences": "all"}, ["birth"]),
    ],
)
def test_of_chooses_first_births_or_all(study, options, events):
    tests = cs.estimate(DHS, by="v025", **options).tables["tests"].set_index("event")["statistic"]
    assert list(tests.index) == events
    of_first = study.tables["tests"]["statistic"].item()
    assert [value == approx(of_first) for value in tests] == [e == "first_birth" for e in events]


ADDED = ["kaplan-meier", "aalen-johansen", "nelson-aalen", "actuarial", "transitions"]


@pytest.mark.parametrize("options", [{}, {"rounded": "months", "rounding": "down", "until": 40}])
def test_the_design_reaches_every_table(options):
    """Copying each woman within her cluster adds no information, so no error may change."""
    women = DHS[DHS["v022"] <= 3]
    twice = pd.concat([women, women.assign(caseid=-women["caseid"])])
    options |= {"by": "v025", "of": ["birth", "first_birth"], "formula": "v025", "add": ADDED}
    once, doubled = (
        cs.estimate(data, last_months=60, ages=5, **options) for data in (women, twice)
    )
    compared = set()
    for name, table in once.tables.items():
        errors = table.filter(regex="(^|_)(se|lower|upper|statistic)$")
        if name in ("coefficients", "term_tests", "model_tests", "baseline"):
            tolerance = 0.02  # Efron's rule sees twice as many ties.
        else:
            tolerance = 1e-6
        both = (errors.notna() & doubled.tables[name][errors.columns].notna()).to_numpy()
        if both.any():
            compared.add(name)
            again = doubled.tables[name][errors.columns].to_numpy()[both]
            assert again == approx(errors.to_numpy()[both], rel=tolerance, abs=1e-9), name
    assert compared >= {"summary", "orders", "rates", "order_rates", "period_rates", "survival"}
    assert compared >= {
        "groups",
        "life_table",
        "tests",
        "coefficients",
        "nelson_aalen",
        "transitions",
    }


def test_the_factors_of_groups_are_mentioned_only_with_groups():
    married = DHS.assign(awfactt=120, awfactu=130)
    assert "events.all_women_groups" not in note_keys(cs.estimate(married))
    assert "events.all_women_groups" in [n.key for n in cs.estimate(married, by="v025").cautions]


def test_the_scenario_by_parity_gives_back_the_progression(tmp_path):
    found = cs.estimate(DHS, where="v012>=35", until=35, out=tmp_path / "dhs", report=False)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        scenario = cs.load_scenario(tmp_path / "dhs/scenario.yaml")
        run = cs.run(scenario, size=300)
    exact = progression(run.tables["orders"])["exact"]
    assert exact.loc[1:4].tolist() == approx(
        progression(found.tables["orders"])["estimate"].loc[1:4].tolist(), abs=0.01
    )
    assert "first_birth.probability" in set(run.summary["measure"])


def test_a_scenario_by_parity_keeps_the_other_events(tmp_path):
    """Births fall from 0.2 a year to 0.1 after the first, whether or not she is in a union."""
    draw = np.random.default_rng(1)
    size = 4000
    ages = 15 + draw.exponential([5, 10, 10], (size, 3)).cumsum(axis=1)
    table = pd.DataFrame(ages, columns=["kid1", "kid2", "kid3"])
    table = table.assign(union=15 + draw.exponential(10, size))
    table = table.where(table < 30).assign(interview=30.0)
    events = {"birth": "kid*", "union": "union"}
    found = cs.estimate(table, event=events, ages=15, out=tmp_path / "study", report=False)
    rates = found.tables["order_rates"].query("age == 15")["rate"]
    assert rates.tolist() == approx([0.2, 0.1, 0.1], rel=0.08)
    run = cs.run(cs.load_scenario(tmp_path / "study/parity.yaml"), size=300)
    exact = summary_of(run)["exact"]
    assert exact["birth.mean_count"] == approx(pair(found, "birth.mean_count")[0], rel=0.01)
    in_a_union = exact[exact.index.str.match(r".*union.*\.share")].sum()
    assert in_a_union == approx(table["union"].notna().mean(), abs=0.01)


@pytest.mark.parametrize(("lang", "caption"), [("en", "36 months before"), ("es", "36 meses ant")])
def test_the_command_shows_the_period(command, tmp_path, lang, caption):
    flags = ["--last-months", 36, "--lang", lang, "--no-report", "--out", tmp_path / "dhs"]
    status, out, _ = command("estimate", REFERENCE / "dhs.csv", *flags)
    assert (status, caption in " ".join(out.split())) == (0, True)
    assert f"{R['period']['total'][0]:.2f}" in out.replace(",", ".")


def cluster_sample(draw, clusters=120, size=12):
    """Women of 15 to 49 with births at 0.08 or 0.2 a year from 15, by cluster, unequally drawn."""
    cluster = np.repeat(np.arange(clusters), size)
    is_fast = (draw.random(clusters) < 2 / 3)[cluster]  # Twice as likely to be drawn.
    rate = np.where(is_fast, 0.2, 0.08)
    ages = 15 + draw.exponential(1 / rate[:, None], (len(cluster), 22)).cumsum(axis=1)
    interview = draw.uniform(15, 50, len(cluster))
    table = pd.DataFrame(np.where(ages < interview[:, None], ages, np.nan)).add_prefix("kid")
    return table.assign(
        interview=interview, weight=np.where(is_fast, 1, 2), cluster=cluster, area=cluster % 4
    )


@pytest.mark.verify
def test_intervals_cover_in_cluster_samples():
    rates = np.array([0.08, 0.2])
    none, one = np.exp(-15 * rates), 15 * rates * np.exp(-15 * rates)
    waited = ((1 - none) / rates).mean()
    truths = {
        "birth.probability": 1 - none.mean(),
        "birth.mean_age": 15 + (waited - 15 * none.mean()) / (1 - none.mean()),
        "birth.mean_count": 15 * rates.mean(),
        "birth.mean_age_all": 22.5,
        "birth.survival_at_20": np.exp(-5 * rates).mean(),
        "alive.years": 15 + waited,
        "birth.total_rate": 15 * rates.mean(),
        "progression": (1 - none - one).mean() / (1 - none.mean()),
    }
    draw = np.random.default_rng(1)
    design = {"weights": "weight", "psu": "cluster", "survey_strata": "area"}
    covered = []
    for _ in range(600):
        histories = cs.read_events(cluster_sample(draw), event="birth=kid*", **design)
        limits = limits_of(histories, until=30, at=[20], last_months=36)
        covered.append(
            [limits[name][0] <= truth <= limits[name][1] for name, truth in truths.items()]
        )
    coverage = pd.Series(np.mean(covered, axis=0), list(truths))
    print(coverage)
    assert coverage.between(0.93, 0.97).all(), coverage


def limits_of(histories, **options):
    """The limits that `estimate` gives, without making its tables by age."""

    studied = StudiedCohort.of(OpenedSource(histories), Options(**options))
    statistics = statistics_of(studied.cohort, studied.options.settings)
    limits = {row.name: found.values[2:, 0] for row, found in estimates_of(statistics).items()}
    orders = OrderSums(studied.design, 0)
    orders.add({key: steps for key, steps in order_steps(studied.cohort).items() if key[2] <= 2})
    limits["progression"] = orders.estimates(statistics[None])["birth", 2, "progression"].values[
        2:, 0
    ]
    return limits
