"""The toolbox group Simulate."""
