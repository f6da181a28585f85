"""What users are shown: figures, the HTML page and the terminal summary."""
