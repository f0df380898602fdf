"""Runs a method in memory or in tiles, as its area calls for."""
