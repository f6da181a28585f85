"""Targets that are schedules by age, typed or in files."""

import numpy as np
import pandas as pd
import pytest

import cohortsim as cs
from cohortsim.calibration.exact_targets import exact_targets
from cohortsim.calibration.simulated_targets import SimulatedTargets
from cohortsim.calibration.targets import goals_of
from cohortsim.scenario import target_files
from cohortsim.scenario.loading import as_given
from tests.calibration.scenarios import FIRST_BIRTH, found, keys_with, scenario_with

RATE = "events.first_birth.hazard"
KEYS = {"events": {"first_birth": FIRST_BIRTH, "death": {"hazard": 0.02}}, "observe": {"until": 30}}
AGES = np.array([2.5, 10, 21.7])
EDGES = np.append(AGES, 30)


def years_lived(rate):
    return -np.diff(np.exp(-rate * EDGES)) / rate


# What a first-birth rate of 0.08 gives, beside a death rate of 0.02.
SCHEDULES = {
    "first_birth.survival": {"values": np.exp(-0.08 * AGES)},
    "first_birth.incidence": {"values": 0.8 * (1 - np.exp(-0.1 * AGES))},
    "mother.prevalence": {"values": 1 - np.exp(-0.08 * AGES)},
    "first_birth.rate": {"values": [0.08] * 3, "end": 30},
    "first_birth.all_women_rate": {
        "values": 0.08 * years_lived(0.1) / years_lived(0.02),
        "end": 30,
    },
}
TARGETS = {name: {"ages": AGES, **keys} for name, keys in SCHEDULES.items()}


@pytest.mark.parametrize("name", TARGETS)
def test_each_kind_of_schedule_gives_its_rate_back(name):
    assert found({name: TARGETS[name]}, RATE, **KEYS) == pytest.approx([0.08], rel=1e-7)


@pytest.mark.verify
@pytest.mark.parametrize("observe", [{}, {"loss": 0.1, "round": "years"}, {"entry": [1, 9]}])
def test_simulated_schedules_estimate_the_exact_ones(observe):
    keys = KEYS | {"observe": {"until": 30, **observe}, "covariates": {"x": {"bernoulli": 0.5}}}
    keys["events"] = keys["events"] | {"first_birth": FIRST_BIRTH | {"ratios": {"x": 2}}}
    targets = TARGETS | {f"{name}[x=0]": target for name, target in TARGETS.items()}
    scenario = as_given(scenario_with(targets, RATE, **keys))
    goals = goals_of(scenario)
    exact, _ = exact_targets(scenario.model, 1, goals)
    simulated = SimulatedTargets(goals, 40_000, 0).values(scenario.model)
    # The rarest figure rests on over 700 events, and so has an error under 4%.
    assert simulated == pytest.approx(exact, rel=0.15)
    assert np.mean(simulated / exact) == pytest.approx(1, abs=0.02)


def calibration_to(name, target, folder, **keys):
    keys = keys_with({name: target}, RATE, **(KEYS | keys))
    return cs.calibrate(cs.build_scenario(keys, base=folder))


def test_counts_give_the_poisson_estimate(tmp_path):
    (tmp_path / "counts.csv").write_text("age,births,exposure\n0,3,100\n10,9,150\n20,2,50\n")
    calibration = calibration_to("first_birth.rate", "counts.csv", tmp_path)
    assert calibration.values[RATE] == pytest.approx(14 / 300, rel=1e-5)


@pytest.mark.filterwarnings("ignore::cohortsim.CohortsimWarning")
def test_a_kaplan_meier_curve_from_estimate_is_weighted_by_its_errors(tmp_path, monkeypatch):
    truth = cs.build_scenario({"cohort": {"size": 500}, "seed": 1, **KEYS})
    study = cs.estimate(cs.simulate(truth), out=tmp_path, report=False)
    curve = study.tables["survival"].query("event == 'first_birth' and se > 0")
    rates = np.linspace(0.04, 0.06, 20_001)
    misses = (np.exp(-np.outer(rates, curve["age"])) - curve["survival"].to_numpy()) ** 2
    best = rates[(misses / curve["se"].to_numpy() ** 2).sum(axis=1).argmin()]

    reads = []
    read = target_files.read_long_table
    monkeypatch.setattr(target_files, "read_long_table", lambda x: reads.append(x) or read(x))
    calibration = calibration_to("first_birth.survival", "survival.csv", tmp_path)
    assert calibration.values[RATE] == pytest.approx(best, abs=1e-6)
    assert calibration.residuals["se"].tolist() == pytest.approx(curve["se"].tolist())
    assert len(reads) == 1
    from_net = calibration_to("first_birth.survival", "incidence.csv", tmp_path)
    assert from_net.values == pytest.approx(calibration.values)


