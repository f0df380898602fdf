"""The check on withheld radar, its range of validity, and the verdict."""
