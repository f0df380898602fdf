"""The toolbox group Variogram."""
