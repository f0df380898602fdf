"""The toolbox group Mass conservation."""
