"""Over random models, the parts add up to the whole, and swapping A and B only changes signs."""

from unittest import mock

import pandas as pd
import pytest
from hypothesis import Phase, assume, given, settings
from hypothesis import strategies as st

from cohortsim.comparisons import stepwise
from cohortsim.comparisons.factors import GRID
from cohortsim.exact.mixture import NoExactValue, mixture_components
from cohortsim.scenario.loading import resolved
from tests.comparisons.splitting import Split, measures_of, pairs
from tests.models import exact_values_within, random_life_courses, random_scenarios

MOST_COMPONENTS = 8
MODELS = [
    pytest.param(random_scenarios, 2, id="few"),
    pytest.param(random_life_courses, 1, id="few life courses"),
    pytest.param(random_scenarios, 14, id="many", marks=pytest.mark.verify),
    pytest.param(random_life_courses, 8, id="many life courses", marks=pytest.mark.verify),
]


def is_quick(scenario):
    return len(mixture_components(resolved(scenario).model, scenario.size)) <= MOST_COMPONENTS


@pytest.mark.parametrize(("scenarios", "examples"), MODELS)
def test_parts_add_up_and_change_sign_when_the_scenarios_are_swapped(scenarios, examples):
    @settings(max_examples=examples, phases=[Phase.generate])
    @given(pairs(scenarios().filter(is_quick)), st.randoms(use_true_random=True))
    def check(pair, random):
        in_both = [name for name in measures_of(pair[0]) if name in measures_of(pair[1])]
        try:
            split = Split(*pair, *random.sample(in_both, 3))
        except NoExactValue:
            assume(False)
        assume(split.rows and not split.table.empty)
        for measure in split.table["measure"].unique():
            parts = split.by_source(measure)
            size = max(abs(split.a[measure]), abs(split.b[measure]), 0.01)
            whole = split.differences[measure]
            assert sum(parts.values()) == pytest.approx(whole, abs=2e-10 * size), measure
            # The row that takes up any gap must not be what makes them add up.
            assert abs(parts.get(GRID.key, 0)) < 5e-4 * size, measure
        negated = split.table.assign(contribution=-split.table["contribution"])
        pd.testing.assert_frame_equal(split.swapped(), negated, rtol=1e-9, atol=1e-12)

    with exact_values_within(1), mock.patch.object(stepwise, "MOST_SECONDS", 0.1):
        check()
