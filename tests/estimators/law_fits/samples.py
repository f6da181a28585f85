"""One law of each kind, the ages at which it is usually fitted, and data drawn from it."""

import numpy as np
import pandas as pd

from cohortsim import hazards

# Each with the ages at which its women are first and last seen.
TRUTHS = {
    "exponential": (hazards.Exponential(0.04), 0, 60),
    "weibull": (hazards.Weibull(shape=2.5, scale=30), 0, 50),
    "gompertz": (hazards.Gompertz(a=5e-5, b=0.09), 40, 100),
    "gompertz_makeham": (hazards.GompertzMakeham(a=3e-5, b=0.1, c=0.005), 20, 100),
    "siler": (hazards.Siler(a1=0.15, b1=0.7, a2=0.006, a3=5e-5, b3=0.095), 0, 100),
    "kannisto": (hazards.Kannisto(a=1e-5, b=0.11), 80, 110),
    "lognormal": (hazards.Lognormal(mean=24, sd=6), 10, 40),
    "loglogistic": (hazards.LogLogistic(shape=4, scale=25), 0, 50),
    "coale_mcneil": (hazards.CoaleMcNeil(mean=21, sd=5, ever=0.85), 10, 45),
}


def lives(law, size, seed, *, late=False, log_ratio=0.0):
    """entry, time, event and x. If `late`, half enter at a later age. Some leave before the end."""
    truth, first, last = TRUTHS[law]
    random = np.random.default_rng(seed)
    entry = np.full(size, float(first))
    if late:
        entry[::2] += random.uniform(0, (last - first) / 2, len(entry[::2]))
    x = random.integers(2, size=size)
    age = truth.H_inverse(truth.H(entry) + random.exponential(size=size) / np.exp(log_ratio * x))
    end = np.minimum(np.ceil(entry + random.exponential(2 * (last - first), size)), last)
    return pd.DataFrame({"entry": entry, "time": np.minimum(age, end), "event": age < end, "x": x})


def in_intervals(data, width=1):
    """The same lives, with each event known only to its interval: `time` to `upper`."""
    start = np.floor(data["time"] / width) * width
    lower = np.maximum(start, data["entry"]).where(data["event"], data["time"])
    return data.assign(time=lower, upper=(start + width).where(data["event"]))
