"""A law fitted to individual rows, with covariates as proportional hazards."""

from __future__ import annotations

import math
import os
import warnings
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cohortsim.errors import CohortsimError, CohortsimWarning
from cohortsim.estimators import inputs
from cohortsim.estimators.cautions import LawFitWarning
from cohortsim.estimators.curves import Intervals
from cohortsim.estimators.law_fits.follow_up import FollowUp, read_follow_up
from cohortsim.estimators.law_fits.law_fit import LawFit, is_drawn, jacobian
from cohortsim.estimators.law_fits.maximising import Maximum, event_ages, maximise
from cohortsim.estimators.plots import chart, draw_curve, visible_times
from cohortsim.estimators.product_limit import kaplan_meier
from cohortsim.estimators.regression.coefficients import lay_out
from cohortsim.estimators.regression.fits import Fit, sandwich
from cohortsim.estimators.regression.frames import Table
from cohortsim.estimators.regression.prediction import long_table
from cohortsim.estimators.regression.rows import Roles, Rows, SurveyColumn
from cohortsim.estimators.regression.scenario_file import cohort_of, write_scenario
from cohortsim.hazards.law_base import EventAges, Law
from cohortsim.hazards.laws import law_named
from cohortsim.language import Caution, Language, Note
from cohortsim.support.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CURVE_POINTS = 400


class FarFromZeroWarning(LawFitWarning):
    """A covariate lies far from zero, under a law for which its origin changes the model."""


@dataclass(frozen=True, eq=False)
class Anchor:
    """The covariates at which the law is fitted, and the units in which they are counted from it.

    If a multiple of the law is the same law, any anchor gives the same fit, and the centre of the
    data is the best conditioned. Otherwise the anchor is part of the model, and is zero.

    Attributes:
        x: The anchor's value in each column of the design matrix.
        offset: Its value of the formula's offset.
        units: The size of each column, by which it is divided.
    """

    x: Floats
    offset: float
    units: Floats

    @classmethod
    def of(cls, family: type[Law], rows: Rows) -> Anchor:
        """The anchor that suits this law and these rows."""
        example = family(**family.first_guesses(EventAges(2, 1))[0])
        if example.parameters_times(2) is None:
            return cls(np.zeros(len(rows.centre)), 0.0, rows.reach + np.abs(rows.centre))
        return cls(rows.centre, rows.offset_centre, rows.reach)

    def columns(self, rows: Rows, centred: Floats) -> Floats:
        """Some centred covariates, as the likelihood takes them."""
        columns = centred / self.units
        columns += (rows.centre - self.x) / self.units
        return columns

    def offsets(self, rows: Rows, centred: Floats) -> Floats:
        """Some centred offsets, likewise."""
        return centred + (rows.offset_centre - self.offset)


@dataclass(frozen=True, eq=False, repr=False)
class HazardRatios(Fit):
    """The covariates of a parametric fit, with the table, tests and plot of any regression."""

    law: str

    def _title(self, say: Language) -> str:
        return say("law_fit.ratios_title", law=say(f"law.{self.law}"))


