"""Parameters that tools share: how each is declared and read."""
