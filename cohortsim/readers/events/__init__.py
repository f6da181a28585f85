"""Turn a file of life histories, in any layout, into episodes."""
