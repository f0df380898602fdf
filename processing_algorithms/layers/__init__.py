"""From layers to arrays on one grid, and back."""
