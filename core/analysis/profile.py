"""Measurements as seen from a line."""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from ..records.samples import Samples

# The line is searched at this many points for each of its steps.
_FINER = 8


def project_onto(
    samples: Samples, distance: np.ndarray, x: np.ndarray, y: np.ndarray, max_distance: float
) -> np.ndarray:
    """(2, n) distance along a line and value, for the samples within `max_distance` of it.

    The line passes through x and y, at the given `distance`s from its start.
    """
    along = np.linspace(0, distance[-1], _FINER * (len(distance) - 1) + 1)
    line = cKDTree(np.column_stack([np.interp(along, distance, axis) for axis in (x, y)]))
    apart, nearest = line.query(
        np.column_stack([samples.x, samples.y]), distance_upper_bound=max_distance
    )
    return np.array([along[nearest[np.isfinite(apart)]], samples.values[np.isfinite(apart)]])
