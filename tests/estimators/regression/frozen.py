"""R's values, and the data behind them. The scripts in reference/ made both."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

_FOLDER = Path(__file__).parent / "reference"


def frozen(name):
    return json.loads((_FOLDER / f"{name}.json").read_text(encoding="utf-8"))


R = frozen("reference")
WOMEN = pd.read_csv(_FOLDER / "women.csv")
WOMEN["event"] = WOMEN["cause"]
SURVEY = pd.read_csv(_FOLDER / "survey.csv").assign(event=lambda women: women["cause"])
FORMULA = "x + urban + education"
TIMES = [1, 4.2, 9, 14]
PROFILES = pd.DataFrame(
    {
        "x": [-0.5, 1],
        "urban": [0, 1],
        "income": [2, 4],
        "education": ["basic", "high"],
        "region": ["north", "south"],
        "count": [1, 2],
    }
)


def assert_close(ours, theirs, tolerance=1e-7):
    np.testing.assert_allclose(
        np.asarray(ours, float), theirs, rtol=tolerance, atol=tolerance / 100
    )


def assert_estimates(fit, expected):
    assert_close(fit.coef, expected["coef"])
    assert_close(fit.covariance, expected["var"])


def assert_same_fit(one, other):
    assert_estimates(one, {"coef": other.coef.to_numpy(), "var": other.covariance.to_numpy()})


def influences(estimate, women, groups):
    """Each group's influence by definition: the derivative by the log of its rows' weights."""
    slopes = []
    for group in np.unique(groups):
        nudge = 1e-4 * (groups == group) * women["weight"]
        up, down = (women.assign(weight=women["weight"] + h) for h in (nudge, -nudge))
        slopes.append((np.asarray(estimate(up)) - np.asarray(estimate(down))) / 2e-4)
    return np.array(slopes)
