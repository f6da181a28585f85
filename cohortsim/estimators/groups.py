"""One estimator's curves in several groups: in one table, on one figure, and compared."""

from __future__ import annotations

import inspect
import math
import warnings
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, get_type_hints

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cohortsim.errors import CohortsimError, located
from cohortsim.estimators.areas import Area
from cohortsim.estimators.cautions import SingleClusterWarning
from cohortsim.estimators.comparison import MOST_GROUPS
from cohortsim.estimators.curves import Intervals, PlottedCurves
from cohortsim.estimators.incidence import CumulativeIncidence
from cohortsim.estimators.inputs import as_causes, as_column, as_labels, position_of
from cohortsim.estimators.plots import plot_sketches
from cohortsim.estimators.product_limit import KaplanMeier
from cohortsim.estimators.results import Result
from cohortsim.estimators.survey import as_design
from cohortsim.language import Language
from cohortsim.support.arrays import Flags, Ints

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The estimators' arguments that have a value for each row.
_COLUMNS = ("time", "event", "cause", "state", "to", "limit", "entry", "weights", "person", "given")


@dataclass(frozen=True, eq=False, repr=False)
class CurvesByGroup(Result):
    """Each group's result, as `fits[label]` or just `[label]`, and `pooled` for all together."""

    fits: Mapping[Hashable, Any]
    pooled: Any
    level: float

    def __getitem__(self, group: Hashable) -> Any:
        position_of(group, self.groups, "group")
        return self.fits[group]

    @property
    def groups(self) -> tuple[Hashable, ...]:
        """The groups' labels, in order."""
        return tuple(self.fits)

    @property
    def table(self) -> pd.DataFrame:
        """The groups' tables, one under another, with a first column `group`."""
        return self._stacked(lambda fit: fit.table)

    def at(self, times: ArrayLike, **which: Any) -> pd.DataFrame:
        """Read each group's curve at some times.

        Args:
            times: The times at which to read it.
            **which: What each curve's own `at` needs, such as `cause=`.

        Returns:
            The groups' tables, one below another, with a column `group`.

        Examples:
            >>> from cohortsim import estimators as est
            >>> fit = est.by_group(est.kaplan_meier, [2, 4, 5, 6], [1, 1, 1, 1], group=[0, 1, 0, 1])
            >>> fit.at([3])["estimate"].round(3).tolist()
            [0.5, 1.0]
        """
        return self._stacked(lambda fit: fit.at(times, **which))

    def at_risk(self, times: ArrayLike) -> pd.DataFrame:
        """Count the rows at risk in each group.

        Args:
            times: The times at which to count.

        Returns:
            A row for each group, and a column for each time.

        Examples:
            >>> from cohortsim import estimators as est
            >>> fit = est.by_group(est.kaplan_meier, [2, 4, 5, 6], [1, 1, 1, 1], group=[0, 1, 0, 1])
            >>> fit.at_risk([0, 3]).to_numpy().tolist()
            [[2.0, 1.0], [2.0, 2.0]]
        """
        counts = [fit.at_risk(times) for fit in self.fits.values()]
        return pd.DataFrame(counts, index=list(self.groups), columns=np.atleast_1d(times))

    def quantiles(self, probabilities: ArrayLike = (0.25, 0.5, 0.75)) -> pd.DataFrame:
        """Find the times by which given shares of each group have had the event.

        Args:
            probabilities: The shares. By default, the quartiles.

        Returns:
            Each group's `KaplanMeier.quantiles`, with a column `group`.

        Examples:
            >>> from cohortsim import estimators as est
            >>> fit = est.by_group(est.kaplan_meier, [2, 4, 5, 6], [1, 1, 1, 1], group=[0, 1, 0, 1])
            >>> fit.quantiles([0.5])["estimate"].round(3).tolist()
            [3.5, 5.0]
        """
        return self._stacked(lambda fit: _survival_of(fit).quantiles(probabilities))

    def restricted_mean(self, until: ArrayLike | None = None) -> pd.DataFrame:
        """Give each group's mean time lived before a limit.

        Args:
            until: The time, or times, at which to stop. By default, the earliest of the groups'
                last exits.

        Returns:
            Each group's `KaplanMeier.restricted_mean`, with a column `group`.

        Examples:
            >>> from cohortsim import estimators as est
            >>> fit = est.by_group(est.kaplan_meier, [2, 4, 5, 6], [1, 1, 1, 1], group=[0, 1, 0, 1])
            >>> fit.restricted_mean(5)["estimate"].round(3).tolist()
            [3.5, 4.5]
        """
        ends = self._followed_until() if until is None else until
        return self._stacked(lambda fit: _survival_of(fit).restricted_mean(ends))

    def years_lost(self, until: ArrayLike | None = None, *, cause: Hashable = None) -> pd.DataFrame:
        """Give the time that each group loses to each cause before a limit.

        Args:
            until: The time, or times, at which to stop. By default, the earliest of the groups'
                last exits.
            cause: One cause. By default, each of them.

        Returns:
            Each group's `CumulativeIncidence.years_lost`, with a column `group`.

        Examples:
            >>> from cohortsim import estimators as est
            >>> time = [2, 4, 5, 6]
            >>> cause = [1, 2, 0, 1]
            >>> fit = est.by_group(est.cumulative_incidence, time, cause, group=[0, 1, 0, 1])
            >>> fit.years_lost(5, cause=1)["estimate"].round(3).tolist()
            [1.5, 0.0]
        """
        ends = self._followed_until() if until is None else until
        return self._stacked(lambda fit: _incidence_of(fit).years_lost(ends, cause=cause))

    def restricted_mean_difference(
        self, until: ArrayLike | None = None, *, reference: Hashable = None
    ) -> pd.DataFrame:
        """Each group's restricted mean, less that of a reference group.

        Args:
            until: One time or several. By default, the earliest of the groups' last exits.
            reference: The group to compare with. By default, the first.

        Returns:
            group, reference, time, estimate, se, lower, upper, p_value.

        Examples:
            >>> from cohortsim import estimators as est
            >>> fit = est.by_group(est.kaplan_meier, [2, 4, 5, 6], [1, 1, 1, 1], group=[0, 1, 0, 1])
            >>> fit.restricted_mean_difference(5)["estimate"].round(3).tolist()
            [1.0]
        """
        cells = self.restricted_mean(until)[["group", "time"]]
        return self._differences(cells, reference, lambda fit, end: _survival_of(fit).area(end))

    def years_lost_difference(
        self, until: ArrayLike | None = None, *, cause: Hashable = None, reference: Hashable = None
    ) -> pd.DataFrame:
        """Each group's years lost by cause, less those of a reference group.

        Args:
            until: One time or several. By default, the earliest of the groups' last exits.
            cause: One cause. By default, all.
            reference: The group to compare with. By default, the first.

        Returns:
            group, reference, cause, time, estimate, se, lower, upper, p_value.

        Examples:
            >>> from cohortsim import estimators as est
            >>> time = [2, 4, 5, 6]
            >>> cause = [1, 2, 0, 1]
            >>> fit = est.by_group(est.cumulative_incidence, time, cause, group=[0, 1, 0, 1])
            >>> fit.years_lost_difference(5, cause=1)["estimate"].round(3).tolist()
            [-1.5]
        """
        cells = self.years_lost(until, cause=cause)[["group", "cause", "time"]]
        return self._differences(cells, reference, lambda fit, cause, end: fit.area(end, cause))

    def plot(
        self,
        ax: Axes | None = None,
        *,
        lang: str = "en",
        at_risk: bool | ArrayLike = False,
        censor_marks: bool = False,
        cause: Hashable = None,
    ) -> Axes:
        """Draw every group in its own colour. Up to four curves get the bands of their intervals.

        Args:
            ax, lang, at_risk, censor_marks: As in the `plot` of one curve.
            cause: Draw only this cause, or state. By default, all, each with its own dashes.

        Returns:
            The axes.

        Examples:
            >>> from cohortsim import estimators as est
            >>> fit = est.by_group(est.kaplan_meier, [2, 4, 5, 6], [1, 1, 1, 1], group=[0, 1, 0, 1])
            >>> ax = fit.plot()
        """
        say = Language(lang)
        sketches = [(str(group), fit.sketch(say).only(cause)) for group, fit in self.fits.items()]
        return plot_sketches(ax, say, sketches, at_risk=at_risk, censor_marks=censor_marks)

    def _stacked(self, table_of: Callable[[Any], pd.DataFrame]) -> pd.DataFrame:
        tables = [table_of(fit) for fit in self.fits.values()]
        table = pd.concat(tables, ignore_index=True)
        labels = pd.Series(self.groups).repeat([len(part) for part in tables])
        table.insert(0, "group", labels.to_numpy())
        return table

    def _followed_until(self) -> float:
        return min(_survival_of(fit).last_exit for fit in self.fits.values())

    def _differences(
        self, cells: pd.DataFrame, reference: Hashable, area_of: Callable[..., Area]
    ) -> pd.DataFrame:
        """For each row (group, *rest) of `cells`, `area_of(fit, *rest)` less the reference's."""
        from scipy.special import ndtr

        if reference is None:
            reference = self.groups[0]
        baseline = self[reference]
        table = cells[cells["group"] != reference].reset_index(drop=True)
        differences = [
            area_of(self.fits[group], *rest).minus(area_of(baseline, *rest))
            for group, *rest in table.itertuples(index=False)
        ]
        estimate = np.array([difference.estimate for difference in differences])
        se = np.sqrt([difference.variance for difference in differences])
        reach = Intervals("plain", self.level, math.inf).z * se
        p_value = 2 * ndtr(-abs(estimate) / np.where(se > 0, se, np.nan))
        table.insert(1, "reference", reference)
        return table.assign(
            estimate=estimate,
            se=se,
            lower=estimate - reach,
            upper=estimate + reach,
            p_value=p_value,
        )

    def _title(self, say: Language) -> str:
        return say("estimators.by_group", title=self.pooled.caption(lang=say.code))

    def _notes(self, say: Language) -> list[str]:
        """What holds for every group is said once, and the rest under each group's name."""
        notes = {group: fit.footnotes(lang=say.code) for group, fit in self.fits.items()}
        shared = [note for note in notes[self.groups[0]] if all(note in n for n in notes.values())]
        own = [f"{group}: {note}" for group in notes for note in notes[group] if note not in shared]
        return own + shared


