"""What `cohortsim estimate` and `cohortsim rates` show of a user's own file."""
