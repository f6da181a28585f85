"""Each law's 95% intervals, over many samples."""

import numpy as np
import pytest

from cohortsim import estimators as est
from tests.estimators.law_fits.samples import TRUTHS, lives

pytestmark = [pytest.mark.verify, pytest.mark.filterwarnings("ignore::cohortsim.CohortsimWarning")]

SAMPLES = 1000
# The laws with more parameters need more women for their normal intervals to hold.
WOMEN = {"gompertz_makeham": 1500, "siler": 2000}


def exact_ages(law, random):
    """Half of the women enter late, and some leave early."""
    data = lives(law, WOMEN.get(law, 200), random, late=True)
    return data, {"entry": "entry"}


def intervals(law, random):
    """Six groups of 600 enter and leave at different ages, and are seen only at some visits."""
    truth, first, last = TRUTHS[law]
    edges = first + (last - first) * np.array([0, 0.01, 0.03, *np.linspace(0.1, 1, 10)])
    groups = []
    for start, stop in [(0, 9), (0, 12), (4, 9), (4, 12), (5, 9), (5, 12)]:
        visits = edges[start : stop + 1]
        survival = truth.S(visits)
        counts = random.multinomial(600, -np.diff(survival, append=0) / survival[0])
        upper = np.append(visits[1:], visits[-1])
        groups.append(np.broadcast_arrays(visits[0], visits, upper, visits < upper, counts))
    data = dict(zip(("entry", "time", "upper", "event", "women"), np.hstack(groups), strict=True))
    return data, {"entry": "entry", "upper": "upper", "weights": "women"}


@pytest.mark.parametrize("law", TRUTHS)
def test_intervals_cover_under_delayed_entry_and_interval_censoring(law, monkeypatch):
    truth = TRUTHS[law][0]
    # One start saves two thirds of the time. Other tests show that the usual starts lead here.
    monkeypatch.setattr(type(truth), "first_guesses", lambda ages: [truth.parameters])
    wanted = np.array(list(truth.parameters.values()))
    random = np.random.default_rng(1)
    covered = np.zeros(len(wanted))
    for study in [exact_ages, intervals] * (SAMPLES // 2):
        data, options = study(law, random)
        table = est.parametric("1", data, law=law, **options).table
        covered += (table["lower"].to_numpy() <= wanted) & (wanted <= table["upper"].to_numpy())
    shares = covered / SAMPLES
    print(law, dict(zip(truth.parameters, shares.tolist(), strict=True)))
    assert ((shares >= 0.93) & (shares <= 0.97)).all()
