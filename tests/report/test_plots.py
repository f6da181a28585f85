"""The figures show the run's numbers, which are checked here against the histories."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import cohortsim as cs
from cohortsim import plots
from tests.report import cohorts


def draw(plot, name="uy1990", **options):
    ax = Figure().subplots()
    assert plot(cohorts.run(name), ax, **options) is ax
    return ax


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def top_of(area, age):
    points = area.get_paths()[0].vertices
    return points[points[:, 0] == age, 1].max()


@pytest.fixture(scope="module")
def people():
    return cs.simulate(cohorts.scenario("uy1990")).people()


def test_mortality_is_on_a_log_scale_and_fertility_is_not():
    assert draw(plots.hazard, event="death").get_yscale() == "log"
    births = draw(plots.hazard)
    assert births.get_yscale() == "linear"
    assert births.lines[0].get_drawstyle() == "steps-post"
    assert legend(births) == ["reconstructed", "registered", "partly estimated", "assumed"]
    assert [(span.get_x(), span.get_width()) for span in births.patches][-1] == (33, 17)


def test_a_law_is_drawn_smooth():
    [line] = draw(plots.hazard, "markup", event="death").lines
    assert line.get_drawstyle() == "default"
    np.testing.assert_allclose(line.get_ydata(), 0.0001 * np.exp(0.08 * line.get_xdata()))


def test_the_inversion_meets_h_at_the_first_womens_deaths(people):
    curve, draws, *_ = draw(plots.inversion, event="death").lines
    corners = draws.get_xydata()[1::4]
    np.testing.assert_allclose(corners[:, 0], people["death"][:5])
    np.testing.assert_allclose(np.interp(corners[:, 0], *curve.get_data()), corners[:, 1])


def test_a_duration_clock_is_drawn_by_duration():
    ax = draw(plots.cumulative_hazard, "riskpaths", event="second_dissolution")
    assert ax.get_xlabel() == "Time in the state (years)"
    assert np.interp(9, *ax.lines[0].get_data()) == pytest.approx(3 * 0.0370541 + 6 * 0.012775)


def test_a_duration_factor_is_not_scaled_twice():
    [hazard] = draw(plots.hazard, "birth_gap", event="later_birth").lines
    [factor] = draw(plots.duration_factor, "birth_gap", event="later_birth").lines
    assert max(hazard.get_ydata()) == pytest.approx(0.2)
    assert list(factor.get_ydata()) == [0, 1.5, 1, 1]


def test_the_stack_holds_only_deaths_before_a_birth(people):
    ax = draw(plots.stacked_incidence)
    births, both = (top_of(area, 80) for area in ax.collections)
    assert births == pytest.approx((people["first_birth"] <= 80).mean())
    died_childless = people["first_birth"].isna() & (people["death"] <= 80)
    assert both - births == pytest.approx(died_childless.mean())
    assert legend(ax)[:2] == ["first birth", "death (while childless)"]


def test_numbers_at_risk(people):
    ax = draw(plots.kaplan_meier, event="death")
    shown = [text.get_text() for text in ax.texts[1:]]
    assert len(shown) >= 4
    assert shown == [f"{(people['death'] >= age).sum():,}" for age in ax.get_xticks()]


def test_exp_h_is_named_only_where_it_is_the_truth():
    assert "exact: exp(\N{MINUS SIGN}H)" in legend(draw(plots.kaplan_meier))
    assert "true net survival" in legend(draw(plots.kaplan_meier, "uranga"))


def test_crude_and_net_are_not_swapped():
    ax = draw(plots.crude_and_net)
    ends = dict(zip(legend(ax), (line.get_ydata()[-1] for line in ax.lines), strict=True))
    assert ends["exact crude"] == pytest.approx(0.8013316, abs=1e-6)
    assert ends["exact net"] == pytest.approx(0.8249553, abs=1e-6)
    assert ends["crude (CIF)"] < ends["net (1 \N{MINUS SIGN} KM)"]


def test_a_rate_from_next_to_no_exposure_is_marked_off_the_scale():
    ax = draw(plots.rates, "ten_women")
    rates = cohorts.run("ten_women").tables["rates"].query("event == 'first_birth'")
    assert ax.get_ylim()[1] < rates["rate"].max()
    assert "above the axis" in legend(ax)


def test_more_series_than_colours_are_pooled_or_counted():
    ax = draw(plots.states, "many")
    assert legend(ax)[-2:] == ["others", "exact"]
    shares = cohorts.run("many").tables["states"].query("age == 25")["share"]
    assert top_of(ax.collections[-1], 25) == pytest.approx(shares.sum())
    assert draw(plots.groups, "many").get_legend().get_title().get_text() == "The first 7 of 8"


def test_a_label_that_matplotlib_would_hide_is_shown():
    assert "_hidden" in legend(draw(plots.life_lines, "markup"))


@pytest.mark.parametrize(
    ("plot", "name", "options", "message"),
    [
        (plots.rates, "uy1990", {"event": "deth"}, "Did you mean 'death'"),
        (plots.rates, "uy1990", {"lang": "fr"}, "no language 'fr'"),
        (plots.groups, "uy1990", {}, "no groups"),
        (plots.net_survival, "uy1990", {}, "no `net_survival`"),
        (plots.duration_factor, "uy1990", {}, "no factor by duration"),
        (plots.hazard, "no_births", {}, "no hazard above zero"),
        (plots.stacked_incidence, "uy2011_parity", {}, "no competing events"),
        (plots.kaplan_meier, "education_survey", {"event": "death"}, "no survival curve"),
    ],
)
def test_what_cannot_be_drawn_is_refused(plot, name, options, message):
    with pytest.raises(cs.CohortsimError, match=message):
        draw(plot, name, **options)


def test_only_a_run_is_drawn():
    with pytest.raises(cs.CohortsimError, match="A run is needed, not a str"):
        plots.states("outputs/uy1990")
