"""Runs a model over a recording, for `scan` and `evaluate`."""
