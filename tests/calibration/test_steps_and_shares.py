"""What is said of a target that moves in steps, and of shares that must add up to 1."""

import pytest

import cohortsim as cs
from cohortsim.calibration.adjusted_keys import adjusted_keys, changes_for
from cohortsim.scenario.loading import as_given

SHARES = {
    "cohort": {"size": 10, "state": {"healthy": 0.8, "ill": 0.2}},
    "seed": 1,
    "covariates": {"area": {"shares": {"city": 0.5, "town": 0.3, "farm": 0.2}}},
    "events": {"onset": {"from": "healthy", "to": "ill", "hazard": 0.1}, "death": {"hazard": 0.1}},
}


@pytest.mark.parametrize("start", [2.5, 10])
def test_a_search_on_steps_claims_no_nearest_value(start):
    keys = {
        "cohort": {"size": 10},
        "observe": {"until": 20},
        "events": {"retire": {"from": "working", "to": "retired", "after": start}},
        "values": {"pension": {"per_year": {"retired": 1}, "paid": "yearly"}},
        "calibrate": {
            "targets": {"pension.value": 4.5},
            "adjust": ["events.retire.after"],
            "size": 2000,
        },
    }
    with pytest.raises(cs.CohortsimError, match=r"Other values may come nearer.*moves in steps"):
        cs.calibrate(cs.build_scenario(keys))


@pytest.mark.parametrize(
    ("shares", "one"), [("cohort.state", "ill"), ("covariates.area.shares", "farm")]
)
def test_a_sweep_of_one_share_is_told_to_vary_them_all(shares, one):
    with pytest.raises(cs.CohortsimError, match=f"cannot vary alone. Vary {shares}, with all"):
        cs.sweep(cs.build_scenario(SHARES), vary={f"{shares}.{one}": [0.1, 0.4]}, replicates=2)


def test_shares_nested_by_domain_are_told_the_form():
    with pytest.raises(cs.CohortsimError, match="without the domains' names"):
        cs.build_scenario(SHARES).with_changes({"cohort.state.health.ill": 0.3})


def test_adjusted_shares_cannot_pass_one_together():
    adjust = ["covariates.area.shares.town", "covariates.area.shares.farm"]
    calibrate = {"targets": {"life_expectancy": 9}, "adjust": adjust}
    keys = adjusted_keys(as_given(cs.build_scenario({**SHARES, "calibrate": calibrate})))
    assert changes_for(keys, [0.7, 0.3])["covariates.area.shares.city"] == 0
    with pytest.raises(cs.CohortsimError, match="would add up to over 1"):
        changes_for(keys, [0.7, 0.4])
