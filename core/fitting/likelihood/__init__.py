"""Fits a model by restricted likelihood, in the form of Vecchia (1988)."""
