import shlex

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import cohortsim as cs
from cohortsim import load_sweep, sweep
from cohortsim.cli import main
from tests.models import SCENARIOS
from tests.sweeps.samples import UY1990, assert_same, two_causes

GRID = {"events.death.scale": [0.5, 1.0, 2.0], "cohort.size": [50, 400]}


@pytest.fixture(scope="module")
def grid():
    return sweep({"scenario": two_causes(), "replicates": 60, "vary": GRID})


def rows_of(table, measure):
    return table[table["measure"] == measure]


def test_tables_have_the_promised_columns_and_exact_values(grid):
    assert list(grid.results)[:6] == [*GRID, "replicate", "measure", "estimate", "se"]
    figures = ["measure", "exact", "mean", "sd", "mc_se", "bias", "rmse", "coverage"]
    assert list(grid.summary)[:10] == [*GRID, *figures]
    rows = rows_of(grid.summary, "birth.probability")
    np.testing.assert_allclose(rows["exact"], 0.2 / (0.2 + 0.1 * rows["events.death.scale"]))
    assert "birth.probability" in repr(grid)


def test_the_summary_is_that_of_the_results(grid):
    estimates = grid.results.groupby([*GRID, "measure"], sort=False, observed=True)["estimate"]
    np.testing.assert_allclose(grid.summary["mean"], estimates.mean())
    np.testing.assert_allclose(grid.summary["sd"], estimates.std(), atol=1e-12)
    np.testing.assert_array_equal(grid.summary["undefined"], 60 - estimates.count())


def test_a_result_depends_on_its_seed_cell_and_replicate_alone(grid):
    cell = {"events.death.scale": [2.0], "cohort.size": [400]}
    alone = sweep({"scenario": two_causes(), "vary": cell}, replicates=7, workers=1).results
    among = grid.results.query("`events.death.scale` == 2 and `cohort.size` == 400")
    pd.testing.assert_frame_equal(
        alone, among[: len(alone)].reset_index(drop=True), check_exact=True
    )
    other = sweep({"scenario": two_causes(), "vary": cell}, replicates=7, seed=2).results
    assert other["estimate"][0] != alone["estimate"][0]


def test_the_stored_command_reruns_a_replicate(tmp_path):
    variants = {"law": {"events.death.hazard": {"gompertz": {"a": 1e-5, "b": 0.1}}}}
    keys = {"set": {"cohort.size": 300}, "variants": variants, "vary": {"observe.round": ["years"]}}
    done = sweep({"scenario": UY1990, "replicates": 4, "seed": 9, **keys})
    words = shlex.split(done.tables["cells"]["command"][0])
    assert main([*words[1:-1], "3", "--no-report", "--out", str(tmp_path / "run")]) == 0
    run, ours = cs.load_run(tmp_path / "run"), done.results.query("replicate == 3")
    for column in ("estimate", "se", "lower", "upper"):
        np.testing.assert_allclose(ours[column], run.summary[column], rtol=1e-12)
    assert ours["validation_p_value"].iloc[0] == pytest.approx(run.validation.p_value)


def test_cells_share_random_numbers_so_contrasts_are_tight():
    keys = {"set": {"cohort.size": 300}, "vary": {"events.first_birth.scale": [1, 1.1]}}
    done = sweep({"scenario": UY1990, "replicates": 50, **keys})
    contrasts = done.tables["contrasts"].set_index("measure")
    assert abs(contrasts.loc["life_expectancy", "upper"]) < 1e-10
    birth = contrasts.loc["first_birth.probability"]
    assert birth["se"] < rows_of(done.summary, "first_birth.probability")["mc_se"].min() * 0.7
    assert abs(birth["difference"] - birth["exact"]) < 4 * birth["se"]


def test_a_partial_baseline_holds_the_other_keys_equal():
    keys = {"vary": GRID, "baseline": {"events.death.scale": 1}, "measures": ["life_expectancy"]}
    contrasts = sweep({"scenario": two_causes(), "replicates": 3, **keys}).tables["contrasts"]
    assert list(contrasts["baseline"][:2]) == [
        f"events.death.scale=1.0, cohort.size={size}" for size in (50, 400)
    ]
    np.testing.assert_allclose(contrasts["exact"], np.repeat([4 - 10 / 3, 2.5 - 10 / 3], 2))


def test_a_measure_that_is_undefined_is_counted():
    scenario = cs.build_scenario(two_causes(2))
    done = sweep(scenario, replicates=200, vary={"events.birth.scale": [0, 1]})
    births = rows_of(done.results, "birth.probability")
    none = (births["estimate"] == 0).groupby(births["events.birth.scale"], observed=True).sum()
    assert list(rows_of(done.summary, "birth.mean_age")["undefined"]) == list(none)
    assert 200 == none[0] > none[1] > 0


def test_the_share_that_validation_rejects_follows_alpha():
    done = sweep({"scenario": two_causes(), "replicates": 300, "alpha": 0.5})
    share = (rows_of(done.results, "life_expectancy")["validation_p_value"] < 0.5).mean()
    assert done.summary["validation_rejected"][0] == share
    assert 0.1 < share < 0.6


def test_a_difference_is_a_measure_with_an_exact_value():
    gap = {"gap": ["birth.net_probability", "birth.probability"]}
    done = sweep({"scenario": two_causes(), "replicates": 3, "differences": gap})
    wide = done.results.pivot(index="replicate", columns="measure", values="estimate")
    np.testing.assert_array_equal(wide["gap"], wide[gap["gap"][0]] - wide[gap["gap"][1]])
    assert rows_of(done.summary, "gap")["exact"].item() == pytest.approx(1 / 3)


