"""Weather files, to temperatures for the days of the load."""
