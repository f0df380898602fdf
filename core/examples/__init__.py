"""Synthetic glaciers, and tiny jobs."""