@pytest.mark.verify
@pytest.mark.parametrize("method", ["latin_hypercube", "sobol"])
def test_draws_are_stratified_and_their_spread_is_told_from_noise(method):
    key = "events.death.scale"
    draw = {"count": 16, "method": method, "values": {key: {"uniform": [0, 4]}}}
    done = sweep({"scenario": two_causes(100), "replicates": 400, "draw": draw})
    scales = done.tables["cells"][key]
    assert sorted(np.floor(4 * scales)) == list(range(16))
    exact = 0.2 / (0.2 + 0.1 * scales)
    found = rows_of(done.tables["uncertainty"], "birth.probability").iloc[0]
    assert found["exact_sd"] == pytest.approx(exact.std())
    assert found["parameter_sd"] == pytest.approx(exact.std(), rel=0.05)
    assert found["noise_sd"] == pytest.approx(np.sqrt((exact * (1 - exact)).mean() / 100), rel=0.15)


@pytest.mark.parametrize(
    ("written", "law"),
    [
        ({"log_uniform": [1, 9]}, stats.loguniform(1, 9)),
        ({"triangular": [1, 2, 5]}, stats.triang(0.25, 1, 4)),
        ({"normal": {"mean": 9, "sd": 2}}, stats.norm(9, 2)),
        ({"lognormal": {"median": 2, "sdlog": 0.3}}, stats.lognorm(0.3, scale=2)),
        ({"beta": {"a": 2, "b": 5}}, stats.beta(2, 5)),
        ({"gamma": {"shape": 3, "scale": 0.5}}, stats.gamma(3, scale=0.5)),
        ({"integers": [3, 6]}, stats.uniform(2.5, 4)),
    ],
)
def test_each_distribution_puts_one_draw_in_each_quarter(written, law):
    draw = {"count": 4, "values": {"events.death.scale": written}}
    cells = sweep({"scenario": two_causes(5), "replicates": 1, "draw": draw}).tables["cells"]
    assert sorted(np.floor(4 * law.cdf(cells["events.death.scale"]))) == [0, 1, 2, 3]


def test_every_kind_of_scenario_key_can_be_swept_and_read_back(tmp_path):
    (tmp_path / "women.csv").write_text("w\n1\n2\n3\n", encoding="utf-8")
    changes = {
        "cohort.start_age": 1,
        "seed": 5,
        "covariates.z.bernoulli": 0.2,
        "by": ["z"],
        "events.birth.ratios.z": 2,
        "events.birth.never": 0.3,
        "events.birth.shift": 2,
        "events.death.hazard": {"ages": [0, 2], "rates": [0.1, 0.3]},
        "events.death.duration": {"years": [0, 1], "rates": [1, 2]},
        "events.leaving": {"hazard": 0.1},
        "events.death": None,
        "frailty.f": {"variance": 1, "events": ["birth"]},
        "copula": {"family": "clayton", "tau": 0.4, "events": ["birth", "death"]},
        "observe.until": 3,
        "observe.loss": 0.1,
        "observe.entry": [0, 2],
        "observe.survey": {"ages": [2, 6], "survivors_of": ["death"]},
        "observe.round": "years",
        "totals.all": ["birth", "death"],
    }
    variants = {"=1": None} | {key: {key: value} for key, value in changes.items()}
    variants["file"] = {"cohort.women": str(tmp_path / "women.csv"), "events.birth.ratios.w": 2}
    keys = {"scenario": two_causes(50), "replicates": 2, "variants": variants}
    done = sweep(keys, set={"events.birth.ratios.z": 1.5}, out=tmp_path / "out", report=False)
    cells = done.results.groupby("variant", observed=True)["estimate"].agg(
        lambda values: str(list(values))
    )
    assert cells.nunique() == len(variants)
    assert_same(done, load_sweep(tmp_path / "out"))


def test_values_that_are_not_numbers_are_labelled_as_text():
    hazards = [0.1, {"gompertz": {"a": 0.1, "b": 0}}, lambda age: 0.1 + 0 * age]
    vary = {"events.death.hazard": hazards, "observe.until": np.array([5])}
    done = sweep(cs.build_scenario(two_causes(20)), replicates=2, vary=vary)
    labels = ["0.1", '{"gompertz": {"a": 0.1, "b": 0}}', "python 3"]
    assert list(done.tables["cells"]["events.death.hazard"]) == labels
    assert done.tables["contrasts"]["difference"].abs().max() < 1e-6


def test_intervals_cover_on_uy1990():
    """Each bound is three standard errors from 95%, so chance fails this under 1% of the time."""
    done = sweep({"scenario": UY1990, "set": {"cohort.size": 1000}, "replicates": 2000})
    coverage = done.summary.set_index("measure")["coverage"]
    for measure in ("life_expectancy", "first_birth.probability", "first_birth.net_probability"):
        assert 0.935 <= coverage[measure] <= 0.965
    assert coverage["death.probability"] == 1


@pytest.mark.verify
def test_the_shipped_sweeps_answer_their_questions():
    errors = sweep(SCENARIOS / "sweep_precision.yaml", replicates=100).summary
    errors = rows_of(errors, "life_expectancy")
    slope = np.polyfit(np.log(errors["cohort.size"]), np.log(errors["rmse"]), 1)[0]
    assert slope == pytest.approx(-0.5, abs=0.07)
    gap = rows_of(sweep(SCENARIOS / "sweep_mortality_gap.yaml", replicates=3).summary, "gap")
    assert gap["mean"].is_monotonic_increasing
    assert gap["exact"].iloc[2] == pytest.approx(0.824955 - 0.801332, abs=2e-6)
    study = sweep(SCENARIOS / "sweep_sample_size.yaml", replicates=2).tables["sample_size"]
    assert set(study["events.first_birth.ratios.exposed"]) == {1.25, 1.5}
