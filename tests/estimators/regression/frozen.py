"""R's values, and the data behind them. reference/make_reference.R made both."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

_FOLDER = Path(__file__).parent / "reference"

R = json.loads((_FOLDER / "reference.json").read_text(encoding="utf-8"))
WOMEN = pd.read_csv(_FOLDER / "women.csv")
WOMEN["event"] = WOMEN["cause"]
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
