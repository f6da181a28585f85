"""Numbers written as percentages or fractions: `2%`, `5‰`, `1/80`."""

import re
from typing import Any

from cohortsim.errors import CohortsimError

_DECIMAL = r"(?:\d{1,30}(?:_\d{3}){0,9}(?:\.\d{0,30})?|\.\d{1,30})"
_NUMBER = rf"{_DECIMAL}(?:[eE][-+]?\d{{1,3}})?"
_PERCENTAGE = re.compile(rf"(-?{_DECIMAL}) ?([%‰])")
_FRACTION = re.compile(rf"(-?{_NUMBER}) ?/ ?({_NUMBER})")
_NEARLY_EITHER = re.compile(r"[-+]?[\d.,_ ]+(?:[%‰]|/[-\d.,_ /]+%?)")
_DOTTED_THOUSANDS = re.compile(r"[1-9]\d{0,2}\.\d{3}")
_POWERS_OF_TEN = {"%": -2, "‰": -3}

PATTERN = r"^-?[0-9._eE+-]+ ?(%|‰|/ ?[0-9._eE+-]+)$"
"""The same forms, roughly, for the JSON Schema."""


def read_fraction(value: Any) -> Any:
    """The number that a percentage or a fraction stands for. Any other value comes back as it is.

    >>> read_fraction("2%"), read_fraction("1/80"), read_fraction("rates.csv")
    (0.02, 0.0125, 'rates.csv')
    """
    if not isinstance(value, str) or len(value) > 100:
        return value
    text = value.strip()
    if percentage := _PERCENTAGE.fullmatch(text):
        # Moving the point gives the very number that 0.0007 is, which 0.07 / 100 is not.
        return float(f"{percentage[1]}e{_POWERS_OF_TEN[percentage[2]]}")
    if fraction := _FRACTION.fullmatch(text):
        numerator, denominator = fraction.groups()
        if float(denominator) == 0:
            raise CohortsimError(f"'{text}' divides by zero. Correct it.")
        if _DOTTED_THOUSANDS.fullmatch(denominator):
            raise CohortsimError(
                f"the point in '{text}' could mark decimals or thousands. Write "
                f"{numerator}/{denominator.replace('.', '')} for thousands, or "
                f"{numerator}/{denominator}0 for decimals."
            )
        return float(numerator) / float(denominator)
    if text.startswith("+") and _PERCENTAGE.fullmatch(text[1:]):
        raise CohortsimError(
            f"'{text}' reads as a change. Give the value itself: a scale that adds 20% is 120%."
        )
    if _NEARLY_EITHER.fullmatch(text):
        raise CohortsimError(
            f"'{text}' is not a number. Write a percentage as 2.5% and a fraction as 1/80 or "
            "12/100000, with a point for decimals and no mark for thousands."
        )
    return value
