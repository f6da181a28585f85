"""The figures of a run. Each is drawn from the run's tables alone."""