@dataclass(frozen=True, eq=False)
class LawWithRatios:
    """A fitted event for a scenario: `law` times `ratio` is the hazard at the rows' centre."""

    law: Law
    ratio: float
    coef: Floats
    start_age: float

    def event_keys(self, ratio: float) -> dict[str, Any]:
        """The keys of an event whose hazard is `ratio` times that at the centre."""
        ratio *= self.ratio
        parameters = self.law.parameters_times(ratio)
        if parameters is not None:
            return {"hazard": {self.law.key: {k: float(v) for k, v in parameters.items()}}}
        keys: dict[str, Any] = {"hazard": {self.law.key: self.law.parameters}}
        if not math.isclose(ratio, 1, rel_tol=1e-12):
            keys["scale"] = ratio
        return keys


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ParametricFit(LawFit):
    """A law fitted to individual rows. `LawFit` has its parameters, table and hazard.

    Attributes:
        variance: "model" for the inverse of the information, and otherwise the kind of sandwich.
    """

    variance: str
    _follow_up: FollowUp
    _anchor: Anchor

    @property
    def rows(self) -> Rows:
        """What was fitted, for other packages to read. It is not promised to users."""
        return self._follow_up.rows

    @property
    def coef(self) -> pd.Series:
        """The covariates' log hazard ratios."""
        return self.hazard_ratios.coef

    @property
    def hazard_ratios(self) -> HazardRatios:
        """The covariates alone: `table` with ratios and p-values, `term_tests`, and `plot`."""
        own = len(self.parameters)
        causes = (self._follow_up.cause,)
        return HazardRatios(
            rows=self.rows,
            _coefficients=lay_out(self.rows, causes, shared=False)[0],
            _coef=self.table["estimate"].to_numpy()[own:].copy(),
            _covariance=self.covariance.to_numpy()[own:, own:].copy(),
            causes=causes,
            variance=self.variance,
            level=self.level,
            cautions=self.cautions,
            law=self.law,
        )

    def predict_survival(
        self, profiles: Table | None = None, times: ArrayLike | None = None
    ) -> pd.DataFrame:
        """Predict survival from the youngest age at entry.

        Args:
            profiles: A row of covariates for each curve. A fit with no covariates needs none.
            times: The ages at which to give it. By default, 101 across the data.

        Returns:
            A table with `profile`, `time`, `estimate`, `se`, `lower` and `upper`.

        Examples:
            >>> from cohortsim import estimators as est
            >>> fit = est.parametric("1", {"time": [1, 3], "event": [1, 1]}, law="exponential")
            >>> fit.predict_survival(times=[2])["estimate"].round(3).tolist()
            [0.368]
        """
        rows = self.rows
        start = self._follow_up.start_age
        if times is None:
            times = np.linspace(start, self._follow_up.upper.max(), 101)
        ages = inputs.as_queries(times)
        if profiles is None and rows.covariates:
            raise CohortsimError(f"Give profiles: a table of {', '.join(rows.covariates)}.")
        new = rows.read_new(pd.DataFrame(index=[0]) if profiles is None else profiles, "profiles")
        columns = self._anchor.columns(rows, new.x)
        offsets = self._anchor.offsets(rows, new.offset)
        curves = []
        for x, offset in zip(columns, offsets, strict=True):

            def spent(point: Floats, x: Floats = x, offset: float = offset) -> Floats:
                law = self._coordinates.law_at(point)
                ratio = np.exp(x @ point[len(self._coordinates) :] + offset)
                return ratio * (law.H(np.maximum(ages, start)) - law.H(start))

            total, se = self._with_errors(spent)
            survival = np.exp(-total)
            with np.errstate(invalid="ignore"):
                se = np.where(survival > 0, survival * se, 0.0)
            curves.append((ages, Intervals("log-log", self.level).columns(survival, se)))
        return long_table(curves, None)

    def fitted_survival(self) -> pd.DataFrame:
        """Give the Kaplan-Meier curve that the fit expects of its own rows.

        At each age the hazard is the mean of those then at risk, so the two curves should agree
        whatever the covariates, entries and censoring.

        Returns:
            A table with `time` and `estimate`.

        Examples:
            >>> from cohortsim import estimators as est
            >>> fit = est.parametric("1", {"time": [1, 3], "event": [1, 1]}, law="exponential")
            >>> print(fit.fitted_survival()["estimate"].iloc[-1].round(3))
            0.223
        """
        seen = self._follow_up
        exits = seen.middle
        ages = np.linspace(seen.start_age, exits.max(), _CURVE_POINTS + 1)
        last = ages.searchsorted(exits, "left").clip(1, _CURVE_POINTS)
        first = np.zeros(len(exits), int)
        if seen.entry is not None:
            first = np.minimum(ages.searchsorted(seen.entry, "right"), last) - 1

        def at_risk(amounts: Floats) -> Floats:
            changes = np.bincount(first, amounts, len(ages)) - np.bincount(last, amounts, len(ages))
            return changes.cumsum()[:-1]

        log_ratios = self._anchor.columns(self.rows, self.rows.x) @ self._scaled_coef
        if self.rows.offset is not None:
            log_ratios += self._anchor.offsets(self.rows, self.rows.offset)
        weights = self.rows.weights
        occupied = at_risk(np.ones(len(exits))) > 0
        mean_ratio = np.zeros(_CURVE_POINTS)
        mean_ratio[occupied] = at_risk(weights * np.exp(log_ratios))[occupied]
        mean_ratio[occupied] /= at_risk(weights)[occupied]
        spent = np.cumsum(mean_ratio * np.diff(self._law_at_anchor.H(ages)))
        return pd.DataFrame({"time": ages, "estimate": np.exp(-np.append(0, spent))})

    def plot(self, ax: Axes | None = None, *, lang: str = "en") -> Axes:
        """Draw `fitted_survival` over the Kaplan-Meier curve of the same rows.

        To compare laws, give each fit the same `ax`.

        Args:
            ax: The matplotlib axes to draw on. By default, those of a new figure.
            lang: The language of the words, "en" or "es".

        Returns:
            The axes.

        Examples:
            >>> from cohortsim import estimators as est
            >>> fit = est.parametric("1", {"time": [1, 3], "event": [1, 1]}, law="exponential")
            >>> ax = fit.plot()
        """
        say = Language(lang)
        seen = self._follow_up
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", CohortsimWarning)  # The fit has given them already.
            curve = kaplan_meier(
                seen.middle,
                seen.happened,
                entry=seen.entry,
                weights=self.rows.weights,
                weight_type="sampling" if self.rows.sampling else "frequency",
                level=self.level,
                psu=self.rows.clustering,
            )
        times = visible_times(curve.table["time"].to_numpy())
        times = np.append(seen.start_age, times[times > seen.start_age])
        label = say("law_fit.midpoints" if seen.in_interval.any() else "law_fit.kaplan_meier")
        with chart(ax, say, "axis.survival") as axes:
            observed = curve.at(times)
            if not is_drawn(axes, observed["estimate"]):
                draw_curve(axes, observed, label)
            draw_curve(axes, self.fitted_survival(), say(f"law.{self.law}"), steps=False)
            axes.update_datalim([(seen.start_age, 0.0)])
            axes.autoscale_view()
        return axes

    def write_scenario(
        self,
        path: str | os.PathLike[str],
        *,
        event: str | None = None,
        women: Table | None = None,
        size: int | None = None,
        overwrite: bool = False,
    ) -> Path:
        """Write the fit as a scenario, with its women's covariates in a CSV file beside it.

        It starts at the youngest age at entry. If the event may never happen, it stops at the
        oldest age seen.

        Args:
            path: The file, whose name ends in .yaml.
            event: The event's name. By default it is the cause's label.
            women: The covariates of the women to simulate. By default, the fitted rows.
            size: How many to simulate.
            overwrite: Whether to replace files that exist.

        Returns:
            The path of the scenario.

        Examples:
            >>> from cohortsim import estimators as est
            >>> fit = est.parametric("1", {"time": [1, 3], "event": [1, 1]}, law="exponential")
            >>> fit.write_scenario("from_rows.yaml", size=100).name
            'from_rows.yaml'
        """
        seen = self._follow_up
        if self.hazard.H(math.inf) == math.inf:
            until = None
        else:
            until = float(seen.upper.max())
        hazards = {seen.cause if event is None else event: self.as_event(self.rows)}
        cohort = cohort_of(self.rows, women, size)
        write_scenario(Path(path), self.rows, cohort, hazards, until, overwrite)
        return Path(path)

    def as_event(self, rows: Rows) -> LawWithRatios:
        """The fit as the writer of scenarios takes it, for any `rows` of the same columns."""
        coef = self._scaled_coef / self._anchor.units
        offset = rows.offset_centre - self._anchor.offset
        ratio = math.exp((rows.centre - self._anchor.x) @ coef + offset)
        return LawWithRatios(self._law_at_anchor, ratio, coef, self._follow_up.start_age)

    @property
    def _scaled_coef(self) -> Floats:
        return self._maximum.point.coordinates[len(self._coordinates) :]

    @property
    def _law_at_anchor(self) -> Law:
        return self._coordinates.law_at(self._maximum.point.coordinates)

    def _cautions(self) -> list[Caution]:
        cautions = super()._cautions()
        far = np.abs(self.rows.centre - self._anchor.x) > 2 * self.rows.reach
        if far.any():
            values = {"law": self.law, "names": ", ".join(np.array(self._columns)[far])}
            cautions.append(FarFromZeroWarning(Note("law_caution.far_from_zero", values)))
        return cautions

    def _notes(self, say: Language) -> list[str]:
        seen = self._follow_up
        events = say.number(int(seen.happened.sum()), ",")
        variance = say(f"regression_variance.{self.variance}")
        notes = [
            say("regression.counts", rows=len(self.rows), events=events),
            say("law_fit.intervals", variance=variance, level=100 * self.level),
        ]
        if seen.in_interval.any():
            notes.append(say("law_fit.in_intervals", count=int(seen.in_interval.sum())))
        if self._columns:
            notes.append(say("law_fit.covariates"))
        if left_out := len(self.rows.index) - len(self.rows):
            notes.append(say("regression.left_out", rows=left_out))
        if self.variance != "model":
            notes.append(say("law_fit.rough_aic"))
        return notes + super()._notes(say)


