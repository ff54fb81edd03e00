"""The synthetic feeder, and synthetic load and weather for any feeder."""
