"""`Feeder`, its graph, `Territory` and `Finding`: the types alone, with no files."""
