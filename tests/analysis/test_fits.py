"""A fit is the same in `estimate` and in a sweep."""

import pytest
from numpy.testing import assert_allclose

import cohortsim as cs
from cohortsim import estimators as est
from tests.models import exact_values_within, scenario

pytestmark = pytest.mark.filterwarnings("ignore::cohortsim.CohortsimWarning")


def frail_women(**observe):
    events = {
        "illness": {"hazard": 0.2, "repeats": True, "ratios": {"z": 2}},
        "death": {"hazard": 0.1},
    }
    return scenario(
        events,
        400,
        covariates={"z": {"bernoulli": 0.5}},
        frailty={"f": {"distribution": "gamma", "variance": 1, "events": "illness"}},
        observe={"until": 10, **observe},
    )


@pytest.mark.parametrize("observe", [{}, {"round": "years", "loss": 0.05, "entry": [0, 3]}])
@pytest.mark.parametrize("occurrences", [None, "first", "all"])
def test_one_switch_chooses_the_occurrences_in_both(occurrences, observe):
    model = frail_women(**observe)
    switch = {"occurrences": occurrences} if occurrences else {}
    fits = {
        "cox": {"cox": "z", "of": "illness", **switch},
        "test": {"logrank": "z", "of": "illness", **switch},
    }
    with exact_values_within(0):
        sweep = cs.sweep(model, replicates=1, fits=fits, measures=[]).results.set_index("measure")
    histories = cs.simulate(model, engine="compiled")
    study = cs.estimate(histories, formula="z", by="z", of="illness", test="logrank", **switch)
    coefficient = study.tables["coefficients"][["coef", "se"]].iloc[0]
    assert_allclose(sweep.loc["cox.z", ["estimate", "se"]].astype(float), coefficient)
    assert_allclose(sweep.loc["test", "estimate"], study.tables["tests"]["statistic"])


def test_all_occurrences_are_clustered_by_woman_and_the_first_is_not():
    histories = cs.simulate(frail_women(), engine="compiled")
    episodes = histories.episodes.assign(ill=lambda rows: (rows["event"] == "illness") * 1)
    columns = {"time": "exit", "entry": "entry", "event": "ill"}
    direct = {
        "all": est.cox("z", episodes, cluster="id", **columns),
        "first": est.cox("z", episodes.drop_duplicates("id"), **columns),
    }
    for occurrences, fit in direct.items():
        study = cs.estimate(histories, formula="z", of="illness", occurrences=occurrences)
        assert_allclose(study.tables["coefficients"][["coef", "se"]], fit.table[["coef", "se"]])
    assert (
        direct["all"].table["se"].item()
        > 1.5 * est.cox("z", episodes, **columns).table["se"].item()
    )
