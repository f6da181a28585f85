"""Turn any saved file into cells, and cells into a table."""
