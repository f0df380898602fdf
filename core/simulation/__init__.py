"""The sequential engine and the simulations built on it."""
