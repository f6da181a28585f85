"""From a scenario file, or the same keys in Python, to a model."""
