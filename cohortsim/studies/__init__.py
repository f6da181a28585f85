"""A user's own files: what `cohortsim estimate`, `validate` and `rates` do with them."""
