"""Groups of keyword arguments that several functions of the core share, as the tools read them."""

from __future__ import annotations

from typing import TypedDict

import numpy as np

from ...core.records.directions import Directions
from ...core.records.kriging import Search
from ...core.records.sampling import Sampling
from ...core.records.zones import Zones


class TransformOptions(TypedDict):
    """None is for what a script left to the variogram or to the data."""

    trend: str | None
    normal_score: bool | None
    trend_scale: float | None


class FitOptions(TypedDict, total=False):
    fit: str
    local_roughness: bool


class Variation(TypedDict, total=False):
    zones: Zones | None
    directions: Directions | None


class SearchOptions(TypedDict):
    method: str
    search: Search


class Bounds(TypedDict):
    lower: np.ndarray | None
    upper: np.ndarray | None


class Simulation(SearchOptions, Bounds):
    realizations: int
    path_every: int
    truncate: bool
    mask: np.ndarray | None


class SamplingOptions(Bounds):
    sampling: Sampling
    realizations: int
    seed: int
    mask: np.ndarray | None


class ChainStart(TypedDict):
    starts: np.ndarray | None
    seed: int | None
    checkpoints: str


class ChainOptions(ChainStart):
    realizations: int
    estimate: bool
    radar_error: bool


class Holds(TypedDict):
    holds: str | None
    hint: str | None


class GlacierOptions(Holds):
    realizations: int
    survey_surface: np.ndarray | None
    change: np.ndarray | None
    wave_speed_error: float
    outline_error: float
    detail: bool
    image: np.ndarray | None
    check: bool
