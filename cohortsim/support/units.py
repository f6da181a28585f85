"""The units to which ages may be rounded, apart from `model`, which is slow to import."""

UNITS_PER_YEAR = {"years": 1, "months": 12}
