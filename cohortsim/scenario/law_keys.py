"""The keys by which a scenario gives a hazard as a parametric law.

They are made from each law's own declaration in `hazards/laws.py`, so a new law needs nothing here.
"""

import inspect
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from pydantic import ConfigDict, Field, create_model, model_validator

from cohortsim.errors import CohortsimError
from cohortsim.hazards import Hazard, laws
from cohortsim.hazards.law_base import Law, Range
from cohortsim.scenario.checking import Amount, Number, Section, under

LAWS = tuple(laws.LAWS)


class _Generated(Section):
    # pydantic would spend a second looking for the source of the classes that are made here.
    model_config = ConfigDict(use_attribute_docstrings=False)


class _Parameters(_Generated):
    @model_validator(mode="before")
    @classmethod
    def _refuse_moments_of_the_log(cls, content: Any) -> Any:
        """The usual hint, to rename `meanlog` as `mean`, would give a wrong law without a sign."""
        if isinstance(content, Mapping) and {"meanlog", "sdlog"} & content.keys():
            raise CohortsimError(
                "takes the `mean` and `sd` of the age itself, not of its log. They are "
                "mean = exp(meanlog + sdlog^2 / 2) and sd = mean sqrt(exp(sdlog^2) - 1)."
            )
        return content


def _keys_of(law: type[Law]) -> Any:
    """The field of a hazard that holds one law's parameters."""
    fields: dict[str, Any] = {}
    for name, argument in inspect.signature(law).parameters.items():
        if law.ranges[name] is Range.SLOPE:
            kind = Number
        else:
            kind = Amount
        fields[name] = (kind, ... if argument.default is argument.empty else argument.default)
    section = create_model(law.__name__, __base__=_Parameters, **fields)
    summary = (law.__doc__ or "").partition("\n")[0]
    return section | None, Field(None, description=summary)


if TYPE_CHECKING:
    _LawFields = _Generated
else:
    _LawFields = create_model(
        "LawFields", __base__=_Generated, **{key: _keys_of(law) for key, law in laws.LAWS.items()}
    )


class LawKeys(_LawFields):
    """A key for each law, which holds its parameters."""

    model_config = ConfigDict(use_attribute_docstrings=True)


def law_of(keys: LawKeys) -> Hazard:
    """Build the one law that these keys give."""
    key = next(key for key in LAWS if getattr(keys, key))
    with under(key):
        return laws.LAWS[key](**getattr(keys, key).model_dump())
