"""Tiny jobs that test an installation and warm the worker."""