def test_a_stored_run_needs_no_file_and_a_changed_file_is_read(tmp_path):
    def write(rate):
        text = "".join(f"{age};{100 * np.exp(-rate * age):.9f}\n" for age in (20, 5, 10))
        (tmp_path / "km.csv").write_text("edad;sobrevida\n" + text.replace(".", ","))

    keys = keys_with({"first_birth.survival": {"file": "km.csv", "kind": "per_100"}}, RATE, **KEYS)
    write(0.08)
    run = cs.run(cs.build_scenario(keys, base=tmp_path), out=tmp_path / "out", report=False)
    assert list(run.record["inputs"]) == ["km.csv"]
    write(0.03)
    assert cs.calibrate(cs.load_scenario(tmp_path / "out")).values[RATE] == pytest.approx(0.08)
    assert cs.calibrate(cs.build_scenario(keys, base=tmp_path)).values[RATE] == pytest.approx(0.03)


def test_rates_over_all_women_are_not_turned_into_hazards(tmp_path):
    edges = np.arange(0, 31, 5)
    rates = 80 * np.diff(np.exp(-0.1 * edges)) / np.diff(np.exp(-0.02 * edges)) / 5
    groups = [f"{age}-{age + 4}" for age in edges[:-1]]
    pd.DataFrame({"age": groups, "ASFR1": rates}).to_csv(tmp_path / "asfr.csv", index=False)
    target = {"file": "asfr.csv", "kind": "per_1000"}
    calibration = calibration_to("first_birth.all_women_rate", target, tmp_path)
    assert calibration.values[RATE] == pytest.approx(0.08)


def test_a_curve_is_taken_from_the_scenarios_start_to_its_end():
    ages = np.array([0, 10, 20, 30, 40])
    target = {"ages": ages, "values": np.exp(-0.08 * ages)}
    keys = KEYS | {"cohort": {"size": 1, "start_age": 10}}
    with pytest.warns(cs.CohortsimWarning) as cautions:
        assert found({"first_birth.survival": target}, RATE, **keys) == pytest.approx([0.08])
    assert [each.message.note.key for each in cautions] == [
        "calibration.left_out",
        "calibration.rescaled",
    ]
    with pytest.raises(cs.CohortsimError, match=r"already 0\.3 at age 5"):
        found({"first_birth.incidence": {"ages": [5, 20], "values": [0.3, 0.5]}}, RATE, **keys)


@pytest.mark.parametrize(
    ("name", "target", "message"),
    [
        ("first_birth.rate", {"ages": [0, 5], "values": [0.1, 0.1]}, "end: is required"),
        ("first_birth.survival", {"ages": [1, 5], "values": [0.1, 0.4]}, "rises with age"),
        ("first_birth.incidence", {"ages": [1, 5], "values": [10, 40]}, "are shares"),
        ("first_birth.incidence", {"ages": [1, 5], "values": [0.1]}, "1 numbers for 2 ages"),
        ("first_birth.incidence", {"ages": [5, 1], "values": [0.1, 0.2]}, "increasing order"),
        ("first_birth.incidence", {"ages": [40], "values": [0.1]}, "ages observed, 0 to 30"),
        ("first_birth.incidence", {"ages": [4], "values": [0.1], "se": "se"}, "no `file`"),
        ("first_birth.survivl", {"ages": [4], "values": [0.1]}, "mean 'first_birth.survival'"),
        ("mothers.prevalence", {"ages": [4], "values": [0.1]}, "Did you mean 'mother'"),
        ("life_expectancy", "table.csv", "name must end in"),
    ],
)
def test_a_faulty_schedule_is_refused(name, target, message):
    with pytest.raises(cs.CohortsimError, match=message):
        found({name: target}, RATE, **KEYS)


def test_rates_by_year_are_read_widely_enough_for_a_shift(tmp_path):
    rows = [f"{year},{age},0.05\n" for year in range(1975, 2025) for age in range(20, 30)]
    (tmp_path / "asfr.csv").write_text("year,age,rate\n" + "".join(rows))
    keys = keys_with(
        {"birth.mean_age_all": 28},
        "events.birth.shift",
        {"birth": {"repeats": True, "hazard": "asfr.csv"}},
        cohort={"size": 1, "birth_year": 1975},
        observe={"until": 45},
    )
    scenario = cs.build_scenario(keys, base=tmp_path)
    assert cs.calibrate(scenario).values["events.birth.shift"] == pytest.approx(3, abs=1e-4)


def test_a_curve_from_r_has_its_ages_under_time(tmp_path):
    rows = [f'"{n}",{10 * n},{60 - n},{0.75**n},0.02' for n in (1, 2, 3)]
    (tmp_path / "km.csv").write_text("\n".join(['"","time","n.risk","surv","std.err"', *rows]))
    target = {"file": tmp_path / "km.csv", "age": "time"}
    keys = {
        "cohort": {"size": 10},
        "events": {"death": {"hazard": 0.02}},
        "calibrate": {"targets": {"death.survival": target}, "adjust": ["events.death.hazard"]},
    }
    found = cs.calibrate(cs.build_scenario(keys)).values["events.death.hazard"]
    assert found == pytest.approx(-np.log(0.75) / 10)