def parametric(
    formula: str,
    data: Table,
    *,
    law: str = "weibull",
    time: str = "time",
    event: str = "event",
    entry: str | None = None,
    upper: str | None = None,
    rounded: str | None = None,
    rounding: str | None = None,
    of: Hashable = None,
    censored: Hashable = 0,
    causes: Iterable[Hashable] | None = None,
    weights: str | None = None,
    weight_type: str | None = None,
    cluster: str | None = None,
    psu: SurveyColumn = None,
    survey_strata: SurveyColumn = None,
    robust: bool = False,
    missing: str = "refuse",
    level: float = 0.95,
) -> ParametricFit:
    """Fit h(t | x) = law(t) exp(x b) to individual rows, by maximum likelihood.

    Args:
        formula: The covariates, as in `cox`, or "1" for none.
        data: A DataFrame, or a dict of columns.
        law: "exponential", "weibull", "gompertz", "gompertz_makeham", "siler", "kannisto",
            "lognormal", "loglogistic" or "coale_mcneil".
        time: The column of ages at the event or at censoring.
        event: The column that is 1 for an event and 0 for a censored row, or that names a cause.
        entry: The column of ages at which observation starts, for delayed entry.
        upper: A column for interval censoring: the event lies between `time` and `upper`. Where
            it is missing or equals `time`, the age is exact. Censored rows do not use it.
        rounded: "years" or "months", if ages are completed ones. Each event then lies anywhere
            in its year or month.
        rounding: "down" (the default), "nearest" or "up": how they were rounded.
        of: The cause to fit, if there are several. The others censor.
        censored: The label of censored rows in `event`.
        causes: The labels of the causes, if they are to be checked.
        weights: The column of weights.
        weight_type: "frequency" for repeated rows, or "sampling", which gives robust errors.
            It is "sampling" by default with `psu` or `survey_strata`.
        cluster: The column of clusters within which rows may depend on one another.
        psu: The column of a survey's primary sampling units.
        survey_strata: The column of its strata.
        robust: Whether to give robust errors in any case.
        missing: "refuse" rows with missing values, or "drop" them.
        level: The confidence level of the intervals.

    Returns:
        A fit with `parameters`, `table`, `log_likelihood`, `aic`, `hazard`, `hazard_ratios`,
        `predict_survival`, `plot` and `write_scenario`.

    Examples:
        >>> from cohortsim.hazards import Gompertz
        >>> ages = Gompertz(a=5e-5, b=0.09).sample(20_000, seed=1)
        >>> deaths = {"time": np.floor(ages), "event": 1}
        >>> fit = parametric("1", deaths, law="gompertz", rounded="years")
        >>> round(fit.parameters["b"], 2)
        0.09
    """
    family = law_named(law)
    level = inputs.as_level(level)
    roles = Roles(
        time,
        event,
        entry,
        weights,
        weight_type,
        cluster,
        censored,
        causes,
        missing,
        psu=psu,
        survey_strata=survey_strata,
        rounded=rounded,
        rounding=rounding,
        specials=("offset", "cluster"),
    )
    seen = read_follow_up(formula, data, roles, upper, of)
    _refuse_events_at_zero(family, seen, time)
    rows = seen.rows
    anchor = Anchor.of(family, rows)
    offsets = None
    if rows.offset is not None:
        offsets = anchor.offsets(rows, rows.offset)
    event_weights = rows.weights[seen.happened]
    maximum = maximise(
        family,
        seen.terms(anchor.columns(rows, rows.x), offsets),
        float(event_weights.sum()),
        event_ages(seen.middle[seen.happened], event_weights),
    )

    covariance = maximum.inverse_information
    variance = "model"
    if robust or rows.needs_robust_errors:
        with np.errstate(all="ignore"):
            scores = maximum.likelihood.row_scores(maximum.point)
        covariance = sandwich(rows, scores, covariance)
        variance = "robust"
    reported, derivatives = _at_zero(maximum, anchor, rows)
    fit = ParametricFit(
        hazard=maximum.likelihood.coordinates.law_at(reported),
        log_likelihood=maximum.point.value,
        level=level,
        variance=variance,
        _maximum=maximum,
        _covariance=covariance,
        _reported=reported,
        _jacobian=derivatives,
        _columns=tuple(rows.design.names),
        _column_scales=tuple(anchor.units),
        _follow_up=seen,
        _anchor=anchor,
    )
    fit.warn_of_cautions()
    return fit


