"""What a file's histories are taken to say of where each event can happen."""

import pandas as pd
import pytest
from pytest import approx

import cohortsim as cs
from tests.models import scenario

pytestmark = pytest.mark.filterwarnings("ignore::cohortsim.CohortsimWarning")

LONG = pd.DataFrame(
    [
        (1, "childless", 0, 20.3, "emigration"),
        (2, "childless", 0, 10.7, "first_birth"),
        (2, "mother", 10.7, 40.1, None),
        (3, "childless", 0, 40.1, None),
    ],
    columns=["id", "state", "entry", "exit", "event"],
)
WIDE = pd.DataFrame(
    {
        "first_birth": [None, 10.7, None],
        "emigration": [20.3, None, None],
        "interview": [None, 40.1, 40.1],
    }
)


def estimates(source, **options):
    return cs.estimate(source, **options).summary.set_index("measure")["estimate"]


def origins(episodes, **options):
    moves = cs.estimate(episodes, **options).studied.graph.named_moves()
    return {event: set(states) for event, states in moves.items()}


@pytest.mark.parametrize(
    ("table", "options"),
    [
        (LONG, {"ending": "emigration"}),
        (LONG, {}),
        (WIDE, {"ending": "emigration", "event": ["first_birth", "emigration"]}),
    ],
)
def test_an_ending_never_seen_in_a_state_can_still_happen_there(table, options):
    found = estimates(table, **options)
    assert found["emigration.net_probability"] == approx(1 / 3)
    assert found.filter(like="restricted").item() == approx(33.5)


def test_a_rare_ending_is_the_same_in_the_run_its_folder_and_its_bare_histories(tmp_path):
    events = {
        "first_birth": {"from": "childless", "to": "mother", "hazard": 0.1},
        "emigration": {"hazard": 0.004, "in_state": {"mother": {"scale": 0.003}}},
    }
    model = scenario(events, 3000, cohort={"start_age": 15}, observe={"until": 50})
    run = cs.run(model, out=tmp_path, report=False, engine="compiled")
    bare = pd.read_parquet(tmp_path / "histories.parquet")
    assert not len(bare.query("state == 'mother' and event == 'emigration'"))
    for found in (run.summary.set_index("measure")["estimate"], *map(estimates, [tmp_path, bare])):
        assert found["emigration.net_probability"] == approx(0.0437, abs=5e-5)

    with pytest.warns(cs.CohortsimWarning, match="never seen in: mother.*--possible"):
        cs.estimate(bare)
    overruled = estimates(bare, possible={"emigration": "childless"})
    assert overruled["emigration.net_probability"] == approx(0.1421, abs=5e-5)


def test_what_is_ruled_out():
    events = {
        "relapse": {"from": "well", "to": "ill", "hazard": 0.1},
        "lost_when_well": {"from": "well", "hazard": 0.05},
        "lost_when_ill": {"from": "ill", "hazard": 0.2},
    }
    episodes = cs.simulate(scenario(events, 200)).episodes
    assert origins(episodes) == {name: {keys["from"]} for name, keys in events.items()}


def test_a_move_is_ruled_out_only_where_its_absence_tells():
    def with_mothers(count):
        rows = [(id_, "single", 0, 1 + id_ / 10, "union") for id_ in range(10)]
        rows += [(id_, "partnered", 1 + id_ / 10, 3.5, None) for id_ in range(10)]
        for id_ in range(10, 10 + count):
            rows += [(id_, "single", 0, 0.5, "birth"), (id_, "single_mother", 0.5, 3.5, None)]
        return origins(pd.DataFrame(rows, columns=LONG.columns))["union"]

    assert with_mothers(1) == {"single", "single_mother"}
    assert with_mothers(30) == {"single"}


def test_an_inferred_design_is_printed(command):
    LONG.to_csv("long.csv", index=False)
    status, out, _ = command("estimate", "long.csv", "--no-report")
    text = " ".join(out.split())
    assert status == 0
    assert "'emigration' ends a history, in any state." in text
    assert "'first_birth' happens once, and is taken as possible in: childless." in text
    assert "With 'first_birth' competes: emigration." in text
    assert command("estimate", "long.csv", "--possible", "emigration=mohter")[0] == 2
