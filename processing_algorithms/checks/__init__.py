"""Checks of a run's inputs: its size and paths, its rasters' roles, and its measurements."""
