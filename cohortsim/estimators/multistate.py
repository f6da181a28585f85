"""The transition matrix of a multi-state history, as a product integral (Aalen and Johansen)."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cohortsim.errors import CohortsimError, warn
from cohortsim.estimators import product_integral
from cohortsim.estimators.curves import (
    Curve,
    Intervals,
    PlottedCurves,
    design_notes,
    left_out_notes,
)
from cohortsim.estimators.influence import Units
from cohortsim.estimators.inputs import (
    Sample,
    as_amounts,
    as_causes,
    as_labels,
    position_of,
)
from cohortsim.estimators.plots import Sketch, plot_sketches
from cohortsim.estimators.risk_table import Positions, RiskSet, ratio, steps_by
from cohortsim.estimators.rounding import Rounding
from cohortsim.estimators.row_options import RowOptions
from cohortsim.estimators.survey import Clusters
from cohortsim.language import Caution, Language, Note
from cohortsim.support.arrays import Floats, Ints

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_STATES = 100
MOST_CELLS = 50_000_000


@dataclass(frozen=True, eq=False, repr=False)
class TransitionProbabilities(PlottedCurves):
    """P(in state j at t, given state i at the start). `origin` is the default i."""

    states: tuple[Hashable, ...]
    origin: Hashable
    variance: str
    left_out: int
    _time: Floats
    _estimate: Floats
    _se: Floats
    _intervals: Intervals
    _stays: Sample  # With the status 1 for a move, and 0 if censored.

    @property
    def table(self) -> pd.DataFrame:
        """origin, state, time, estimate, se, lower, upper, for the pairs that can be reached."""
        origin, state = np.nonzero(self._estimate.any(axis=0))
        estimate, se = (values[:, origin, state].T.ravel() for values in (self._estimate, self._se))
        labels = {
            name: pd.Categorical.from_codes(np.repeat(codes, len(self._time)), self.states)
            for name, codes in {"origin": origin, "state": state}.items()
        }
        time = np.tile(self._time, len(state))
        return pd.DataFrame({**labels, "time": time, **self._intervals.columns(estimate, se)})

    def at(self, times: ArrayLike, *, state: Hashable, origin: Hashable = None) -> pd.DataFrame:
        """Read the probability of being in a state at some times.

        Args:
            times: The times at which to read it.
            state: The state.
            origin: The state at the start. By default, the commonest among the first to enter.

        Returns:
            A row for each time, with `time`, `estimate`, `se`, `lower` and `upper`.

        Examples:
            >>> from cohortsim import estimators as est
            >>> fit = est.transition_probabilities([2, 4], ["well", "well"], ["ill", None])
            >>> fit.at([3], state="ill", origin="well")["estimate"].round(3).tolist()
            [0.5]
        """
        i = position_of(self.origin if origin is None else origin, self.states, "state")
        j = position_of(state, self.states, "state")
        estimate, se = self._estimate[:, i, j], self._se[:, i, j]
        return Curve(self._time, estimate, se, float(i == j), self._intervals).at(times)

    def matrix(self, time: float) -> pd.DataFrame:
        """Give the probability of every state from every other, at one time.

        Args:
            time: The time.

        Returns:
            A row for each origin, and a column for each state.

        Examples:
            >>> from cohortsim import estimators as est
            >>> fit = est.transition_probabilities([2, 4], ["well", "well"], ["ill", None])
            >>> fit.matrix(3).loc["well"].to_dict()
            {'well': 0.5, 'ill': 0.5}
        """
        steps = steps_by(self._time, as_amounts([time], "time"))
        if steps[0]:
            values = self._estimate[steps[0] - 1]
        else:
            values = np.eye(len(self.states))
        return pd.DataFrame(values, index=list(self.states), columns=list(self.states), copy=True)

    @cached_property
    def _risk_set(self) -> RiskSet:
        return RiskSet.without_warning(self._stays)

    @property
    def rounding(self) -> Rounding | None:
        return self._stays.rounding

    def at_risk(self, times: ArrayLike) -> Floats:
        """Count those under observation, in any state that has rows.

        Args:
            times: The times at which to count.

        Returns:
            The number at risk at each time.

        Examples:
            >>> from cohortsim import estimators as est
            >>> fit = est.transition_probabilities([2, 4], ["well", "well"], ["ill", None])
            >>> fit.at_risk([0, 1]).tolist()
            [2.0, 2.0]
        """
        return self._risk_set.at_risk(times)

    def sketch(self, say: Language, origin: Hashable = None) -> Sketch:
        curves = {state: partial(self.at, state=state, origin=origin) for state in self.states}
        censored = self._risk_set.censoring_times
        time = np.append(self._time, self._risk_set.risk.time[-1])
        return Sketch("axis.probability", time, curves, self.at_risk, censored)

    def plot(
        self,
        ax: Axes | None = None,
        *,
        lang: str = "en",
        label: str | None = None,
        at_risk: bool | ArrayLike = False,
        censor_marks: bool = False,
        origin: Hashable = None,
    ) -> Axes:
        """Draw each state's probability, for those who start in one state.

        Args:
            ax: The matplotlib axes to draw on. By default, those of a new figure.
            lang: The language of the words, "en" or "es".
            label: The curve's name in the legend.
            at_risk: Whether to write the numbers at risk under the axis, or the times at which to.
            censor_marks: Whether to mark the times of censoring.
            origin: The state at the start. By default, the commonest among the first to enter.

        Returns:
            The axes.

        Examples:
            >>> from cohortsim import estimators as est
            >>> fit = est.transition_probabilities([2, 4], ["well", "well"], ["ill", None])
            >>> ax = fit.plot()
        """
        say = Language(lang)
        sketches = [(label, self.sketch(say, origin))]
        return plot_sketches(ax, say, sketches, at_risk=at_risk, censor_marks=censor_marks)

    def _title(self, say: Language) -> str:
        return say("estimator_title.transition_probabilities")

    def _notes(self, say: Language) -> list[str]:
        return [
            self._intervals.note(self.variance, say),
            *design_notes(self._stays.design, say),
            *left_out_notes(self.left_out, say),
        ]


def transition_probabilities(
    time: ArrayLike,
    state: ArrayLike,
    to: ArrayLike,
    *,
    entry: ArrayLike | None = None,
    start: float | None = None,
    weights: ArrayLike | None = None,
    weight_type: str = "frequency",
    psu: Clusters = None,
    survey_strata: ArrayLike | None = None,
    rounded: str | None = None,
    rounding: str | None = None,
    person: ArrayLike | None = None,
    censored: Hashable = None,
    states: Iterable[Hashable] | None = None,
    ci: str = "log-log",
    level: float = 0.95,
) -> TransitionProbabilities:
    """Estimate the probability of being in each state, from stays in states (Aalen and Johansen).

    P(start, t) is the product, over the times in (start, t], of I + dA. Its errors are
    Greenwood's, as in R's etm, unless the rows come from a survey.

    Args:
        time: When each stay ends.
        state: The state in which it is spent.
        to: The state to which it leads. It is missing, or `censored`, where it is censored.
        start: The time from which the probabilities count. By default, the beginning.
        entry, weights, weight_type, psu, survey_strata, rounded, rounding: As in `kaplan_meier`.
        person: The id that ties a person's stays together. Rounded ages need it, and sampling
            weights need it or `psu`.
        censored: The label in `to` of the censored stays, if they are not missing there.
        states: The states, in the order wanted.
        ci, level: The scale and level of the intervals, as in `kaplan_meier`.

    Returns:
        The probabilities, with `.table`, `.at(times, state=, origin=)`, `.matrix(time)`,
        `.at_risk(times)` and `.plot()`.

    Examples:
        >>> fit = transition_probabilities(
        ...     [2, 5, 4], ["well", "ill", "well"], ["ill", "dead", None], entry=[0, 2, 0]
        ... )
        >>> fit.at([3, 5], state="dead").estimate.tolist()
        [0.0, 0.5]
    """
    intervals = Intervals(ci, level)
    exits = as_amounts(time, "time")
    source, destination, labels = _moves(state, to, censored, states, len(exits))
    people = None
    if person is not None:
        people = as_labels(person, "person", rows=len(exits))[0]
    if people is not None and psu is None and survey_strata is not None:
        psu = people
    options = RowOptions(entry, weights, weight_type, psu, survey_strata, rounded, rounding)
    if options.has_rounded_ages and entry is not None and person is None:
        raise CohortsimError("Rounded ages need person=..., to keep each person's moves in order.")
    status = np.where(destination == source, 0, destination + 1)
    sample = options.applied_to(Sample(exits, status, labels, person=people))
    if sample.needs_influence and psu is None and person is None:
        raise CohortsimError(
            "Sampling weights and survey strata need person=... or psu=..., to tell which stays "
            "belong together."
        )
    if sample.kept is not None:
        source = source[sample.kept]
    _warn_of_lost_starts(sample, source)
    rows = Positions.of(sample)
    moves = sample.status > 0
    if start is None:
        passed = 0
    else:
        passed = steps_by(rows.time, as_amounts([start], "start"))[0]
    steps = np.unique(rows.last[moves & (rows.last >= passed)])
    flows, at_risk = _flows(rows, steps, source, sample)
    products = product_integral.running_products(flows)
    if sample.needs_influence:
        variances = _robust_variances(rows, steps, source, sample, flows, products, at_risk)
    else:
        variances = product_integral.greenwood_variances(flows, products, at_risk)
    estimate = np.minimum(products[1:], 1.0)
    se = np.sqrt(np.maximum(variances, 0.0)) * ((estimate > 0) & (estimate < 1))
    if sample.entry is None:
        earliest = slice(None)
    else:
        earliest = sample.entry == sample.entry.min()
    origin = labels[np.bincount(source[earliest], sample.row_weights[earliest]).argmax()]
    stays = replace(sample.subset(np.arange(len(sample))), status=moves.view(np.int8), causes=(1,))
    return TransitionProbabilities(
        states=labels,
        origin=origin,
        variance=sample.variance_name("greenwood"),
        left_out=sample.left_out,
        _time=rows.time[steps],
        _estimate=estimate,
        _se=se,
        _intervals=intervals,
        _stays=stays,
    )


def _moves(
    state: ArrayLike,
    to: ArrayLike,
    censored: Hashable,
    states: Iterable[Hashable] | None,
    rows: int,
) -> tuple[Ints, Ints, tuple[Hashable, ...]]:
    """Each stay's state and destination as codes. A censored stay's destination is its state."""
    codes, sources = as_labels(state, "state", rows=rows)
    declared = () if states is None else tuple(states)
    known = (*sources, *declared)
    status, targets = as_causes(to, censored=censored, rows=rows, name="to", states=known)
    labels = tuple(dict.fromkeys((*sources, *targets) if states is None else declared))
    if len(labels) > MOST_STATES:
        raise CohortsimError(f"There are {len(labels):,} states, and the limit is {MOST_STATES}.")
    source = np.array([position_of(label, labels, "state") for label in sources], np.intp)[codes]
    target = np.array([0, *(position_of(label, labels, "state") for label in targets)])[status]
    return source, np.where(status > 0, target, source), labels


def _warn_of_lost_starts(sample: Sample, source: Ints) -> None:
    """Warn if stays that must follow a move were given no entry."""
    reached = sample.status[sample.status > 0] - 1
    if sample.entry is None and np.isin(reached, source).any():
        warn(Caution(Note("estimator_caution.no_entries")))


def _flows(rows: Positions, steps: Ints, source: Ints, sample: Sample) -> tuple[Floats, Floats]:
    """The matrices I + dA at the times of moves, and the numbers at risk in each state then."""
    states = len(sample.causes)
    if len(steps) * states**2 > MOST_CELLS:
        raise CohortsimError(
            f"{len(steps):,} times by {states} x {states} states pass the limit of "
            f"{MOST_CELLS:,} probabilities. Round the times."
        )
    flows = np.zeros((len(steps), states, states))
    at_risk = np.zeros((len(steps), states))
    for h in range(states):
        risk = rows.tally(sample.row_weights * (source == h))
        at_risk[:, h] = risk.at_risk[steps]
        flows[:, h] = ratio(risk.exits[1:, steps], at_risk[:, h]).T
        flows[:, h, h] = 1 - ratio(risk.events[steps], at_risk[:, h])
    return flows, at_risk


def _robust_variances(
    rows: Positions,
    steps: Ints,
    source: Ints,
    sample: Sample,
    flows: Floats,
    products: Floats,
    at_risk: Floats,
) -> Floats:
    """The robust or design-based variance of every entry of P, at each of the `steps`."""
    if rows.first is None:
        entered = np.zeros(len(sample), int)
    else:
        entered = np.searchsorted(steps, rows.first)
    left = np.searchsorted(steps, rows.last, "right")
    stays = np.flatnonzero(entered < left)
    # Each stay makes two changes, its entry and its exit.
    passed = np.concatenate([entered[stays], left[stays]])
    order = np.argsort(passed, kind="stable")
    stay = np.tile(stays, 2)[order]
    leaves = order >= len(stays)
    destination = np.where(
        leaves & (sample.status[stay] > 0), sample.status[stay] - 1, source[stay]
    )
    weights = np.where(leaves, -1.0, 1.0) * sample.row_weights[stay]
    variances = np.zeros(flows.shape)
    for groups, factor in Units(sample).groupings():
        changes = np.column_stack([passed[order], groups[stay], source[stay], destination])
        for origin in np.unique(source):
            variances[:, origin] += product_integral.robust_variances(
                flows,
                products[:, origin].copy(),
                at_risk,
                changes.astype(np.int64),
                weights,
                factor,
            )
    return variances
