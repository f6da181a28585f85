"""States, events, covariates and observation: immutable, with no input or output."""
