"""Collocated co-kriging and co-simulation with a secondary raster."""
