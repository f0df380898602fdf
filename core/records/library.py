"""A described library of training images, and its ranking for an area."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .zones import Zones


@dataclass(frozen=True)
class Library:
    """All that depends on the images alone.

    `patterns` are the images' representative patterns as (n, side, side), scaled to 0 to 1 with
    their image, and `owner` says whose each is. `distances` is (images, images), and `layout`
    places the images in a plane by multidimensional scaling. `increments` are the images'
    mean absolute increments, as (images, lags · directions).
    """

    patterns: np.ndarray
    owner: np.ndarray
    distances: np.ndarray
    layout: np.ndarray
    increments: np.ndarray | None = None


@dataclass(frozen=True)
class Ranking:
    """Per subarea: its count of measurements, most probable set, and row of probabilities."""

    subareas: Zones
    points: np.ndarray
    most_probable: tuple[tuple[int, ...], ...]
    probabilities: np.ndarray
