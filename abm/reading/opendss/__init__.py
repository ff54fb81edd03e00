"""OpenDSS models, to the same tables that `reading.assets` gives."""
