"""What is asked of a study. Each field is the flag of the same name, and None if not given."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cohortsim.errors import CohortsimError, choices_for, flag_of, no_effect
from cohortsim.readers.names import several

if TYPE_CHECKING:
    from cohortsim.analysis.intervals import Settings

ADDITIONS = (
    "kaplan-meier",
    "aalen-johansen",
    "nelson-aalen",
    "subdistribution",
    "transitions",
    "actuarial",
    "net",
    "net-actuarial",
    "copula",
    "cause-deleted",
)
MODELS = {"cox": "cox", "fine-gray": "fine_gray", "piecewise": "piecewise_exponential"}
"""The estimator that each `--model` stands for. Any other is a parametric law."""
_AS_IN_PYTHON = {
    "fine_gray": "fine-gray",
    "piecewise_exponential": "piecewise",
    "gray_test": "gray",
}
WEIGHT_TYPES = ("sampling", "frequency")
_CHOICES = {
    "weight_type": WEIGHT_TYPES,
    "rounded": ("years", "months", "no"),
    "rounding": ("down", "nearest", "up"),
    "ci": ("log-log", "log", "plain"),
    "variance": ("greenwood", "aalen", "robust"),
    "copula": ("clayton", "frank", "gumbel"),
    "ties": ("efron", "breslow"),
    "occurrences": ("all", "first"),
}
_MOST_MONTHS = 600
_WITH_TRUNCATION = "right_truncated weight_type rounded rounding of by at ci level drop_missing"


@dataclass(frozen=True, kw_only=True)
class Options:
    """docs/estimate.md describes each. One that would have no effect is refused."""

    weight_type: str | None = None
    rounded: str | None = None
    rounding: str | None = None
    right_truncated: bool | None = None
    until: float | None = None
    drop_missing: bool | None = None
    possible: Mapping[str, Sequence[str]] | None = None

    ages: Sequence[float] | None = None
    at: Sequence[float] | None = None
    quantiles: Sequence[float] | None = None
    ci: str | None = None
    level: float | None = None
    variance: str | None = None
    last_months: int | None = None

    of: Sequence[str] | None = None
    by: str | None = None
    test: Sequence[str] | None = None
    strata: Sequence[str] | None = None
    occurrences: str | None = None

    add: Sequence[str] | None = None
    start: float | None = None
    given: str | None = None
    dependent_time: Mapping[str, str] | None = None
    copula: str | None = None
    tau: Sequence[float] | None = None
    reduction: float | None = None
    resamples: int | None = None
    seed: int | None = None

    formula: str | None = None
    model: str | None = None
    ties: str | None = None
    shared: Sequence[str] | None = None
    cluster: str | None = None
    robust: bool | None = None
    censoring_time: str | None = None
    censoring_groups: Sequence[str] | None = None
    imputations: int | None = None
    bootstrap: bool | None = None
    predict: Path | None = None

    @classmethod
    def from_keywords(cls, keywords: Mapping[str, Any]) -> Options:
        """Check the keywords of `estimate`. Wherever several values are allowed, so is one."""
        chosen = {name: value for name, value in keywords.items() if value is not False}
        return cls(**{name: _as_field(name, value) for name, value in chosen.items()})

    def with_columns_of(self, column: Callable[[str], str]) -> Options:
        """Spell each column that is named as the file does, which `column` looks up."""
        changes: dict[str, Any] = {}
        for name, value in self.chosen("by", "given", "cluster", "censoring_time").items():
            changes[name] = column(value)
        for name, values in self.chosen("strata", "censoring_groups").items():
            changes[name] = [column(value) for value in values]
        return replace(self, **changes)

    @property
    def settings(self) -> Settings:
        """What the options choose about the figures."""
        from cohortsim.analysis.intervals import Settings

        return Settings(**self.chosen(*(field.name for field in fields(Settings))))

    def __post_init__(self) -> None:
        object.__setattr__(self, "model", _AS_IN_PYTHON.get(self.model or "", self.model))
        object.__setattr__(self, "test", self.test and [_AS_IN_PYTHON.get(t, t) for t in self.test])
        if self.law:
            object.__setattr__(self, "model", self.law)
        for name, valid in _CHOICES.items():
            check_choice(name, getattr(self, name), valid)
        for addition in self.add or ():
            check_choice("add", addition, ADDITIONS)
        self._check_numbers()
        for names, has_effect, need in self._needs():
            if not has_effect and (idle := self.chosen(*names.split())):
                raise no_effect(next(iter(idle)), need)
        if self.given and self.dependent_time:
            raise CohortsimError("--given and --dependent-time are two assumptions. Choose one.")
        if self.censoring_time and (others := self.chosen("imputations", "censoring_groups")):
            raise no_effect(next(iter(others)), "when --censoring-time gives the censoring times")

    @property
    def law(self) -> str | None:
        """The key of the parametric law that `model` names, if it names no other model."""
        if self.model is None or self.model in MODELS:
            return None
        from cohortsim.hazards.laws import LAWS, law_named

        try:
            return law_named(self.model).key
        except CohortsimError:
            check_choice("model", self.model, [*MODELS, *LAWS])
            raise

    def chosen(self, *names: str) -> dict[str, Any]:
        """Those of the options `names`, or of all, that were given."""
        values = {name: getattr(self, name) for name in names or [f.name for f in fields(self)]}
        return {name: value for name, value in values.items() if value is not None}

    @property
    def resampling(self) -> dict[str, Any]:
        """The seed is fixed unless given, so that a file always gives the same results."""
        return {"seed": 0} | self.chosen("seed", "resamples")

    def _needs(self) -> Iterator[tuple[str, object, str]]:
        added, fine_gray = set(self.add or ()), self.model == "fine-gray"
        net = added & {"net", "net-actuarial"}
        resampled = net or "copula" in added or (fine_gray and self.predict)
        resampling = "--add net, net-actuarial or copula, or --predict with --model fine-gray"
        others = " ".join(sorted(set(self.chosen()) - set(_WITH_TRUNCATION.split())))
        if others:
            yield others, not self.right_truncated, "with --right-truncated"
        yield "rounding", self.rounded != "no", "with --rounded no"
        is_fitted = self.formula or self.law
        narrowed = self.by or added - {"transitions"} or is_fitted or self.right_truncated
        yield "of", narrowed, "without --by, --formula, or an --add that is about one event"
        yield "test", self.by, "without --by"
        yield "strata", self.by or self.formula, "without --by or --formula"
        counts_hazards = self.by or (is_fitted and not fine_gray)
        yield "occurrences", counts_hazards, "without --by, or a --formula for a hazard"
        yield "start", "transitions" in added, "without --add transitions"
        yield "given dependent_time", net, "without --add net or --add net-actuarial"
        yield "copula tau", "copula" in added, "without --add copula"
        yield "reduction", "cause-deleted" in added, "without --add cause-deleted"
        yield "resamples", resampled, f"without {resampling}"
        drawn = (resampled and self.resamples != 0) or self.imputations
        yield "seed", drawn, "where nothing is resampled or imputed"
        yield "ties strata shared predict", not self.law, f"with --model {self.law}"
        yield "model ties shared cluster robust predict", is_fitted, "without --formula"
        forms = "censoring_time censoring_groups imputations"
        yield forms, fine_gray, "without --model fine-gray"
        yield "bootstrap", self.imputations, "without --imputations"
        yield "shared", not fine_gray, "with --model fine-gray, which fits each event by itself"
        yield "ties strata", self.model != "piecewise", "with --model piecewise"
        named = self.chosen("by", "given", "formula", "right_truncated")
        yield "drop_missing", set(named) - {"right_truncated"}, "without --by, --given or --formula"

    def _check_numbers(self) -> None:
        ranges = {
            "level quantiles": ("lie between 0 and 1", lambda x: 0 < x < 1),
            "reduction": ("be a share above 0, and at most 1", lambda x: 0 < x <= 1),
            "until at start": ("be finite, and 0 or more", lambda x: 0 <= x < math.inf),
            "last_months": (f"be from 1 to {_MOST_MONTHS}", lambda x: 1 <= x <= _MOST_MONTHS),
        }
        for names, (rule, holds) in ranges.items():
            for name, given in self.chosen(*names.split()).items():
                for number in given if isinstance(given, Sequence) else [given]:
                    if not holds(number):
                        raise CohortsimError(f"{flag_of(name)} must {rule}; it is {number:g}.")


OPTIONS = tuple(field.name for field in fields(Options))


def _as_field(name: str, value: Any) -> Any:
    """Put a keyword's value into the form that its field holds."""
    needed = "text"
    try:
        if name in ("ages", "at", "quantiles", "tau"):
            needed = "a number, or a list of numbers"
            return [float(number) for number in several(value)]
        if name in ("of", "test", "strata", "add", "shared", "censoring_groups"):
            return [str(word) for word in several(value)]
        if name in ("until", "level", "start", "reduction"):
            needed = "a number"
            return float(value)
        if name in ("resamples", "seed", "imputations", "last_months"):
            needed = "a whole number"
            return operator.index(value)
        if name == "possible":
            needed = "a mapping of events to states"
            return {event: several(states) for event, states in value.items()}
        if name == "dependent_time":
            needed = "a mapping of events to columns"
            return dict(value)
        if name == "predict":
            needed = "a file's path"
            return Path(value)
    except (TypeError, ValueError, AttributeError):
        raise CohortsimError(f"{flag_of(name)} cannot be {value!r}. Give {needed}.") from None
    if isinstance(value, bool):
        return value
    return str(value)


def check_choice(name: str, given: str | None, valid: Collection[str]) -> None:
    """Refuse an option's value, if it has one, unless it is among the `valid` ones."""
    if given is not None and given not in valid:
        raise CohortsimError(f"{flag_of(name)}: there is no '{given}'. {choices_for(given, valid)}")
