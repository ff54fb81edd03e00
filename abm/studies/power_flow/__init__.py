"""A year's worst hour as an OpenDSS case, and what OpenDSS makes of it."""
