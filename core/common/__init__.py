"""Helpers that QGIS and the worker both import, and that so need numpy alone."""
