"""Transformers, meters, lines and buses: a feeder without its load and weather."""
