"""Shared ground: array types, compilation, folders, stored formats and plot style."""
