"""Watch one future of a feeder: live in a browser or a notebook, or as an animation."""
