"""What users read of a result: its figures, its HTML page and its summary in the terminal."""
