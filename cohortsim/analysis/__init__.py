"""Turn histories and their design into measures, tables and fits."""
