"""The units to which ages may be rounded."""

UNITS_PER_YEAR = {"years": 1, "months": 12}
