"""Users' files, however they were saved, as tables, rate schedules and histories."""
