"""OpenDSS models, to the same `Network` that `reading.assets` gives."""
