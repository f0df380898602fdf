"""Kriging and simulation of grids that do not fit in memory, a tile at a time."""
