"""The neighbour search, the kriging solver and the estimators built on them."""
