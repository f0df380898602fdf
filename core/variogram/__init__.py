"""Variogram models: their formulas, files, estimation and fitting."""
