__version__ = "0.1.0"

FORMAT_VERSION = 1
"""Of everything that cohortsim stores. Raising it calls for a migration from the one before."""
