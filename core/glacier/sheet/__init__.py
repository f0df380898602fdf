"""The ice sheet model, in memory and in tiles."""
