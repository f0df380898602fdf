"""From measurements to a Gaussian model."""
