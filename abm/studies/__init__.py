"""Whole jobs, each made of the rooms above: check, run, evaluate, compare and explain."""