def by_group(
    estimator: Callable[..., PlottedCurves], *columns: ArrayLike, group: ArrayLike, **options: Any
) -> CurvesByGroup:
    """Run an estimator of curves in each of several groups.

    All groups share one list of causes or states, and one reading of any rounded ages.
    In a survey each group is a domain: its strata
    keep all their clusters, and differences allow for the clusters that groups share.

    Args:
        estimator: A function that gives curves, such as `kaplan_meier` or `cumulative_incidence`.
        *columns: That function's columns, for all the rows.
        group: Each row's group. A pandas categorical sets the groups' order.
        **options: That function's keywords.

    Returns:
        The groups' curves, with `[label]`, `.table`, `.at(times)`, `.at_risk(times)` and `.plot()`.
        Survival and incidence also have `.restricted_mean_difference(until)`, and incidence
        `.years_lost_difference(until)`.

    Examples:
        >>> from cohortsim.estimators import kaplan_meier
        >>> fits = by_group(kaplan_meier, [1, 3, 2, 6], [1, 1, 1, 1], group=["a", "a", "b", "b"])
        >>> fits["b"].median
        4.0
        >>> fits.restricted_mean_difference(3)[["group", "reference", "estimate"]]
          group reference  estimate
        0     b         a       0.5
    """
    parameters = _parameters_of(estimator)
    arguments = inspect.signature(estimator).bind(*columns, **options).arguments
    rows = len(as_column(arguments["time"], "time"))
    codes, labels = _groups(group, rows)
    # The whole sample comes first, so that an error names a row as the user counts them.
    pooled = estimator(**arguments)
    psu = arguments.pop("psu", None)
    strata = arguments.pop("survey_strata", None)
    if psu is None and strata is not None:
        psu = arguments.get("person")
    with warnings.catch_warnings(action="ignore", category=SingleClusterWarning):  # Said above.
        design = as_design(psu, strata)
    for name in ("causes", "states"):
        if name in parameters and hasattr(pooled, name):
            arguments[name] = getattr(pooled, name)
    if "causes" in parameters and arguments.get("causes") is None:
        censored = arguments.get("censored", 0)
        arguments["causes"] = as_causes(arguments["cause"], censored=censored)[1]
    if pooled.rounding is not None:
        arguments["rounding"] = pooled.rounding
    fits = {}
    for label, code in labels.items():
        chosen = codes == code
        own = {name: _rows_of(name, value, chosen) for name, value in arguments.items()}
        if design is not None:
            own["psu"] = design.subset(chosen)
        with located(f"In the group {label!r}"):
            fit = estimator(**own)
        if hasattr(pooled, "origin"):  # A multi-state result's default first state.
            fit = replace(fit, origin=pooled.origin)  # type: ignore[call-arg]
        fits[label] = fit
    return CurvesByGroup(MappingProxyType(fits), pooled, arguments.get("level", 0.95))


