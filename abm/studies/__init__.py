"""Whole jobs, each made of the rooms above: run, evaluate, compare and explain."""
