"""Parametric laws fitted by maximum likelihood, to individual rows or to counts and exposures.

`from_rows` and `from_counts` turn their data into the terms of `law_likelihood`. `coordinates`
frees a law's parameters of their bounds and units, `maximising` finds the maximum, and `law_fit`
holds what both kinds of fit return.
"""
