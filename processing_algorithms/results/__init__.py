"""Saves what a tool has found."""
