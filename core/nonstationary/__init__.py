"""Variograms that change from place to place: zones and local directions."""