def _refuse_events_at_zero(family: type[Law], seen: FollowUp, time: str) -> None:
    at_zero = seen.happened & (seen.upper == 0)
    if family.starts_at_zero and at_zero.any():
        raise CohortsimError(
            f"{time} is 0 for the event in row {seen.rows.position[at_zero].min() + 1}, and the "
            f"{family.key} law has no events at exactly 0. If these are completed ages, say so "
            "with rounded='years' (--rounded years), or give the end of each interval in upper."
        )
    if not seen.upper.any():
        raise CohortsimError(f"{time} is 0 in every row, so there is no time at risk.")


def _at_zero(maximum: Maximum, anchor: Anchor, rows: Rows) -> tuple[Floats, Floats]:
    """Move the fit from its anchor to covariates of zero: its coordinates and their derivatives."""
    coordinates = maximum.likelihood.coordinates
    point = maximum.point.coordinates
    if not anchor.x.any() and not anchor.offset:
        return point, np.eye(len(point))

    def moved(near: Floats) -> Floats:
        coef = near[len(coordinates) :]
        ratio = math.exp(-(anchor.x / anchor.units) @ coef - anchor.offset)
        parameters = coordinates.law_at(near).parameters_times(ratio) or {}
        return np.append(coordinates.point_of(parameters), coef)

    try:
        with np.errstate(all="ignore"):
            reported = moved(point)
            coordinates.law_at(reported)
            return reported, jacobian(moved, point)
    except (OverflowError, ValueError):
        farthest = rows.design.columns[np.argmax(np.abs(anchor.x / anchor.units))].name
        raise CohortsimError(
            f"The hazard where {farthest} is 0 is too far from the data to be written as a number. "
            f"Count it from a central value, as in I({farthest} - 1990)."
        ) from None