def _parameters_of(estimator: Callable[..., PlottedCurves]) -> Mapping[str, inspect.Parameter]:
    """The parameters of an `estimator`, which must turn rows into curves."""
    if inspect.isfunction(estimator):
        parameters = inspect.signature(estimator).parameters
        result = get_type_hints(estimator).get("return")
        if "time" in parameters and isinstance(result, type) and issubclass(result, PlottedCurves):
            return parameters
    raise CohortsimError(
        "The first argument of by_group must be a function that gives curves from rows, such as "
        "kaplan_meier or cumulative_incidence."
    )


def _groups(group: ArrayLike, rows: int) -> tuple[Ints, dict[Hashable, int]]:
    """Each row's code, and each label's code in the order in which groups are shown."""
    codes, labels = as_labels(group, "group", rows=rows)
    if len(labels) > MOST_GROUPS:
        raise CohortsimError(
            f"group has {len(labels):,} different values, and the limit is {MOST_GROUPS}. "
            "Cut a continuous covariate into a few groups."
        )
    order = list(labels)
    if isinstance(kind := getattr(group, "dtype", None), pd.CategoricalDtype):
        order.sort(key=kind.categories.get_loc)
    return codes, {label: labels.index(label) for label in order}


def _rows_of(name: str, value: Any, chosen: Flags) -> Any:
    """An argument as one group needs it."""
    if value is None:
        return None
    if name == "dependent_times":
        return [as_column(column, name)[chosen] for column in value]
    if name in _COLUMNS:
        return as_column(value, name)[chosen]
    return value


def _survival_of(fit: object) -> KaplanMeier:
    if isinstance(fit, CumulativeIncidence):
        return fit.survival
    if isinstance(fit, KaplanMeier):
        return fit
    raise CohortsimError("This needs the groups' kaplan_meier or cumulative_incidence.")


def _incidence_of(fit: object) -> CumulativeIncidence:
    if isinstance(fit, CumulativeIncidence):
        return fit
    raise CohortsimError("Years lost need the groups' cumulative_incidence.")
