__version__ = "0.2.0"

FORMAT_VERSION = 2
"""Of everything that cohortsim stores. Raising it calls for a migration from the one before."""
