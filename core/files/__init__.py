"""Tables of points, and the variogram file."""
