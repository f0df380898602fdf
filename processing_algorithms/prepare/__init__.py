"""The toolbox group Prepare."""
