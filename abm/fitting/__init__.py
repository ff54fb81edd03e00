"""Observations in, scenario settings out."""
