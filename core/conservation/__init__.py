"""Beds that conserve the mass of flowing ice (Shao et al.)."""
