"""Kriged maps, with a model that is fitted if none is given."""
