"""Small runs of the kinds that a report must cope with, each made once."""

from functools import cache

import cohortsim as cs
from tests import models

TITLE = "<script>alert(1)</script> [bold]$x$"
EVENT = "=1+1 <script>alert(2)</script> $x^$"
_BIRTH = {"from": "childless", "to": "mother", "hazard": {"ages": [15, 45], "rates": [0.1, 0]}}
_DEATH = {"hazard": {"gompertz": {"a": 0.0001, "b": 0.08}}}

_STAGES = [f"living with a long illness at stage {i}" for i in range(12)]
_DOMAINS = ("union", "work", "health", "home", "school")

_CHANGED = {
    "ten_women": {"cohort.size": 10},
    "one_woman": {"cohort.size": 1},
    "no_births": {"events.first_birth.scale": 0},
    "rare_births": {"events.first_birth.scale": 1e-9},
    "stopped_early": {"observe.until": 20},
    "lost": {"observe.loss": 0.2},
}
_WRITTEN = {
    "markup": {
        "title": TITLE,
        "events": {EVENT: _BIRTH | {"to": "_hidden"}, "death": _DEATH},
        "notes": ["<img src=x onerror=alert(3)> \x1b[31m"],
    },
    "late_entry": {
        "events": {
            "first_birth": _BIRTH,
            "illness": {"hazard": 0.02, "repeats": True},
            "death": _DEATH,
        },
        "observe": {"entry": [20, 30], "until": 90},
    },
    "copula_parts": {
        "events": {"a": {"hazard": 0.1}, "b": {"hazard": {"weibull": {"shape": 0.5, "scale": 9}}}},
        "copula": {"family": "clayton", "tau": 0.5, "parts": {"a": 0.2, "b": 0.1}},
        "net_survival": {"of": "a"},
        "observe": {"until": 15},
    },
    "birth_gap": {
        "cohort": {"size": 500, "start_age": 15},
        "events": {
            "first_birth": _BIRTH | {"never": 0.1},
            "later_birth": {
                "from": "mother",
                "repeats": True,
                "hazard": _BIRTH["hazard"],
                "scale": 2,
                "duration": {"years": [0, 1, 4], "rates": [0, 1.5, 1]},
            },
        },
        "observe": {"until": 50},
    },
    "five_domains": {
        "cohort": {"size": 500, "start_age": 20},
        "domains": {name: [f"{name}_{i}" for i in range(4)] for name in _DOMAINS},
        "events": {
            f"{name}_step_{i}": {
                "from": f"{name}_{i}",
                "to": f"{name}_{(i + 1) % 4}",
                "hazard": 0.1,
            }
            for name in _DOMAINS
            for i in range(4)
        }
        | {
            "death": {
                "hazard": 0.01,
                "in_state": {"health_3": {"scale": 3}, "work_1": {"scale": 2}},
            }
        },
        "observe": {"until": 40},
    },
    "twelve_states": {
        "cohort": {"size": 200, "state": _STAGES[0]},
        "events": {
            f"progression to the stage numbered {i + 1}": {
                "from": _STAGES[i],
                "to": stage,
                "hazard": 0.3,
            }
            for i, stage in enumerate(_STAGES[1:])
        }
        | {
            f"a partial recovery from stage {i}": {
                "from": _STAGES[i],
                "to": _STAGES[i - 3],
                "hazard": 0.1,
            }
            for i in range(3, 12, 2)
        }
        | {
            "cure": {"from": _STAGES[8:], "to": _STAGES[0], "hazard": 0.1},
            "transfusion": {"from": _STAGES[4:6], "repeats": True, "hazard": 0.1},
            "death": {"hazard": 0.02},
        },
        "observe": {"until": 20},
    },
    "own_ages": {
        "cohort": {
            "size": 1000,
            "women": {
                "columns": {
                    "age": [40, 50, 60, 70],
                    "now": ["well", "well", "well", "ill"],
                    "born": [1980, 1970, 1960, 1950],
                    "w": [1, 1, 1, 2],
                },
                "start_age": "age",
                "state": "now",
                "birth_year": "born",
                "weight": "w",
            },
        },
        "events": {
            "onset": {"from": "well", "to": "ill", "hazard": 0.03},
            "death": _DEATH | {"period": {"years": [2030, 2032], "rates": [1.3, 1]}},
        },
    },
    "clocks": {
        "events": {
            "relapse": {"from": "remission", "to": "relapsed", "hazard": 0.1},
            "scan": {
                "repeats": True,
                "hazard": 0.2,
                "scale": 2,
                "duration": {"gompertz": {"a": 3, "b": -0.5}, "since": "relapse"},
            },
            "death": {"from": "relapsed", "duration": {"weibull": {"shape": 1.5, "scale": 3}}},
        },
        "observe": {"until": 20},
    },
    "outrun": {"events": {"illness": {"hazard": 0.01}, "death": {"hazard": 0.5}}},
    "empty_group": {
        "covariates": {"kind": {"shares": {"common": 1 - 1e-9, "rare": 1e-9}}},
        "events": {"death": _DEATH | {"ratios": {"kind": {"rare": 2}}}},
    },
    "many": {
        "covariates": {"region": {"shares": {f"r{i}": 1 / 8 for i in range(8)}}},
        "by": ["region"],
        "events": {
            f"birth_{i + 1}": _BIRTH | {"from": f"parity_{i}", "to": f"parity_{i + 1}", "scale": 4}
            for i in range(9)
        }
        | {"death": {"hazard": 0.01}},
        "observe": {"until": 30},
    },
}
SHIPPED = (*models.SHIPPED, "postponement")
UNUSUAL = (*_CHANGED, *_WRITTEN)


def scenario(name, size=2000):
    if name in _WRITTEN:
        return cs.build_scenario({"cohort": {"size": size}, "seed": 1} | _WRITTEN[name])
    file = models.SCENARIOS / f"{'uy1990' if name in _CHANGED else name}.yaml"
    return cs.load_scenario(file, changes={"cohort.size": size} | _CHANGED.get(name, {}))


@cache
def run(name):
    return cs.run(scenario(name))
