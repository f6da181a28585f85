"""Small scenarios with `calibrate`."""

import cohortsim as cs

FIRST_BIRTH = {"from": "childless", "to": "mother", "hazard": 0.05}


def keys_with(targets, adjust, events=None, **keys):
    calibrate = {"targets": targets, "adjust": adjust}
    events = events or {"death": {"hazard": 0.02}}
    return {"cohort": {"size": 300}, "seed": 1, "events": events, "calibrate": calibrate, **keys}


def scenario_with(*arguments, **keys):
    return cs.build_scenario(keys_with(*arguments, **keys))


def found(*arguments, **keys):
    return list(cs.calibrate(scenario_with(*arguments, **keys)).values.values())
