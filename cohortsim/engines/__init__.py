"""From a model and a seed to histories, by SimPy or by compiled code."""
