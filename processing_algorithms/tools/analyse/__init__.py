"""The toolbox group Analyse."""
