"""The page, figures and terminal text of a comparison."""
