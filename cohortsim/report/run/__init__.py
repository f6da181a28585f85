"""The page, figures and terminal summary of a run, drawn from its stored tables alone."""
