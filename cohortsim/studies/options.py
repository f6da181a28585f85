"""What is asked of a study. Each field is the flag of the same name, and None if not given."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from cohortsim.errors import CohortsimError, choices_for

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
MODELS = ("cox", "fine-gray", "piecewise")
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
    "model": MODELS,
    "ties": ("efron", "breslow"),
}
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

    ages: Sequence[float] | None = None
    at: Sequence[float] | None = None
    quantiles: Sequence[float] | None = None
    ci: str | None = None
    level: float | None = None
    variance: str | None = None

    of: Sequence[str] | None = None
    by: str | None = None
    test: Sequence[str] | None = None
    strata: Sequence[str] | None = None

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

    def __post_init__(self) -> None:
        object.__setattr__(self, "model", _AS_IN_PYTHON.get(self.model or "", self.model))
        object.__setattr__(self, "test", self.test and [_AS_IN_PYTHON.get(t, t) for t in self.test])
        for name, valid in _CHOICES.items():
            check_choice(name, getattr(self, name), valid)
        for addition in self.add or ():
            check_choice("add", addition, ADDITIONS)
        self._check_numbers()
        for names, effective, need in self._needs():
            for name in () if effective else self.chosen(*names.split()):
                raise no_effect(name, need)
        if self.given and self.dependent_time:
            raise CohortsimError("--given and --dependent-time are two assumptions. Choose one.")
        if self.censoring_time and (others := self.chosen("imputations", "censoring_groups")):
            raise no_effect(next(iter(others)), "when --censoring-time gives the censoring times")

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
        narrowed = self.by or added - {"transitions"} or self.formula or self.right_truncated
        yield "of", narrowed, "without --by, --formula, or an --add that is about one event"
        yield "test", self.by, "without --by"
        yield "strata", self.by or self.formula, "without --by or --formula"
        yield "start", "transitions" in added, "without --add transitions"
        yield "given dependent_time", net, "without --add net or --add net-actuarial"
        yield "copula tau", "copula" in added, "without --add copula"
        yield "reduction", "cause-deleted" in added, "without --add cause-deleted"
        yield "resamples", resampled, f"without {resampling}"
        drawn = (resampled and self.resamples != 0) or self.imputations
        yield "seed", drawn, "where nothing is resampled or imputed"
        yield "model ties shared cluster robust predict", self.formula, "without --formula"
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
        }
        for names, (rule, holds) in ranges.items():
            for name, given in self.chosen(*names.split()).items():
                for number in given if isinstance(given, Sequence) else [given]:
                    if not holds(number):
                        raise CohortsimError(f"{flag_of(name)} must {rule}; it is {number:g}.")


def flag_of(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def no_effect(name: str, when: str) -> CohortsimError:
    return CohortsimError(f"{flag_of(name)} has no effect {when}.")


def check_choice(name: str, given: str | None, valid: Collection[str]) -> None:
    if given is not None and given not in valid:
        raise CohortsimError(f"{flag_of(name)}: there is no '{given}'. {choices_for(given, valid)}")
