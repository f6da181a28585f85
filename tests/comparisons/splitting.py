"""Split a difference without simulating, and change a scenario at random."""

import numpy as np
from hypothesis import strategies as st

import cohortsim as cs
from cohortsim.analysis.design import design_of
from cohortsim.analysis.intervals import Settings
from cohortsim.analysis.measures import SummaryRow, rows_of
from cohortsim.comparisons.decomposing import decompose
from cohortsim.exact.values import solve
from cohortsim.model.ages import table_ages
from cohortsim.scenario.loading import resolved
from tests.models import HAZARDS


def measures_of(scenario):
    return [row.name for row in rows_of(design_of(resolved(scenario).model), Settings())]


def _solved(scenario, measures):
    model = resolved(scenario).model
    exact = solve(model, scenario.size, table_ages(model))

    def value(row):
        return exact.value(lambda solution: row.measure.exact(solution, row.subject), row.group)[0]

    return exact, {name: value(SummaryRow.parse(name)) for name in measures}


class Split:
    """The exact differences between two scenarios, and their decomposition."""

    def __init__(self, a, b, *measures):
        measures = measures or measures_of(a)
        self.exact_a, self.a = _solved(a, measures)
        self.exact_b, self.b = _solved(b, measures)
        differences = {name: self.b[name] - self.a[name] for name in measures}
        self.differences = {name: own for name, own in differences.items() if np.isfinite(own)}
        self.rows = list(map(SummaryRow.parse, self.differences))
        if self.rows:
            self.found = decompose(self.exact_a, self.exact_b, self.rows)
            self.table = self.found.table
            self.notes = [note.key for note in self.found.notes]

    def swapped(self):
        return decompose(self.exact_b, self.exact_a, self.rows).table

    def by_source(self, measure):
        own = self.table[self.table["measure"] == measure]
        return own.groupby("event")["contribution"].sum().to_dict()

    def by_band(self, measure, event, starts):
        own = self.table[(self.table["measure"] == measure) & (self.table["event"] == event)]
        band = np.searchsorted(starts, own["age"], "right") - 1
        return np.bincount(band, own["contribution"], len(starts))


@st.composite
def _changed_event(draw, event):
    if "after" in event:
        return event | {"after": draw(st.sampled_from([event["after"], 1.5]))}
    options = {"scale": st.sampled_from([0, 0.5, 1.5]), "hazard": HAZARDS, "never": st.just(0.2)}
    key = draw(st.sampled_from([None, None, "scale", "scale", "hazard", "never", "plain"]))
    if key == "plain":
        extras = ("duration", "ratios", "by_count", "period", "in_state")
        return {key: value for key, value in event.items() if key not in extras}
    if key:
        return event | {key: draw(options[key])}
    return event


@st.composite
def pairs(draw, scenarios):
    """A random scenario, and another with the same states and events."""
    first = draw(scenarios)
    keys = first.to_dict()
    events = {name: draw(_changed_event(event)) for name, event in keys["events"].items()}
    if not any("after" in event for event in events.values()) and draw(st.booleans()):
        events = dict(reversed(events.items()))
    keys["events"] = events
    changes = ["shares", "until", "start", "frailty", "copula", "values", "domains", "births"]
    for change in draw(st.sets(st.sampled_from(changes), max_size=2)):
        cohort = keys["cohort"]
        if change == "shares" and "group" in keys["covariates"]:
            keys["covariates"]["group"] = {"shares": {"v": 0.3, "u": 0.7}}
        elif change == "shares":
            keys["covariates"]["wanted"] = {"shares": {3: 0.5, 1: 0.5}}
        elif change == "until":
            keys["observe"]["until"] = 30
        elif change == "start" and "women" not in cohort:
            cohort["start_age"] = 3.5
        elif change == "start":
            cohort["women"]["columns"]["w"] = [3, 1, 1]
        elif change in ("frailty", "copula", "values") and change in keys:
            del keys[change]
        elif change == "domains" and "domains" in keys:
            keys["domains"] = {"work": ["busy", "idle"], "union": keys["domains"]["union"]}
        elif change == "births" and "birth_year" in cohort:
            cohort["birth_year"] = draw(st.sampled_from([1975, [1972, 1974]]))
    return first, cs.build_scenario(keys)
