"""The page, figures and terminal summary of a sweep."""
