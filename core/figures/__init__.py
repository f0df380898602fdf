"""Figures for reports, drawn with matplotlib and returned as PNG bytes."""
