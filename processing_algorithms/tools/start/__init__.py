"""The tool to start with."""
